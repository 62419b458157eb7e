"""The logger process: the only one that touches the session file."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Any

import zmq

from clampkit.core.actors import entries, messages
from clampkit.core.actors.actor import Actor, handles
from clampkit.core.actors.rescue import zero_abandoned_device
from clampkit.core.actors.streams import BATCH_BYTES, SESSION_STREAM, Follower, size_of
from clampkit.core.actors.transport import Link
from clampkit.core.errors import InputError, ProcessGone, RunError, explain
from clampkit.core.recording.layout import run_path
from clampkit.core.recording.reader import describe_run
from clampkit.core.recording.text_log import TextLog
from clampkit.core.recording.writer import RunWriter, SessionWriter

FLUSH_S = 0.25


class Logger(Actor):
    def set_up(self) -> None:
        self._path = Path(self.folder.settings.file)
        try:
            self._session = SessionWriter(self._path)
        except OSError as error:
            raise InputError(f"{self._path} cannot be written: {error}. Choose another place.") from None
        self._engine = Link(self.folder, "engine")
        self._text_log = TextLog(self._path)
        self._follower: Follower | None = None
        self._runs: dict[str, RunWriter] = {}
        self._unflushed_bytes = 0
        self._flush_at_s = 0.0

    def step(self) -> None:
        if self._follower is None:
            with contextlib.suppress(ProcessGone):
                self._follower = Follower(self.folder, "logger")
                self._follower.follow(SESSION_STREAM)
                self.poller.register(self._follower.socket, zmq.POLLIN)
            return
        try:
            self._follow(self._follower)
        except (OSError, RuntimeError) as error:
            message = f"{self._path} could not be written, so the run was stopped: {error}"
            print(f"clampkit: {message}", file=sys.stderr)
            self._engine.ask(messages.Abort(message, status="failed"), type(None))
            raise SystemExit(1) from None

    def _follow(self, follower: Follower) -> None:
        try:
            received = follower.receive(0)
        except ProcessGone as error:
            self._abandon_runs(str(error))
            self.poller.unregister(follower.socket)
            follower.close()
            self._follower = None
            return
        ended = [numbered.stream for numbered in received if self._write(follower, numbered)]
        due = self._unflushed_bytes and (self.stopping or time.monotonic() > self._flush_at_s)
        if ended or due or self._unflushed_bytes > BATCH_BYTES:
            self._flush()
            for stream in ended:
                follower.leave(stream)
                del self._runs[stream]
            follower.acknowledge()
        self.poll_s = 0 if received and not follower.is_up_to_date() else 0.05

    def _write(self, follower: Follower, numbered: entries.Numbered) -> bool:
        """Returns whether the entry ends its run."""
        entry = numbered.entry
        self._unflushed_bytes += size_of(entry)
        if isinstance(entry, entries.RunAnnounced):
            self._runs[entry.stream] = RunWriter(self._session.file, entry.number, entry.started)
            follower.follow(entry.stream)
        elif isinstance(entry, entries.SessionNote):
            self._session.note(entry)
            self._text_log.write(f"Note: {entry.text}")
            self._flush_at_s = 0
        else:
            try:
                self._runs[numbered.stream].take(entry)
            except (TypeError, ValueError, KeyError) as error:  # not the disk's fault, so the other runs go on
                message = f"The run could not be stored whole: {explain(error)}"
                self._engine.tell(messages.Abort(message, self._runs[numbered.stream].number, status="failed"))
                self._runs[numbered.stream].give_up(message)
            self._echo(self._runs[numbered.stream].number, entry)
        return isinstance(entry, entries.RunEnded)

    def _echo(self, number: int, entry: entries.Entry) -> None:
        """What belongs in the experiment log goes to disk at once, in both files."""
        match entry:
            case entries.RunBegan():
                self._text_log.write(f"Run {number} starts", entry.experiment | {"amplifiers": entry.amplifiers})
            case entries.RunEnded():
                self._text_log.write(f"Run {number} {entry.status}. {entry.message}".strip(), entry.results)
            case entries.LogLine(kind="note", echo=True):
                self._text_log.write(f"Run {number}, sample {entry.sample}, note: {entry.value}")
            case entries.LogLine(kind="edit" | "rig-edit" | "amplifier" | "values"):
                details = entry.value if isinstance(entry.value, dict) else {"value": entry.value}
                self._text_log.write(f"Run {number}, sample {entry.sample}, {entry.kind}: {entry.path}", details)
            case _:
                return
        self._flush_at_s = 0

    def _flush(self) -> None:
        for run in self._runs.values():
            run.flush()
        self._session.file.flush()
        self._unflushed_bytes, self._flush_at_s = 0, time.monotonic() + FLUSH_S

    def _abandon_runs(self, message: str) -> None:
        for run in self._runs.values():
            run.take(entries.RunEnded("failed", message, {}, {}))
        self._flush()
        self._runs.clear()

    @handles
    def _describe(self, request: messages.DescribeRun) -> dict[str, Any]:
        if run_path(request.number) not in self._session.file:
            raise RunError(f"Run {request.number} has not reached the file.")
        self._flush()
        return describe_run(self._session.file, request.number)

    @handles
    def _read(self, request: messages.ReadTrace) -> Any:
        return self._session.file[request.path][request.start : request.stop]

    def may_exit(self) -> bool:
        # The engine leaves only when all it had is acknowledged, so outliving it loses nothing.
        return self._follower is None and not self.folder.is_alive("engine")

    def begin_stopping(self) -> None:
        self.supervisor.tell(messages.Shutdown())  # without a logger, the session is over

    def tear_down(self) -> None:
        self._abandon_runs("The logger ended before the run did.")
        empty = self._session.is_empty()
        self._session.file.close()
        if empty:
            self._path.unlink()  # so that a refused experiment can be corrected and run under the same name
        if not self.parent.is_alive():
            zero_abandoned_device(self.folder)
            self.folder.remove()
