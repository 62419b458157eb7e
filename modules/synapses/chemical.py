"""StdpC's chemical synapse."""

import math

from clampkit.core.plugin import Synapse, derived, ohmic, param, state


class Chemical(Synapse, name="chemical"):
    """Graded release."""

    g: float = param(10.0, "nS", "Maximal conductance")
    reversal: float = param(0.0, "mV", "Reversal potential")
    tau: float = param(10.0, "ms", "Time constant", above=0)
    v_threshold: float = param(-20.0, "mV", "Threshold of release")
    v_slope: float = param(25.0, "mV", "Slope of release", above=0)

    S: float = state(0, help="Activation")
    decay: float = derived()

    def derive(self, dt: float) -> None:
        self.decay = math.exp(-dt / self.tau)

    def step(self, t: float, dt: float) -> float:
        if self.V_pre > self.v_threshold:
            steady = math.tanh((self.V_pre - self.v_threshold) / self.v_slope)
            self.S = steady + (self.S - steady) * math.exp(-dt / ((1 - steady) * self.tau))
        else:
            self.S *= self.decay
        return ohmic(self, self.g * self.S, self.reversal)
