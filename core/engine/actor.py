"""The engine process. It owns the device, hands out leases, and publishes every run's stream."""

import gc
import math
import sys
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from typing import Any

from clampkit.core.actors import entries, messages
from clampkit.core.actors.actor import Actor, handles
from clampkit.core.actors.streams import SESSION_STREAM, History
from clampkit.core.engine.bench import Bench
from clampkit.core.engine.clock import Clock
from clampkit.core.engine.loop import compiled_loop
from clampkit.core.engine.priority import keep_clear
from clampkit.core.engine.run import EngineRun
from clampkit.core.errors import InputError, RunError
from clampkit.core.hardware.device import Plan

STUCK_STATUS = 3


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


class Engine(Actor):
    publishes = True

    def set_up(self) -> None:
        sys.setswitchinterval(0.001)  # a worker busy with Python must not keep a STOP waiting
        self._runs: dict[str, EngineRun] = {}
        self._session = History(SESSION_STREAM, self.publish, ["logger"])
        self._bench = Bench(self)
        self._rig_clock: Clock | None = None
        self._setup = ThreadPoolExecutor(1)
        self._count_file = self.folder.path / "runs"  # for an engine that replaces this one
        self._run_count = int(self._count_file.read_text() or 0) if self._count_file.exists() else 0
        self._stopped_s = -math.inf
        self._stuck: list[EngineRun] = []  # kept, since their loop may still touch their memory
        keep_clear(self.folder)
        self._bench.reopen_after_crash()
        self._setup.submit(compiled_loop)
        gc.freeze()

    @handles
    def _open_rig(self, request: messages.OpenRig) -> Future[None]:
        if self.stopping:
            raise RunError("The session is closing.")
        return self._setup.submit(self._bench.open, request.rig)

    @handles
    def _change_rig(self, request: messages.ChangeRig) -> Future[None]:
        """Answers once every reader has reported on the changed rig."""
        in_use = any(not run.halted and (run.clock is None or run.board) for run in self._runs.values())

        def change() -> None:
            self._bench.change(request.changes, in_use)
            for channel in self._bench.board.rig.channels if self._bench.board else ():
                self._bench.wait_for_reader(channel)

        def log(changed: Future[None]) -> None:
            changed.result()
            for run, sample in samples:
                for path, value in request.changes.items():
                    run.log(entries.LogLine(sample, "rig-edit", path, value))

        samples = [(run, run.progress().samples) for run in self._runs.values() if run.board and not run.halted]
        return self.after(self._setup.submit(change), log)

    @handles
    def _telegraph(self, request: messages.Telegraph) -> messages.TelegraphInputs:
        return self._bench.hear(request)

    @handles
    def _open_run(self, request: messages.OpenRun) -> Future[messages.RunOpened]:
        if self.stopping:
            raise RunError("The session is closing.")
        if any(run.board for run in self._stuck):
            raise RunError("The engine is being replaced. Try again in a moment.")
        if request.asked_s <= self._stopped_s:
            raise RunError("All runs were stopped while this one was starting.")
        if not self.folder.is_alive("logger"):
            raise RunError("The logger has ended, so nothing could be saved. Start a new session.")
        run = EngineRun(request, History(uuid.uuid4().hex, self.publish, ["logger", request.module]))
        self._runs[run.history.name] = run

        def admit(built: Future[None]) -> messages.RunOpened:
            try:
                built.result()
                self._lease(run)
            except BaseException:
                run.finish(messages.FinishRun(run.history.name, "refused", "", {}))
                raise
            return run.describe()

        return self.after(run.submit(run.build, self._bench), admit)

    def _lease(self, run: EngineRun) -> None:
        experiment = run.experiment
        paced = not self.folder.settings.fast and (run.board is not None or experiment.paced)
        if experiment.free_running and not paced:
            raise InputError(
                f"{run.request.experiment.source}: free_running: this follows the wall clock, so it cannot run "
                "unpaced. Remove it, or run in real time (no --fast; paced = true for a pure simulation)."
            )
        if run.board is None:
            run.clock = Clock(experiment.rate, paced, experiment.free_running, None, self)
            return
        if run.board is not self._bench.board:
            raise InputError("rig: it was reopened while this run was starting. Start the run again.")
        if not paced and not run.board.rig.daq.simulated:
            raise InputError(f"{run.board.source} is a real rig, which cannot run unpaced. Leave out --fast.")
        wanted = list(run.ports.users) if run.request.drives else []
        sharing = [other for other in self._runs.values() if other.clock and other.clock is self._rig_clock]
        clock = self._rig_clock
        for other in (other for other in sharing if not other.halted):
            assert clock is not None
            holder = f"module '{other.request.module}'" + (f" (run {other.number})" if other.number else "")
            for name in set(wanted) & set(other.leases):
                raise InputError(f"'{name}' is held by {holder}. Wait for it, abort it, or use another channel.")
            if (clock.rate_hz, clock.free_running) != (experiment.rate, experiment.free_running):
                mode = ", free-running," if clock.free_running else ""
                raise InputError(
                    f"rate: the rig runs at {clock.rate_hz:g} Hz{mode} for {holder}. Use the same, or wait for it."
                )
        if clock is None or (clock.rate_hz, clock.free_running, clock.board) != (
            experiment.rate,
            experiment.free_running,
            run.board,
        ):
            self._rig_clock = Clock(experiment.rate, paced, experiment.free_running, run.board, self, clock)
        run.clock, run.leases = self._rig_clock, wanted

    def _join(self, run: EngineRun) -> Plan:
        """How the device runs once this run has joined those that are on it."""
        others = [
            other for other in self._runs.values() if other.clock is run.clock and other.attached and not other.halted
        ]
        if not others or run.clock is None or run.clock.plan.lead == run.plan.lead:
            return run.plan
        if not run.clock.plan.lead and run.experiment.timing != "buffered":
            return run.clock.plan  # open-loop work runs in a closed loop too
        if run.clock.plan.lead and not any(other.request.drives for other in others):
            return run.plan  # those that only watch can bear a restart of the device
        holder = next((other for other in others if other.request.drives), others[0])
        raise InputError(
            f"timing: the rig runs {run.clock.plan.name} for module '{holder.request.module}' (run {holder.number}). "
            'Wait for it, or start both with timing = "closed-loop".'
        )

    def _run(self, reference: str | int) -> EngineRun:
        for name, run in self._runs.items():
            if reference in (name, run.number) and not run.closed:
                return run
        raise RunError("The run has ended.")

    def _enter_in_file(self, run: EngineRun) -> None:
        if not run.number and not run.closed:
            run.number = self._run_count = self._run_count + 1
            self._count_file.write_text(str(run.number))
            self._session.publish(entries.RunAnnounced(run.history.name, run.number, _now()))

    @handles
    def _choose_traces(self, request: messages.ChooseTraces) -> Future[list[str]]:
        run = self._run(request.run)
        return run.submit(run.choose_traces, request.names)

    @handles
    def _queue_episode(self, request: messages.QueueEpisode) -> Future[tuple[int, int]]:
        run = self._run(request.run)

        def start(queued: Future[int]) -> tuple[int, int]:
            episode = queued.result()
            if not run.attached:
                run.attach(self._join(run))
            self._enter_in_file(run)
            return run.number, episode

        return self.after(run.submit(run.queue, request.plan), start)

    @handles
    def _edit(self, request: messages.Edit) -> Future[int]:
        run = self._run(request.run)
        return run.submit(run.edit, request.changes, isinstance(request.run, str))

    @handles
    def _get(self, request: messages.Get) -> Future[Any]:
        run = self._run(request.run)
        return run.submit(run.get, request.path)

    @handles
    def _note(self, request: messages.Note) -> None:
        if request.run is not None:
            self._run(request.run).note(request.text)
            return
        self._session.publish(entries.SessionNote(_now(), request.text))
        for run in self._runs.values():
            if run.number and not run.halted:
                run.note(request.text)

    @handles
    def _keep_results(self, request: messages.KeepResults) -> None:
        self._run(request.run).results = request.results

    @handles
    def _finish_run(self, request: messages.FinishRun) -> int:
        run = self._runs.get(request.run)
        if run is None:
            return 0
        if request.status == "finished":
            self._enter_in_file(run)
        run.history.forget(run.request.module)
        run.finish(request)
        return run.number

    @handles
    def _abort(self, request: messages.Abort) -> Future[None]:
        """Answers once the outputs are at zero."""
        self._stopped_s = max(self._stopped_s, request.asked_s or -math.inf)
        chosen = [
            run
            for run in self._runs.values()
            if request.run in (None, run.number) and request.module in (None, run.request.module)
        ]
        for run in chosen:
            run.halt(request.status, request.message)

        def confirm(_: Future[None]) -> None:
            if self._bench.unsafe:
                raise RunError(self._bench.unsafe)

        return self.after(self.when(lambda: all(run.halted for run in chosen)), confirm)

    @handles
    def _status(self, _: messages.EngineStatus) -> messages.EngineState:
        return messages.EngineState(
            unsafe=self._bench.unsafe,
            amplifiers=self._bench.statuses(),
            runs={run.number: run.progress() for run in self._runs.values() if run.number},
            leases={name: run.request.module for run in self._runs.values() for name in run.leases},
            output_volts=self._bench.board.output_volts() if self._bench.board else {},
        )

    def _history(self, stream: str) -> History:
        if stream != SESSION_STREAM and stream not in self._runs:
            raise RunError("The run has ended.")
        return self._session if stream == SESSION_STREAM else self._runs[stream].history

    @handles
    def _fetch(self, request: messages.Fetch) -> list[entries.Numbered]:
        return self._history(request.stream).since(request.first)

    @handles
    def _acknowledge(self, request: messages.Acknowledge) -> None:
        self._history(request.stream).acknowledge(request.reader, request.before)

    def step(self) -> None:
        for name, run in list(self._runs.items()):
            run.pump()
            if run.closed and (not run.number or run.history.read_by("logger")):
                del self._runs[name]
        self.poll_s = 0.01 if self._runs else 0.05
        if self._stuck and not self._runs and not self.stopping:
            raise SystemExit(STUCK_STATUS)  # only the end of the process ends that thread; a successor follows
        if self.stopping and all(run.halted for run in self._runs.values()):
            self._close_board()

    def beat(self) -> None:
        super().beat()
        self._bench.beat()
        for clock in {run.clock for run in self._runs.values() if run.clock and not run.halted}:
            if clock.is_stuck():
                self._abandon(clock)
        logger_alive = not self._runs or self.folder.is_alive("logger")
        for run in self._runs.values():
            if not run.module_gone and not run.request.owner.is_alive():
                run.module_gone = True
                run.history.forget(run.request.module)
                run.halt("failed", f"Module '{run.request.module}' ended unexpectedly.")
            if not logger_alive:
                run.history.forget("logger")
                run.halt("failed", "The logger ended unexpectedly.")

    def _abandon(self, clock: Clock) -> None:
        for run in (run for run in self._runs.values() if run.clock is clock and not run.halted):
            run.abandon()
            self._stuck.append(run)
        if clock is self._rig_clock and clock.board:
            for run in self._runs.values():
                run.halt("failed", "The engine had to be replaced.")
            self._rig_clock = None
            clock.board.zero()

    def begin_stopping(self) -> None:
        for run in self._runs.values():
            run.halt("aborted", "The session was closed." if self.parent.is_alive() else "The supervisor ended.")

    def may_exit(self) -> bool:
        # However long the logger takes: what it has not acknowledged exists nowhere else.
        return not self._runs and (self._session.read_by("logger") or not self.folder.is_alive("logger"))

    def _close_board(self) -> None:
        if self._rig_clock:
            self._rig_clock.join(5)
        self._setup.shutdown(cancel_futures=True)
        self._bench.close()

    def tear_down(self) -> None:
        for run in self._runs.values():
            run.halt("failed", "The engine ended.")
        self._close_board()
