"""Samples as they come, for viewers. Nothing waits for a tap: what it is too slow for, it misses."""

import time

import zmq

from clampkit.core.actors import entries, messages, transport, wire
from clampkit.core.actors.folder import Address, SessionFolder
from clampkit.core.errors import ClampkitError

_ASK_AGAIN_S = 0.2


class Tap:
    """Follows every run of a session, across a change of engine. For one thread."""

    def __init__(self, folder: SessionFolder) -> None:
        self._folder, self._link = folder, transport.Link(folder, "engine")
        self._engine: Address | None = None
        self._socket: transport.Socket | None = None
        self._runs: dict[str, messages.Watched] = {}
        self._asked_s = 0.0

    def receive(self, wait_s: float) -> tuple[str, messages.Watched, entries.Block | entries.DerivedTrace] | None:
        """The next samples, if any come, with the name of its run's stream and what is known of that."""
        if self._socket is None or not self._socket.poll(int(1000 * wait_s)):
            if not (self._engine and self._engine.process.is_alive()) and not self._connect():
                time.sleep(wait_s)
            return None
        numbered = wire.decode(
            [frame.buffer for frame in self._socket.recv_multipart(copy=False)[1:]], entries.Numbered
        )
        stream, entry = numbered.stream, numbered.entry
        known = self._runs.get(stream)
        match entry:
            case entries.RunBegan():
                self._runs[stream] = messages.Watched(entry.module, None)
            case entries.EpisodeBegan() if known:
                self._runs[stream] = messages.Watched(known.module, entry)
            case entries.RunEnded():
                self._runs.pop(stream, None)
            case entries.DerivedTrace() if known:
                return stream, known, entry
            case entries.Block():
                if not _describes(known, entry):
                    self._catch_up()
                if (known := self._runs.get(stream)) and _describes(known, entry):
                    return stream, known, entry
        return None

    def _catch_up(self) -> None:
        """After joining late, or missing an episode's start."""
        if time.monotonic() > self._asked_s + _ASK_AGAIN_S:
            self._asked_s = time.monotonic()
            try:
                self._runs |= self._link.ask(messages.Watch(), dict[str, messages.Watched], 1.0)
            except ClampkitError:
                return

    def _connect(self) -> bool:
        self.close()
        self._engine = self._folder.find("engine")
        if self._engine:
            self._socket = transport.connect(self._folder, zmq.SUB, self._engine.stream)
            self._socket.subscribe("")
        return self._engine is not None

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket:
            socket.close()
        self._link.close()


def _describes(known: messages.Watched | None, block: entries.Block) -> bool:
    return bool(known and known.episode and known.episode.episode == block.episode)
