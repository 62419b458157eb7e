"""Event trains that run inside the loop."""

import math
from typing import ClassVar

from clampkit.core.plugin import Buffer, Mechanism, Setup, Stage, derived, link, param, state, uniform


class _Source(Mechanism):
    stage: ClassVar[Stage] = Stage.SOURCES

    target: str = param()
    delay: float = param()
    counter: Buffer = link()

    def prepare(self, setup: Setup) -> None:
        setup.link("counter", self.target)


class TimedEvents(_Source):
    times: Buffer = derived()
    count: int = derived()
    played_to: float = state(math.nan)  # by time, so that a new list replays nothing
    next_event: int = state()

    def derive(self, dt: float) -> None:
        if self.next_event > self.count or (self.next_event and self.times[self.next_event - 1] > self.played_to):
            self.next_event = 0

    def step(self, t: float, dt: float) -> float:
        now = t - self.delay + 1e-6 * dt  # an event that falls on a sample belongs to it, despite rounding
        if math.isnan(self.played_to):  # added in mid-run, it must not fire all the earlier ones at once
            self.played_to = now - dt
        events = 0.0
        while self.next_event < self.count and self.times[self.next_event] <= now:
            events += self.times[self.next_event] > self.played_to
            self.next_event += 1
        self.played_to = max(self.played_to, now)
        self.counter[0] += events
        return events


class PoissonEvents(_Source):
    per_ms: float = param()
    rng: int = derived()
    wait: float = state()  # in expected events, so that a new rate holds at once

    def prepare(self, setup: Setup) -> None:
        super().prepare(setup)
        self.rng = setup.seed

    def start(self) -> None:
        self.wait = -math.log(uniform(self))

    def step(self, t: float, dt: float) -> float:
        events = 0.0
        self.wait -= self.per_ms * min(max(t - self.delay, 0.0), dt)
        while self.wait <= 0:
            events += 1
            self.wait -= math.log(uniform(self))
        self.counter[0] += events
        return events
