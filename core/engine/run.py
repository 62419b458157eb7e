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
from clampkit.core.engine.bench import Bench
from clampkit.core.engine.board import Board
from clampkit.core.engine.clock import Clock
from clampkit.core.engine.edits import Editor, land_now
from clampkit.core.engine.episodes import Episode
from clampkit.core.engine.loop import MAX_LAG_MS, compiled_loop
from clampkit.core.engine.network import Component, Network
from clampkit.core.engine.ports import Ports
from clampkit.core.engine.recorder import Recorder
from clampkit.core.engine.rescaling import Rescaler
from clampkit.core.engine.rules import check_currents, feedback_in
from clampkit.core.engine.structs import EPISODE, PROGRAM, REFUSED, WAITING, Shared
from clampkit.core.engine.traces import choose_traces
from clampkit.core.errors import InputError, RunError
from clampkit.core.hardware.device import Need, Plan
from clampkit.core.model.assembly import Conditions

BLOCK_S = 0.02
UNPACED_BLOCK_S = 0.08  # each block costs three processes a turn; readers ask for news after 0.1 s
UNPACED_BACKLOG_BYTES = 12 * 2**20
MAX_BACKLOG_BYTES = 2 * 2**30
RESULTS_GRACE_S = 5.0
MODULE_SILENCE_S = 0.75


class EngineRun:
    def __init__(self, request: messages.OpenRun, history: History) -> None:
        self._user_edits = 0
        self.request, self.history = request, history
        self.number = 0
        """Its number in the session file. A run that is refused before its first episode never gets one."""
        self.clock: Clock | None = None
        self.board: Board | None = None
        self.plan = Plan("simulation", 0)
        self.leases: list[str] = []
        self.ending: entries.Halted | None = None
        self._abandoned = self.halted = self.closed = self.module_gone = False
        self.planned_samples = 0.0
        self._results: dict[str, Any] = {}
        self.live: dict[str, Any] = {}
        self._module_silence_s, self._module_said_s = 0.0, -math.inf
        self.built = False
        self.follows_rate = not request.drives and not {"rate", "free_running"} & request.experiment.table.keys()
        self._worker = ThreadPoolExecutor(1)
        self._jobs: list[Future[Any]] = []
        self._outbox: deque[entries.Entry] = deque()
        self._head = Shared(EPISODE)
        self._program = Shared(PROGRAM, episode=self._head.address)
        self._recorder: Recorder | None = None
        self._rescaler: Rescaler | None = None
        self._counters: dict[str, int] = {}
        self._modes: list[str] = []
        self._privileges: list[str] = []
        self._tail: Episode | None = None
        self._episode_count = 0
        self._earlier: Recorder | None = None  # that of the clock before
        self.attached = False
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

    def build(self, bench: Bench) -> None:
        document, registry = self.request.experiment, Registry()
        folder = Path(document.folder)
        experiment = Experiment._parse(document.table, source=document.source, folder=folder, registry=registry)
        try:
            conditions = Conditions(1e3 / experiment.rate, experiment.seed, experiment.free_running)
            self._network = Network(experiment.components(), conditions)
            self.ports = Ports(self._network, bench, self.request.drives)
            self._check_currents(self._network.components)
        except InputError as error:
            raise InputError(f"{document.source}: {error}") from None
        self.experiment, self.board = experiment, bench.board if self.ports.users else None
        self._rescaler = Rescaler(self.ports, bench, self._program, self.request.drives, self.log)
        self._editor = Editor(self._network, registry, folder, self._check_currents)
        self._traces = choose_traces(["*"], self._network, self.board)
        self._program["network"] = self._network.shared.address
        self._program["ports"], self._program["port_count"] = self.ports.shared.address, len(self.ports.users)
        compiled_loop()
        self._outbox.append(
            entries.RunBegan(
                module=experiment.module,
                experiment=experiment._table() | {"settings": self.request.settings},
                rig=self.board.rig._table() if self.board else None,
                amplifiers={port.name: port.setting.summary() for port in self.ports.channels},
                seed=experiment.seed,
                rate_hz=experiment.rate,
                software_version=metadata.version("clampkit"),
            )
        )
        rig_files = files_in(self.board.rig) if self.board else ()
        self._keep_files([*files_in(experiment), *rig_files, *map(Path, self.request.files)])
        self.built = True

    def describe(self) -> messages.RunOpened:
        modes = dict.fromkeys(self._network.cells(), "model") | self.ports.modes
        return messages.RunOpened(self.history.name, self.experiment.rate, self.experiment._table(), modes)

    def choose_traces(self, names: list[str]) -> list[str]:
        if self._recorder is not None:
            raise InputError("record: the choice is fixed by the first episode. Make it earlier.")
        self._traces = choose_traces(names, self._network, self.board)
        return [trace.name for trace in self._traces]

    def queue(self, plan: messages.EpisodePlan) -> int:
        assert self.clock is not None
        if self._tail and self._tail.shared["last"]:
            raise InputError("an episode was asked for after the one marked last. Mark only the final one.")
        command_units = self._command_units()
        episode = Episode(self._episode_count + 1, plan, self._editor, command_units)
        if self._recorder is None:
            assert self._rescaler is not None
            self.plan = self._plan_device()
            self._recorder = Recorder(
                self._program,
                self._network,
                self._traces,
                command_units,
                self.clock,
                self.ports,
                self._rescaler,
                self.history.publish,
                self._earlier,
            )
            self._editor.pinned.update(trace.signal for trace in self._traces)
        self._editor.pinned |= episode.signals
        self._editor.expect(episode.edits)
        self._keep_files(path for edit in episode.edits for path in edit.files())
        self._recorder.episodes.append(episode)
        self._program["passive"] = not self.request.drives and episode.length == math.inf
        self.planned_samples += episode.pause + episode.length
        (self._tail.shared if self._tail else self._head)["next"] = episode.shared.address
        self._tail, self._episode_count = episode, episode.number
        self.clock.nudge()
        return episode.number

    def edit(self, changes: Mapping[str, Any], by_module: bool) -> int:
        edit = self._editor.apply_live(changes, self._deliver)
        self._user_edits += not by_module
        self._keep_files(edit.files())
        for path, value in edit.resolved.items():
            self._outbox.append(entries.LogLine(edit.landed(), "module-edit" if by_module else "edit", path, value))
        return edit.landed()

    def get(self, path: str) -> Any:
        return self._editor.value(path)

    def _deliver(self, edit: Shared) -> bool:
        if self._tail is None or self.clock is None:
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
        cells = (cell for cell in self._network.cells() if f"cells.{cell}" not in watched)
        return {cell: "mV" if self.ports.modes.get(cell) == "voltage-clamp" else "pA" for cell in cells}

    def _plan_device(self) -> Plan:
        if self.board is None:
            return Plan("simulation", self.experiment.rate)
        feedback, timing = feedback_in(self._network.components, self.ports.modes), self.experiment.timing
        if timing == "buffered" and feedback and self.request.drives:
            raise InputError(
                f"timing: {feedback} depends on a cell's voltage, and cannot be buffered. Remove this key."
            )
        open_loop = timing != "closed-loop" and not (feedback and self.request.drives)
        need: Need = "free-running" if self.experiment.free_running else "buffered" if open_loop else "closed-loop"
        return self.board.plan(self.experiment.rate, need)

    def _check_currents(self, components: Mapping[str, Component | None]) -> None:
        check_currents(components, self._network.components, self.ports.modes, self.request.drives)
        if self.plan.lead and self.request.drives and (feedback := feedback_in(components, self.ports.modes)):
            raise InputError(
                f"{feedback} depends on a cell's voltage, but this run is buffered. "
                'Start it with timing = "closed-loop", or with this component switched off.'
            )

    def _keep_files(self, paths: Iterable[Path]) -> None:
        for path in paths:
            if path not in self._files_sent:
                self._files_sent.add(path)
                self._outbox.append(entries.InputUsed(str(path)))

    # On the main thread.

    def attach(self, plan: Plan) -> None:
        assert self.clock is not None
        if self.ending is None:
            self.plan, self._program["lag"] = plan, plan.lead if self.request.drives else 0
            self._counters = self.board.connection.counters() if self.board else {}
            self.clock.attach(self._program, plan)
            self.attached, self._modes = True, self._modes or [plan.name]

    def log(self, entry: entries.Entry) -> None:
        self._outbox.append(entry)

    def note(self, kind: str, path: str, value: Any, echo: bool = True) -> None:
        self._send_outbox()
        self.history.publish(entries.LogLine(self.progress().samples, kind, path, value, echo))

    def _send_outbox(self) -> None:
        while self._outbox:
            self.history.publish(self._outbox.popleft())

    def hear_module(self, alive: messages.Alive) -> None:
        if alive.said_s > self._module_said_s:
            self._module_silence_s, self._module_said_s = -alive.for_s, alive.said_s

    def keep_results(self, partial: messages.KeepResults) -> None:
        if self._finish is None:  # they come from another thread than the final ones, and may arrive after them
            self._results = (self._results if partial.live else {}) | partial.results
            self.live = partial.results if partial.live else self.live

    def watch_module(self, elapsed_s: float) -> None:
        """A module that holds a channel has to keep showing that it is there."""
        self._module_silence_s += elapsed_s * bool(self.leases)
        if self._module_silence_s > MODULE_SILENCE_S:
            advice = "If it needs that long, it can say so with protocol.allow()."
            self.halt("failed", f"Module '{self.request.module}' stopped responding. {advice}")

    def can_move(self) -> bool:
        """Whether it could go on at another rate, in a new episode."""
        endless = self._tail is None or (self.attached and self._tail.length == math.inf)
        return self.follows_rate and endless and all(job.done() for job in self._jobs)

    def leave_clock(self) -> None:
        self._program["stop"] = 1
        if self.clock:
            self.clock.nudge()

    def move_to(self, clock: Clock) -> None:
        """It has no episode yet, or its old clock has stopped. Its module then asks for the next episode."""
        if self.ending is not None or self._program["outcome"] > structs.STOPPED:
            return
        if self._recorder:
            self._recorder.drain(final=True)
            self._recorder.close(complete=True)
            self._earlier, self._recorder = self._recorder, None
        for field in ("stop", "ending", "outcome", "done", "playing", "position"):
            self._program[field] = 0
        self._head["next"], self._program["episode"], self._tail, self.attached = 0, self._head.address, None, False
        self.clock, self._network.dt_ms = clock, 1e3 / clock.rate_hz
        self.experiment = self.experiment.model_copy(update={"rate": clock.rate_hz, "free_running": clock.free_running})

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
        self.ending, self._abandoned = entries.Halted("failed", message), True
        self._program["outcome"], self._program["done"] = structs.STOPPED, 1

    def finish(self, request: messages.FinishRun) -> None:
        self._finish, self._results = request, request.results
        self.halt(request.status, request.message)

    def progress(self) -> messages.Progress:
        timing = self._recorder.timing if self._recorder else None
        clipped = self.ports.counts("clipped") if timing else {}
        planned = self.planned_samples if timing and self.planned_samples < math.inf else 0
        if self.clock and self.clock.free_running:
            planned = 0
        samples = max(self._program["samples"] - self._program["lag"], 0)
        values = {key: value for key, value in self.live.items() if isinstance(value, int | float | str | None)}
        return messages.Progress(
            self.request.module,
            samples,
            int(planned),
            timing.missed if timing else 0,
            clipped,
            ", then ".join(self._modes),
            values,
            timing.summary() | {"mode": ", then ".join(self._modes)} if timing else {},
            self._user_edits,
        )

    def pump(self) -> None:
        """Publish what is new, and close the run once the loop and the module are both done with it."""
        if self.closed:
            return
        left_the_loop = self._program["done"] and self.clock and (self._abandoned or not self.clock.is_stopping())
        done = bool(left_the_loop) or (self.ending is not None and not self.attached)
        if self.attached and self.clock and not self._program["done"] and self._modes[-1:] != [self.clock.plan.name]:
            self._modes.append(self.clock.plan.name)
        if self._rescaler and self.clock and not self.halted and (problem := self._rescaler.follow(self.attached)):
            self.halt("failed", problem)
            self._program["urgent"] = 1
        self._jobs = [job for job in self._jobs if not job.done()]
        self._send_outbox()
        if self._recorder and self.clock and not self.halted:
            if self.clock.paced:
                due = time.monotonic() > self._drained_at_s + BLOCK_S or self._recorder.episode_is_over()
            else:
                ready = self.clock.is_waiting() or time.monotonic() > self._drained_at_s + UNPACED_BLOCK_S
                due = self.history.bytes < UNPACED_BACKLOG_BYTES and (ready or self._recorder.is_worth_draining())
            if done or due:
                self._drained_at_s = time.monotonic()
                self._recorder.drain(final=done)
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
        if self.board and self.board.unsafe:
            self._outcome = entries.Halted("failed", f"{self._outcome.message} {self.board.unsafe}".strip())
        self._privileges = self.clock.privileges if self.clock else []
        counters = self.board.connection.counters() if self.board and self.attached else {}
        self._counters = {name: count - self._counters.get(name, 0) for name, count in counters.items()}
        self.halted, self.leases, self._halted_at_s = True, [], time.monotonic()
        self.history.publish(self._outcome)

    def _fault(self, outcome: int) -> str:
        assert self.clock is not None
        when = f"at sample {self._program['samples']}"
        if outcome == structs.DEVICE_ERROR:
            return f"The device failed {when}: {self.clock.explain_device_error()}"
        if outcome == structs.FLUSHED:
            cause = f"An amplifier's mode or telegraph changed {when}, so the board's buffer was dropped."
        elif outcome == structs.BEHIND:
            cause = f"The loop fell {MAX_LAG_MS / 1e3:g} s behind {when}. Lower the rate or simplify the model."
        elif outcome == structs.RING_FULL:
            cause = f"The engine could not pass on its samples in time {when}. Record fewer signals or lower the rate."
        else:
            bad_output = outcome == structs.BAD_OUTPUT
            name = list(self.ports.users.values())[self._program["culprit"]] if bad_output else self._network.culprit()
            cause = f"{name} gave a value that is not finite {when}. Check its parameters and the cell's stability."
        return f"{cause} The outputs were set to zero."

    def _close(self) -> None:
        self._send_outbox()
        status, message = self._outcome.status, self._outcome.message
        if self._finish and self._finish.status == "stopped":  # as an open-ended run is meant to end
            status, message = ("finished", "") if status == "aborted" else (status, message)
        elif status == "finished" and self._finish:  # the module can still fail after its last episode
            status, message = self._finish.status, self._finish.message
        elif status == "finished":
            status, message = "failed", f"Module '{self.request.module}' ended before it gave its results."
        recorder = self._recorder or self._earlier
        figures = recorder.timing.summary() if recorder else {"ticks": 0, "missed": 0}
        timing: dict[str, Any] = {**figures, **self._counters, "clipped": self.progress().clipped}
        if self._modes:
            muted = {name: count for name, count in self.ports.counts("muted").items() if count}
            timing |= {"mode": self.progress().mode, "privileges": self._privileges, "muted": muted}
        self.history.publish(entries.RunEnded(status, message, self._results, timing))
        self.closed = True
        self._worker.shutdown(wait=False)
