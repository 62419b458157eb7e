"""One run inside the engine, from the module's request to the last entry of its stream.

Slow work (checking, building, compiling) happens on the run's own worker thread. The engine's main thread
only calls `halt` and `pump`, so that a stop never waits for a compiler.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from clampkit.core.actors import entries, messages
from clampkit.core.actors.streams import History
from clampkit.core.config.experiment import Experiment
from clampkit.core.config.params import files_in
from clampkit.core.config.registry import Registry
from clampkit.core.engine import structs
from clampkit.core.engine.board import Board
from clampkit.core.engine.clock import Clock
from clampkit.core.engine.edits import Editor, land_now
from clampkit.core.engine.episodes import Episode
from clampkit.core.engine.loop import MAX_LAG_MS, compiled_loop
from clampkit.core.engine.network import Component, Network
from clampkit.core.engine.ports import Ports
from clampkit.core.engine.recorder import Recorder, choose_traces
from clampkit.core.engine.structs import EPISODE, PROGRAM, REFUSED, WAITING, Shared
from clampkit.core.errors import InputError, RunError
from clampkit.core.model.assembly import Conditions
from clampkit.core.model.mechanism import Flow

BLOCK_S = 0.02
UNPACED_BACKLOG_BYTES = 32 * 2**20
MAX_BACKLOG_BYTES = 2 * 2**30
RESULTS_GRACE_S = 5.0


class EngineRun:
    def __init__(self, request: messages.OpenRun, history: History) -> None:
        self.request, self.history = request, history
        self.number = 0
        """Its number in the session file. A run that is refused before its first episode never gets one."""
        self.clock: Clock | None = None
        self.leases: list[str] = []
        self.ending: entries.Halted | None = None
        self.halted = self.closed = self.module_gone = False
        self.planned_samples = 0.0
        self.results: dict[str, Any] = {}
        self._worker = ThreadPoolExecutor(1)
        self._jobs: list[Future[Any]] = []
        self._outbox: deque[entries.Entry] = deque()
        self._head = Shared(EPISODE)
        self._program = Shared(PROGRAM, episode=self._head.address)
        self._recorder: Recorder | None = None
        self._tail: Episode | None = None
        self._attached = False
        self._files_sent: set[Path] = set()
        self._finish: messages.FinishRun | None = None
        self._halted_at_s, self._drained_at_s = math.inf, 0.0
        self._outcome = entries.Halted("running", "")

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self.ending is not None or self.halted:
            raise RunError(f"The run has ended. {self.ending.message if self.ending else ''}".strip())
        self._jobs.append(self._worker.submit(job, *arguments))
        return self._jobs[-1]

    # On the worker thread.

    def build(self, board: Board | None) -> None:
        document, registry = self.request.experiment, Registry()
        folder = Path(document.folder)
        experiment = Experiment._parse(document.table, source=document.source, folder=folder, registry=registry)
        components = {
            f"{group}.{name}": item
            for group in ("cells", "synapses")
            for name, item in getattr(experiment, group).items()
        }
        try:
            conditions = Conditions(1e3 / experiment.rate, experiment.seed, experiment.free_running)
            self._network = Network(components, conditions)
            self.ports = Ports(self._network, board, self.request.drives)
            self._check_currents(self._network.components)
        except InputError as error:
            raise InputError(f"{document.source}: {error}") from None
        self.experiment, self.board = experiment, board if self.ports.users else None
        self._editor = Editor(self._network, registry, folder, self._check_currents)
        self._traces = choose_traces(["*"], self._network)
        self._program["network"] = self._network.shared.address
        self._program["ports"], self._program["port_count"] = self.ports.shared.address, len(self.ports.users)
        compiled_loop()
        self._outbox.append(
            entries.RunBegan(
                module=experiment.module,
                experiment=experiment._table() | {"settings": self.request.settings},
                rig=self.board.rig._table() if self.board else None,
                seed=experiment.seed,
                rate_hz=experiment.rate,
                software_version=metadata.version("clampkit"),
            )
        )
        rig_files = self.board.files if self.board else []
        self._keep_files([*files_in(experiment), *rig_files, *map(Path, self.request.files)])

    def describe(self) -> messages.RunOpened:
        modes = dict.fromkeys(self.experiment.cells, "model")
        for name, path in self.ports.users.items():
            if self.board and name in self.board.rig.channels:
                modes[path.removeprefix("cells.")] = self.board.rig.channels[name].mode
        return messages.RunOpened(self.history.name, self.experiment.rate, self.experiment._table(), modes)

    def choose_traces(self, names: list[str]) -> list[str]:
        if self._recorder is not None:
            raise InputError("record: the choice is fixed by the first episode. Make it earlier.")
        self._traces = choose_traces(names, self._network)
        return [trace.name for trace in self._traces]

    def queue(self, plan: messages.EpisodePlan) -> int:
        assert self.clock is not None
        if self._tail and self._tail.shared["last"]:
            raise InputError("an episode was asked for after the one marked last. Mark only the final one.")
        command_units = self._command_units()
        episode = Episode(self._tail.number + 1 if self._tail else 1, plan, self._editor, command_units)
        if self._recorder is None:
            self._recorder = Recorder(
                self._program, self._network, self._traces, command_units, self.clock, self.history.publish
            )
            self._editor.pinned.update(trace.signal for trace in self._traces)
        self._editor.pinned |= episode.signals
        self._editor.expect(episode.edits)
        self._keep_files(path for edit in episode.edits for path in edit.files())
        self._recorder.episodes.append(episode)
        self.planned_samples += episode.pause + episode.length
        (self._tail.shared if self._tail else self._head)["next"] = episode.shared.address
        self._tail = episode
        self.clock.nudge()
        return episode.number

    def edit(self, changes: Mapping[str, Any], by_module: bool) -> int:
        edit = self._editor.apply_live(changes, self._deliver)
        self._keep_files(edit.files())
        for path, value in edit.resolved.items():
            self._outbox.append(entries.LogLine(edit.landed(), "module-edit" if by_module else "edit", path, value))
        return edit.landed()

    def get(self, path: str) -> Any:
        return self._editor.value(path)

    def _deliver(self, edit: Shared) -> bool:
        assert self.clock is not None
        if self._tail is None:
            return land_now(edit)
        self._program["mail"] = edit.address
        while edit["landed"] == WAITING:
            if self._program["done"] or self.halted:
                if edit["landed"] == WAITING:
                    raise RunError("The run ended before the edit could land.")
                break
            self.clock.nudge()
            time.sleep(0.0002)
        return bool(edit["landed"] != REFUSED)

    def _command_units(self) -> dict[str, str]:
        watched = set() if self.request.drives else set(self.ports.users.values())
        cells = (key for key in self._network.components if key.startswith("cells.") and key not in watched)
        return {key[6:]: "mV" if key[6:] in self.ports.voltage_clamped else "pA" for key in cells}

    def _check_currents(self, components: Mapping[str, Component | None]) -> None:
        """A current that could not be injected must not be dropped in silence."""
        watched = () if self.request.drives else self.ports.users.values()
        for component in filter(None, components.values()):
            for path, placed in component.nodes.items():
                cell, mechanism = placed.node.cell, placed.node.mechanism
                if isinstance(mechanism, Flow) and mechanism.on and cell in self.ports.voltage_clamped:
                    raise InputError(
                        f"{path}: cell '{cell}' is in voltage clamp, where no current can be injected. "
                        'Set its channel to mode = "current-clamp", or switch this off with on = false.'
                    )
                if isinstance(mechanism, Flow) and mechanism.on and f"cells.{cell}" in watched:
                    raise InputError(f"{path}: this module only watches '{cell}' and injects nothing. Remove this.")

    def _keep_files(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._files_sent:
                self._files_sent.add(path)
                self._outbox.append(entries.InputUsed(str(path)))

    # On the main thread.

    def attach(self) -> None:
        assert self.clock is not None
        if not self._attached and self.ending is None:
            self.clock.attach(self._program)
            self._attached = True

    def note(self, text: str) -> int:
        sample: int = self._program["samples"]
        self._outbox.append(entries.LogLine(sample, "note", "", text))
        return sample

    def halt(self, status: str, message: str) -> None:
        """Zero its outputs on the next tick. The first reason given is the one that is stored."""
        if self.ending is None and not self._program["done"]:
            self.ending = entries.Halted(status, message)
        self._program["stop"] = 1
        if self.clock:
            self.clock.nudge()

    def abandon(self) -> None:
        """Its loop is stuck, and will never report it done."""
        self.halt("failed", "")
        message = f"The loop stopped, in the device's driver or in {self._network.culprit()}. Check that code."
        self.ending = entries.Halted("failed", message)
        self._program["outcome"], self._program["done"] = structs.STOPPED, 1

    def finish(self, request: messages.FinishRun) -> None:
        self._finish, self.results = request, request.results
        self.halt(request.status, request.message)

    def progress(self) -> messages.Progress:
        timing = self._recorder.timing if self._recorder else None
        clipped = self.ports.clipped() if timing else {}
        planned = self.planned_samples if timing and self.planned_samples < math.inf else 0
        if self.clock and self.clock.free_running:
            planned = 0
        return messages.Progress(self._program["samples"], int(planned), timing.missed if timing else 0, clipped)

    def pump(self) -> None:
        """Publish what is new, and close the run once the loop and the module are both done with it."""
        if self.closed:
            return
        done = self._program["done"] or (self.ending is not None and not self._attached)
        self._jobs = [job for job in self._jobs if not job.done()]
        while self._outbox:
            self.history.publish(self._outbox.popleft())
        if self._recorder and self.clock and not self.halted:
            if self.clock.paced:
                due = time.monotonic() > self._drained_at_s + BLOCK_S or self._recorder.episode_is_over()
            else:
                due = self.history.bytes < UNPACED_BACKLOG_BYTES
            if done or due:
                self._drained_at_s = time.monotonic()
                self._recorder.drain()
                self.clock.nudge()
            if self.history.bytes > MAX_BACKLOG_BYTES:
                self.halt("failed", f"The {self.history.slowest()} fell too far behind, so the run was stopped.")
        if done and not self.halted:
            self._announce_halt()
        out_of_time = time.monotonic() > self._halted_at_s + RESULTS_GRACE_S and self._outcome.status != "finished"
        if self.halted and (out_of_time or (not self._jobs and (self._finish or self.module_gone))):
            self._close()

    def _announce_halt(self) -> None:
        if self._recorder:
            self._recorder.close()
        outcome = self._program["outcome"]
        if self._recorder and outcome == structs.BEHIND:
            self._recorder.timing.add_lost_tick(self._program["last_late_us"])
            late = np.array([self._program["samples"]]), np.array([self._program["last_late_us"]])
            self.history.publish(entries.LateTicks(*late))
        if outcome == structs.FINISHED:
            self._outcome = entries.Halted("finished", "")
        elif outcome > structs.FINISHED:
            self._outcome = self.ending = entries.Halted("failed", self._fault(outcome))
        else:
            assert self.ending is not None
            self._outcome = self.ending
        self.halted, self.leases, self._halted_at_s = True, [], time.monotonic()
        self.history.publish(self._outcome)

    def _fault(self, outcome: int) -> str:
        assert self.clock is not None
        when = f"at sample {self._program['samples']}"
        if outcome == structs.DEVICE_ERROR:
            return f"The device failed {when}: {self.clock.explain_device_error()}"
        if outcome == structs.BEHIND:
            cause = f"The loop fell {MAX_LAG_MS / 1e3:g} s behind {when}. Lower the rate or simplify the model."
        elif outcome == structs.RING_FULL:
            cause = f"The engine could not pass on its samples in time {when}. Record fewer signals or lower the rate."
        else:
            bad_output = outcome == structs.BAD_OUTPUT
            name = list(self.ports.users.values())[self._program["culprit"]] if bad_output else self._network.culprit()
            cause = f"{name} gave a value that is not finite {when}. Check its parameters and the cell's stability."
        return f"{cause} The outputs were set to zero."

    def _close(self) -> None:
        while self._outbox:
            self.history.publish(self._outbox.popleft())
        status, message = self._outcome.status, self._outcome.message
        if status == "finished" and self._finish:  # the module can still fail after its last episode
            status, message = self._finish.status, self._finish.message
        elif status == "finished":
            status, message = "failed", f"Module '{self.request.module}' ended before it gave its results."
        figures = self._recorder.timing.summary() if self._recorder else {"ticks": 0, "missed": 0}
        timing: dict[str, Any] = {**figures, "clipped": self.progress().clipped}
        self.history.publish(entries.RunEnded(status, message, self.results, timing))
        self.closed = True
        self._worker.shutdown(wait=False)
