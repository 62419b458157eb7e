"""The engine process. It owns the device, hands out leases, and publishes every run's stream."""

import gc
import sys
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from typing import Any

import msgspec

from clampkit.core.actors import entries, messages
from clampkit.core.actors.actor import Actor, handles
from clampkit.core.actors.streams import SESSION_STREAM, History
from clampkit.core.config.documents import Document
from clampkit.core.config.registry import Registry
from clampkit.core.engine.board import Board
from clampkit.core.engine.clock import Clock
from clampkit.core.engine.loop import compiled_loop
from clampkit.core.engine.run import EngineRun
from clampkit.core.errors import InputError, RunError, explain

LOGGER_PATIENCE_S = 30.0


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


class Engine(Actor):
    publishes = True

    def set_up(self) -> None:
        sys.setswitchinterval(0.001)  # a worker busy with Python must not keep a STOP waiting
        self._runs: dict[str, EngineRun] = {}
        self._session = History(SESSION_STREAM, self.publish, ["logger"])
        self._board: Board | None = None
        self._rig_clock: Clock | None = None
        self._setup = ThreadPoolExecutor(1)
        # Both files are there if this engine replaces one that died; the device then needs zeroing at once.
        self._rig_file, self._count_file = self.folder.path / "rig", self.folder.path / "runs"
        self._run_count = int(self._count_file.read_text() or 0) if self._count_file.exists() else 0
        self._opening: Future[Any] | None = None
        if self._rig_file.exists():
            self._open_rig(messages.OpenRig(msgspec.msgpack.decode(self._rig_file.read_bytes(), type=Document)))
        self._setup.submit(compiled_loop)
        gc.freeze()

    @handles
    def _open_rig(self, request: messages.OpenRig) -> Future[None]:
        def open_board() -> None:
            if self._board is None:
                self._board = Board(request.rig, Registry())
                self._rig_file.write_bytes(msgspec.msgpack.encode(request.rig))

        self._opening = self._setup.submit(open_board)
        return self._opening

    @handles
    def _open_run(self, request: messages.OpenRun) -> Future[messages.RunOpened]:
        if self.stopping:
            raise RunError("The session is closing.")
        if not self.folder.is_alive("logger"):
            raise RunError("The logger has ended, so nothing could be saved. Start a new session.")
        run = EngineRun(request, History(uuid.uuid4().hex, self.publish, ["logger", request.module]))
        self._runs[run.history.name] = run

        def build() -> None:
            if self._opening is not None and self._rig_file.exists():
                self._opening.result()
            run.build(self._board)

        def admit(built: Future[None]) -> messages.RunOpened:
            try:
                built.result()
                self._lease(run)
            except BaseException:
                run.finish(messages.FinishRun(run.history.name, "refused", "", {}))
                raise
            return run.describe()

        return self.after(run.submit(build), admit)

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
        if clock is None or (clock.rate_hz, clock.free_running) != (experiment.rate, experiment.free_running):
            self._rig_clock = Clock(experiment.rate, paced, experiment.free_running, run.board, self, clock)
        run.clock, run.leases = self._rig_clock, wanted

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
            self._enter_in_file(run)
            run.attach()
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
        chosen = [
            run
            for run in self._runs.values()
            if request.run in (None, run.number) and request.module in (None, run.request.module)
        ]
        for run in chosen:
            run.halt(request.status, request.message)
        return self.when(lambda: all(run.halted for run in chosen))

    @handles
    def _status(self, _: messages.EngineStatus) -> messages.EngineState:
        return messages.EngineState(
            runs={run.number: run.progress() for run in self._runs.values() if run.number},
            leases={name: run.request.module for run in self._runs.values() for name in run.leases},
            output_volts=self._board.output_volts() if self._board else {},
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

    def beat(self) -> None:
        super().beat()
        logger_alive = not self._runs or self.folder.is_alive("logger")
        for run in self._runs.values():
            if not run.module_gone and not run.request.owner.is_alive():
                run.module_gone = True
                run.history.forget(run.request.module)
                run.halt("failed", f"Module '{run.request.module}' ended unexpectedly.")
            if not logger_alive:
                run.history.forget("logger")
                run.halt("failed", "The logger ended unexpectedly.")

    def begin_stopping(self) -> None:
        self._give_up_at_s = time.monotonic() + LOGGER_PATIENCE_S
        for run in self._runs.values():
            run.halt("aborted", "The session was closed." if self.parent.is_alive() else "The supervisor ended.")

    def may_exit(self) -> bool:
        saved = not self._runs and (self._session.read_by("logger") or not self.folder.is_alive("logger"))
        return (saved and not (self._rig_clock and self._rig_clock.running())) or time.monotonic() > self._give_up_at_s

    def tear_down(self) -> None:
        for run in self._runs.values():
            run.halt("failed", "The engine ended.")
        if self._rig_clock:
            self._rig_clock.join(5)
        if self._opening is not None:
            self._opening.exception(60)
        if self._board:
            try:
                self._board.close()
            except Exception as error:
                print(f"clampkit: the outputs may not be at zero: {explain(error)}", file=sys.stderr)
