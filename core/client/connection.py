"""A client's hold on the processes of one session."""

import functools
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from clampkit.core.actors import messages
from clampkit.core.actors.folder import SessionFolder
from clampkit.core.actors.process import spawn
from clampkit.core.actors.rescue import zero_abandoned_device
from clampkit.core.actors.transport import COMPILING_S, Link
from clampkit.core.config.folders import PLUGINS_VARIABLE
from clampkit.core.errors import NoAnswer, ProcessGone, RunError
from clampkit.core.recording.reader import SavedRun, read_dataset, read_session, saved_run

_PIECE_SAMPLES = 2**20  # so that a long trace does not keep the logger from writing


class Connection:
    def __init__(self, folder: SessionFolder, child: subprocess.Popen[bytes] | None = None) -> None:
        """`child` is the supervisor, if this process has started it."""
        self.folder, self.file, self._child = folder, Path(folder.settings.file), child
        self._links = {"supervisor": Link(self.folder, "supervisor", self.is_open)}
        self._closed = False

    @classmethod
    def start(cls, folder: SessionFolder, plugins: Iterable[Path]) -> "Connection":
        environment = {PLUGINS_VARIABLE: os.pathsep.join([os.environ.get(PLUGINS_VARIABLE, ""), *map(str, plugins)])}
        return cls(folder, spawn("supervisor", "supervisor", folder.path, environment, folder.settings.detached))

    def is_open(self) -> bool:
        return not self._closed and (self._child.poll() is None if self._child else self.folder.is_alive("supervisor"))

    def disconnect(self) -> None:
        self._closed = True
        for name in list(self._links):
            self.drop(name)

    def link(self, name: str) -> Link:
        if not self.is_open():
            raise ProcessGone("The session has ended. Open a new one.")
        if name not in self._links:
            self._links[name] = Link(self.folder, name, lambda: name in self.actors())
        return self._links[name]

    def wait_for(self, name: str) -> None:
        """Until an actor has started."""
        while not self.folder.is_alive(name):
            if name not in self.actors():
                raise ProcessGone(f"The {name} process has ended. Open a new session.")
            time.sleep(0.01)

    def engine_state(self) -> messages.EngineState:
        return self.link("engine").ask(messages.EngineStatus(), messages.EngineState, COMPILING_S)

    def drop(self, name: str) -> None:
        if link := self._links.pop(name, None):
            link.close()

    def actors(self) -> dict[str, messages.ActorState]:
        return self.link("supervisor").ask(messages.ListActors(), dict[str, messages.ActorState], COMPILING_S)

    def saved_run(self, number: int) -> SavedRun:
        """From the logger while it holds the file, and from the file afterwards."""
        try:
            described = self.link("logger").ask(messages.DescribeRun(number), dict[str, Any], COMPILING_S)
        except ProcessGone:
            self._wait_for_logger()
            for run in read_session(self.file).runs:
                if run.number == number:
                    return run
            raise ProcessGone(f"The session ended before run {number} reached the file.") from None
        return saved_run(described, self._read)

    def _read(self, path: str, start: int, stop: int) -> Any:
        try:
            pieces = [
                self.link("logger").ask(
                    messages.ReadTrace(path, at, min(at + _PIECE_SAMPLES, stop)), object, COMPILING_S
                )
                for at in range(start, stop, _PIECE_SAMPLES)
            ]
        except ProcessGone:
            self._wait_for_logger()
            return read_dataset(self.file, path, start, stop)
        return np.concatenate([np.empty(0), *pieces])

    def _wait_for_logger(self) -> None:
        while self.folder.is_alive("logger"):
            time.sleep(0.01)

    def stop_request(self) -> Callable[[], None]:
        """Calling it ends all runs, those too that were asked for before now and have yet to open."""
        return functools.partial(self.abort, messages.Abort("All runs were stopped.", asked_s=time.monotonic()))

    def abort(self, request: messages.Abort) -> None:
        """Returns once the outputs are at zero, even if that takes a new engine."""
        while True:
            try:
                return self.link("engine").ask(request, type(None), COMPILING_S)
            except ProcessGone:
                if "engine" not in self.actors():
                    raise

    def close(self) -> None:
        """Returns when the outputs are at zero, the file is closed and every process has ended."""
        if self._closed:
            return
        processes, unsafe = set(self.folder.processes()), None
        try:  # directly, in case the supervisor is stuck
            self.drop("engine")
            engine = self._links["engine"] = Link(self.folder, "engine")
            engine.ask(messages.Abort("The session was closed."), type(None))
        except RunError as error:
            unsafe = error
        except (ProcessGone, NoAnswer):
            pass  # the supervisor sees to a dead or silent engine
        self._end_supervisor()
        processes.update(self.folder.processes())
        while any(process.is_alive() for process in processes):
            time.sleep(0.01)  # orphans end by themselves, after saving
        zero_abandoned_device(self.folder)
        self.disconnect()
        self.folder.remove()
        if self.file.exists() and not self.file.stat().st_size:
            self.file.unlink()
        if unsafe:
            raise unsafe

    def _end_supervisor(self) -> None:
        """There is no deadline, since the logger may still have much to write."""
        tell_user_at_s = time.monotonic() + 10
        while self.is_open():
            try:
                self._links["supervisor"].ask(messages.Shutdown(), type(None), 30)
            except NoAnswer:
                if supervisor := self.folder.find("supervisor"):
                    supervisor.process.kill()
            except ProcessGone:
                pass
            time.sleep(0.02)
            if time.monotonic() > tell_user_at_s:
                print(f"clampkit: the runs have stopped; still writing {self.file}", file=sys.stderr)
                tell_user_at_s = math.inf
