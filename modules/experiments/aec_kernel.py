"""An electrode's kernel from its response to white noise."""

from typing import Any

import numpy as np

from clampkit.core.plugin import RunError


def full_kernel(v_mV: Any, i_pA: Any, lags: int) -> Any:
    """The response of electrode and membrane together to one sample of current, in MΩ at each lag."""
    from scipy.linalg import solve_toeplitz

    v, i = v_mV - v_mV.mean(), i_pA - i_pA.mean()
    cross, auto = (np.array([x[lag:] @ i[: len(i) - lag] for lag in range(lags)]) for x in (v, i))
    return 1e3 * solve_toeplitz(auto, cross)


def electrode_kernel(full: Any, taps: int) -> tuple[Any, float, float]:
    """The electrode's share of a full kernel, and the membrane's resistance (MΩ) and time constant (samples)."""
    from scipy.optimize import minimize_scalar
    from scipy.signal import lfilter

    lags = np.arange(len(full))
    usable = (lags >= taps) & (full > 0)
    slope, intercept = np.polyfit(lags[usable], np.log(full[usable]), 1, w=full[usable]) if usable.sum() > 4 else (0, 0)
    membrane = np.exp(intercept + slope * lags)
    first_guess = (full - membrane)[:taps].sum()
    if slope >= 0 or first_guess <= 0:
        raise RunError(
            "the response does not separate into an electrode and a slower membrane. "
            "Switch the bridge off, check that the cell is silent, and raise `amplitude` or `duration`."
        )
    smoothed = np.concatenate([full[:taps], membrane[taps:]])
    smoothed[: np.argmax(smoothed > 0)] = 0

    def without_membrane(electrode_MOhm: float) -> Any:
        # The membrane sees the current only after the electrode has filtered it, hence a recursion.
        share = membrane[0] / electrode_MOhm
        return smoothed - lfilter([share], [1 + share, -np.exp(slope)], smoothed)

    best = minimize_scalar(lambda r: np.sum(without_membrane(r)[taps:] ** 2), bounds=(first_guess / 2, 2 * first_guess))
    return without_membrane(best.x)[:taps], float(-membrane[0] / slope), float(-1 / slope)
