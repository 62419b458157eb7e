"""The squid network's spike times from SciPy, against which each simulator's accuracy is judged."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import exprel


def _rates(v: Any) -> tuple[Any, Any]:
    """Opening and closing, of m, h and n."""
    opening = [1 / exprel(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20), 0.1 / exprel(-(v + 55) / 10)]
    closing = [4 * np.exp(-(v + 65) / 18), 1 / (1 + np.exp(-(v + 35) / 10)), 0.125 * np.exp(-(v + 65) / 80)]
    return np.array(opening), np.array(closing)


def resting_gates() -> list[float]:
    opening, closing = _rates(-65.0)
    return [float(gate) for gate in opening / (opening + closing)]


def first_cells_spikes_ms(drives_pA: list[float], pairs: list[list[int]], duration_ms: float) -> Any:
    drives = np.array(drives_pA if pairs else drives_pA[:1])
    count, (pre, post) = len(drives), np.array(pairs, int).reshape(-1, 2).T - 1

    def slopes(_: float, flat: Any) -> Any:
        v, m, h, n, released = state = flat.reshape(5, count)  # a cell's outgoing synapses all move alike
        opening, closing = _rates(v)
        synaptic_nS = 0.5 * np.bincount(post, released[pre], count)
        current = 12_000 * m**3 * h * (50 - v) + 3600 * n**4 * (-77 - v) + 30 * (-54.3 - v) + drives - synaptic_nS * v
        steady = np.tanh(np.maximum(v + 20, 0) / 25)
        gates = opening - (opening + closing) * state[1:4]
        return np.concatenate([current / 100, *gates, (steady - released) / ((1 - steady) * 10)])

    def spike(_: float, flat: Any) -> Any:
        return flat[0]

    spike.direction = 1  # type: ignore[attr-defined]
    start = np.repeat([-65, *resting_gates(), 0], count)
    return solve_ivp(slopes, (0, duration_ms), start, t_eval=[], events=spike, rtol=1e-8, atol=1e-10).t_events[0]
