"""Triggering or gating an external device."""

import numpy as np

from clampkit.core.plugin import (
    EPISODE_TIME,
    BadKey,
    Buffer,
    InputFile,
    Setup,
    Trigger,
    derived,
    link,
    param,
    read_times,
)
from clampkit.modules.kinetics import count_up_to


class EventTrigger(Trigger, name="events"):
    """A pulse on a spare analog output for each event, in every episode. Pulses that touch or overlap fuse.
    The output is 0 V between episodes, and is recorded as `triggers/<name>/volts`.
    """

    output: str = param(help="The rig's spare output")
    file: InputFile | None = param(
        None, help="An event file: ms from the start of the episode", aliases=("event_file",)
    )
    times: list[float] = param([], "ms", "Further events")
    amplitude: float = param(5.0, "V", "Height of a pulse")
    duration: float = param(1.0, "ms", "Length of a pulse; at least one sample", above=0)

    starts: Buffer = derived()
    count: int = derived()
    length_ms: float = derived()
    volts: float = derived(0, "V")
    episode_ms: float = link("ms")

    def check(self) -> None:
        if min(self.times, default=0) < 0:
            raise BadKey("times", "one is negative. Remove it.")

    def prepare(self, setup: Setup) -> None:
        self.starts = np.sort([*self.times, *(read_times(self.file) if self.file else ())])
        self.count, self.length_ms = len(self.starts), max(self.duration, setup.dt_ms)
        setup.link("episode_ms", EPISODE_TIME)
        setup.use_output(self.output, "volts")
        setup.record(f"{setup.path}.volts")

    def step(self, t: float, dt: float) -> float:
        now = self.episode_ms + 1e-6 * dt
        begun = count_up_to(self.starts, 0, self.count, now)
        is_high = self.on and begun > 0 and now < self.starts[begun - 1] + self.length_ms
        self.volts = self.amplitude if is_high else 0.0
        return self.volts
