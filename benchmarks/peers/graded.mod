: Clampkit's `chemical` synapse, without depression.
NEURON {
    POINT_PROCESS Graded
    POINTER v_pre
    RANGE g
    NONSPECIFIC_CURRENT i
}
PARAMETER { g = 0.0005 (uS) }
ASSIGNED { v (mV) v_pre (mV) i (nA) steady }
STATE { S }
INITIAL { S = 0 }
BREAKPOINT {
    SOLVE activate METHOD cnexp
    i = g * S * v
}
DERIVATIVE activate {
    if (v_pre > -20) { steady = tanh((v_pre + 20) / 25) } else { steady = 0 }
    S' = (steady - S) / ((1 - steady) * 10)
}
