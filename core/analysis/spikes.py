"""Finding spikes."""

import numpy as np

from clampkit.core.recording.traces import Array


class SpikeDetector:
    """Upward crossings of a threshold, interpolated between samples, in a trace that may come in pieces."""

    def __init__(self, threshold_mV: float = 0.0) -> None:
        self._threshold_mV = threshold_mV
        self._last = (np.nan, np.nan)

    def feed(self, time_ms: Array, v_mV: Array) -> list[float]:
        """The spike times in the next piece."""
        if not len(v_mV):
            return []
        t, v = np.concatenate([self._last[:1], time_ms]), np.concatenate([self._last[1:], v_mV])
        self._last = (t[-1], v[-1])
        below = np.flatnonzero((v[:-1] < self._threshold_mV) & (v[1:] >= self._threshold_mV))
        fraction = (self._threshold_mV - v[below]) / (v[below + 1] - v[below])
        return [float(time) for time in t[below] + fraction * (t[below + 1] - t[below])]
