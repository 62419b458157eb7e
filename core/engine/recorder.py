"""From a run's ring buffer to its stream: sample blocks, cut at the edges of episodes."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from clampkit.core.actors import entries
from clampkit.core.engine.clock import Clock
from clampkit.core.engine.episodes import Episode
from clampkit.core.engine.memory import address_of
from clampkit.core.engine.network import Network
from clampkit.core.engine.structs import NOT_YET, TIMING_COLUMNS, WAITING, Shared
from clampkit.core.engine.timing import Timing
from clampkit.core.errors import InputError, suggest

PACED_RING_S = 5.0
MAX_RING_BYTES = 512 * 2**20
BLOCK_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Trace:
    signal: str  # "cells.post.V"
    name: str  # "post/V", as in the session file
    unit: str


def choose_traces(names: Iterable[str], network: Network) -> list[Trace]:
    """A cell's name stands for its V and I. Anything else is a signal's dotted path, or "*" for all cells."""
    cells = [key.removeprefix("cells.") for key in network.components if key.startswith("cells.")]
    extras: dict[str, list[str]] = {cell: [] for cell in cells}
    for placed in network.nodes.values():
        extras[placed.node.cell] += placed.node.recorded
    signals: list[str] = []
    for name in names:
        cell = name.removeprefix("cells.")
        if name == "*" or cell in extras:
            for each in cells if name == "*" else [cell]:
                signals += [f"cells.{each}.V", f"cells.{each}.I", *extras[each]]
        elif "." in name:
            signals.append(f"cells.{name}" if name.split(".")[0] in extras else name)
        else:
            raise InputError(f"record: there is no cell '{name}'. {suggest(name, cells)}")
    try:
        traces = [
            Trace(signal, signal.removeprefix("cells.").replace(".", "/"), network.signal(signal).unit)
            for signal in dict.fromkeys(signals)
            if not signal.endswith(".command") or signal.count(".") > 2  # episodes store their commands anyway
        ]
    except InputError as error:
        raise InputError(f"record: {error}") from None
    for both in set(signals) & {signal.rpartition(".")[0] for signal in signals}:  # a dataset cannot be a group
        raise InputError(f"record: {both} cannot be recorded together with its own variables. Leave one out.")
    return traces


class Recorder:
    """Drained by the engine's main thread. `episodes` is filled by the run's worker."""

    def __init__(
        self,
        program: Shared,
        network: Network,
        traces: list[Trace],
        command_units: Mapping[str, str],
        clock: Clock,
        publish: Callable[[entries.Entry], None],
    ) -> None:
        self._program, self._traces, self._command_units = program, traces, command_units
        self._clock, self._publish = clock, publish
        self.timing = Timing(clock.rate_hz, clock.paced)
        self.episodes: deque[Episode] = deque()
        self._previous: Episode | None = None  # the loop reads it until the next one begins
        self._current: Episode | None = None
        self._edits_logged = 0
        self._origin_ms = self._run_origin_ms = 0.0
        self._signals = np.array([network.signal(trace.signal).address for trace in traces], np.int64)
        width = max(len(traces) + len(TIMING_COLUMNS) * clock.paced, 1)
        frames = PACED_RING_S * clock.rate_hz if clock.paced else BLOCK_BYTES / (4 * width)
        # Filled now, so that the loop meets no page fault.
        self._ring = np.full((max(int(min(frames, MAX_RING_BYTES / (8 * width))), 16), width), 0.0)
        program["signals"], program["signal_count"] = address_of(self._signals), len(traces)
        program["ring"], program["ring_frames"], program["frame_width"] = (address_of(self._ring), *self._ring.shape)

    def episode_is_over(self) -> bool:
        return self._current is not None and self._current.shared["end_sample"] != NOT_YET

    def drain(self) -> None:
        """Publish what the loop has recorded."""
        start, end = self._program["drained"], self._program["samples"]
        while True:
            self._end_episode_at(start)
            if start == end:
                return
            index = start % len(self._ring)
            stop = min(end, start + len(self._ring) - index, start + max(BLOCK_BYTES // self._ring[0].nbytes, 1))
            if self._current is None and self.episodes and self.episodes[0].shared["first_sample"] == start:
                self._begin_episode(self._ring[index])
            if self._current is not None:
                edge = self._current.shared["end_sample"]
            else:
                edge = self.episodes[0].shared["first_sample"] if self.episodes else NOT_YET
            stop = stop if edge == NOT_YET else min(stop, edge)
            if stop > start:
                self._take(start, self._ring[index : index + stop - start])
            start = self._program["drained"] = stop

    def close(self) -> None:
        """After the last drain: flag an episode that was cut short."""
        if self._current is not None:
            self._publish(entries.EpisodeEnded(self._current.number, complete=False))
            self._current = None

    def _begin_episode(self, frame: Any) -> None:
        episode = self._current = self._previous = self.episodes.popleft()
        self._edits_logged = 0
        units = {trace.name: trace.unit for trace in self._traces}
        units |= {f"{cell}/command": self._command_units[cell] for cell in episode.commands}
        first_sample = episode.shared["first_sample"]
        start_ms = first_sample * 1e3 / self._clock.rate_hz
        if self._clock.free_running:
            units["time"], self._origin_ms = "ms", float(frame[len(self._traces)])
            start_ms = self._origin_ms - self._run_origin_ms if first_sample else 0.0
        self._publish(
            entries.EpisodeBegan(episode.number, first_sample, start_ms, int(min(episode.length, 2**62)), units)
        )

    def _end_episode_at(self, sample: int) -> None:
        if self._current is not None and self._current.shared["end_sample"] == sample:
            self._log_edits(self._current, sample + 1)
            self._publish(entries.EpisodeEnded(self._current.number, complete=True))
            self._current = None

    def _take(self, start: int, frames: Any) -> None:
        timing = frames[:, len(self._traces) :]
        if start == 0 and self._clock.paced:
            self._run_origin_ms = float(timing[0, 0])
        missed = self.timing.add(len(frames), timing)
        if len(missed):
            self._publish(entries.LateTicks(start + missed, timing[missed, 1]))
        episode = self._current
        if episode is None:
            return
        offset = start - episode.shared["first_sample"]
        rows = [frames[:, : len(self._traces)].T]
        if episode.commands or self._clock.free_running:
            times_ms = timing[:, 0] - self._origin_ms if self._clock.free_running else None
            positions = offset + np.arange(len(frames)) if times_ms is None else times_ms * self._clock.rate_hz / 1e3
            rows += [wave.take(positions.astype(np.int64), mode="clip")[None] for wave in episode.commands.values()]
            rows += [] if times_ms is None else [times_ms[None]]
        block = np.empty((sum(len(part) for part in rows), len(frames)))
        self._publish(entries.Block(episode.number, offset, np.concatenate(rows, out=block)))
        self._log_edits(episode, start + len(frames))

    def _log_edits(self, episode: Episode, before_sample: int) -> None:
        while self._edits_logged < len(episode.edits):
            edit = episode.edits[self._edits_logged]
            if not WAITING < edit.landed() < before_sample:
                return
            for path, value in edit.resolved.items():
                self._publish(entries.LogLine(edit.landed(), "timed-edit", path, value))
            self._edits_logged += 1
