"""The square-pulse electrode."""

import math

from clampkit.core.plugin import Electrode, param


class Pulses(Electrode, name="pulses"):
    """A train of square pulses. As in NetClamp, each cycle after the delay is the interval first, then the pulse."""

    amplitude: float = param(0.0, "pA", "Current during a pulse; positive depolarises")
    delay: float = param(0.0, "ms", "Time before the first cycle", minimum=0, aliases=("initial_delay",))
    interval: float = param(100.0, "ms", "Time before each pulse", minimum=0, aliases=("interpulse_interval",))
    duration: float = param(100.0, "ms", "Length of a pulse", above=0)
    repeats: int = param(1, help="Number of pulses; -1 is endless", minimum=-1)

    def step(self, t: float, dt: float) -> float:
        since = t - self.delay + 1e-6 * dt  # an edge that falls on a sample belongs to it, despite rounding
        period = self.interval + self.duration
        cycle = math.floor(since / period)
        playing = cycle >= 0 and not 0 <= self.repeats <= cycle
        return self.amplitude if playing and since - cycle * period >= self.interval else 0.0
