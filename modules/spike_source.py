"""Counting spikes in the loop, for event-driven synapses and for STDP."""

from typing import ClassVar

from clampkit.core.plugin import Buffer, Mechanism, Setup, Stage, link, param, state


class SpikeSource(Mechanism):
    """Adds 1 to `target` for each spike in `voltage`.

    It then waits until the voltage has fallen by `hysteresis`: below the threshold or, when it goes by slope,
    below the spike's peak. Noise on a slow flank therefore cannot count twice.
    """

    stage: ClassVar[Stage] = Stage.SOURCES

    voltage: str = param()
    target: str = param()
    by_slope: bool = param(False)
    threshold: float = param()  # mV, or mV/ms
    hysteresis: float = param()

    V: float = link("mV")
    counter: Buffer = link()
    last_V: float = state()
    peak: float = state()
    in_spike: int = state()

    def prepare(self, setup: Setup) -> None:
        setup.link("V", self.voltage)
        setup.link("counter", self.target)

    def start(self) -> None:
        self.last_V = self.V
        self.in_spike = not self.by_slope and self.threshold <= self.V

    def step(self, t: float, dt: float) -> float:
        level = (self.V - self.last_V) / dt if self.by_slope else self.V
        self.last_V = self.V
        if self.in_spike:
            self.peak = max(self.peak, self.V)
            self.in_spike = (self.peak if self.by_slope else self.threshold) - self.hysteresis <= self.V
        elif level >= self.threshold:
            self.in_spike, self.peak = 1, self.V
            self.counter[0] += self.on
            return 1.0
        return 0.0
