"""Lossless delivery over pub/sub, which by itself drops messages and misses the first ones.

Entries are numbered. The engine keeps each until its readers have acknowledged it, and a reader that sees a
gap, or hears nothing, fetches from there.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable

import zmq

from clampkit.core.actors import messages, transport, wire
from clampkit.core.actors.entries import Block, Entry, EpisodeBegan, Numbered
from clampkit.core.actors.folder import Address, SessionFolder
from clampkit.core.errors import NoAnswer, ProcessGone, RunError

SESSION_STREAM = "session"
BATCH_BYTES = 4 * 2**20
SILENCE_S = 0.1


def size_of(entry: Entry) -> int:
    if isinstance(entry, EpisodeBegan):
        return 20_000 * len(entry.units)  # a new dataset takes the logger as long as this many bytes do
    return 500 + (entry.samples.nbytes if isinstance(entry, Block) else 0)


class History:
    """The engine's end of one stream."""

    def __init__(self, name: str, send: Callable[[Numbered], None], readers: Iterable[str]) -> None:
        self.name, self._send = name, send
        self._acknowledged = dict.fromkeys(readers, 0)
        self._kept: deque[Numbered] = deque()
        self.count = 0
        self.bytes = 0
        self.episode: EpisodeBegan | None = None
        """The latest, for viewers that join late."""

    def publish(self, entry: Entry) -> None:
        numbered = Numbered(self.name, self.count, entry)
        self.count += 1
        self.episode = entry if isinstance(entry, EpisodeBegan) else self.episode
        self._kept.append(numbered)
        self.bytes += size_of(entry)
        self._send(numbered)

    def since(self, first: int) -> list[Numbered]:
        batch, size = [], 0
        for numbered in itertools.islice(self._kept, max(first - (self.count - len(self._kept)), 0), None):
            batch.append(numbered)
            size += size_of(numbered.entry)
            if size > BATCH_BYTES:
                break
        return batch

    def acknowledge(self, reader: str, before: int) -> None:
        if before > self.count:
            raise RunError(f"The stream has only {self.count} entries.")
        if reader in self._acknowledged:
            self._acknowledged[reader] = max(self._acknowledged[reader], before)
            self._trim()

    def forget(self, reader: str) -> None:
        self._acknowledged.pop(reader, None)
        self._trim()

    def read_by(self, reader: str, count: int | None = None) -> bool:
        """Whether it has the first `count` entries; by default all."""
        return self._acknowledged.get(reader, self.count) >= (self.count if count is None else count)

    def slowest(self) -> str:
        return min(self._acknowledged, key=self._acknowledged.__getitem__, default="")

    def _trim(self) -> None:
        needed_from = min(self._acknowledged.values(), default=self.count)
        while self._kept and self._kept[0].index < needed_from:
            self.bytes -= size_of(self._kept.popleft().entry)


class Follower:
    """A reader's end of some streams of one engine process: every entry, once, in order."""

    def __init__(self, folder: SessionFolder, reader: str) -> None:
        engine = folder.find("engine")
        if engine is None:
            raise ProcessGone("The engine process is not running.")
        self.engine: Address = engine
        self.socket = transport.connect(folder, zmq.SUB, engine.stream)
        self._reader, self._link = reader, transport.Link(folder, "engine")
        self._next: dict[str, int] = {}
        self._fetch_at_s: dict[str, float] = {}

    def follow(self, stream: str, first: int = 0) -> None:
        self.socket.subscribe(stream)
        self._next[stream], self._fetch_at_s[stream] = first, 0.0

    def leave(self, stream: str) -> None:
        self.acknowledge(stream)
        self.socket.unsubscribe(stream)
        del self._next[stream], self._fetch_at_s[stream]

    def acknowledge(self, stream: str | None = None) -> None:
        """Let the engine drop what has been received."""
        for name in [stream] if stream else self._next:
            self._link.tell(messages.Acknowledge(name, self._reader, self._next[name]))

    def is_up_to_date(self) -> bool:
        return all(self._fetch_at_s.values())

    def receive(self, wait_s: float) -> list[Numbered]:
        """What is new. Raises ProcessGone once the engine has ended and all that it sent has been returned."""
        received: list[Numbered] = []
        size = 0
        wait_ms = int(1000 * wait_s) if self.is_up_to_date() else 0
        while size < BATCH_BYTES and self.socket.poll(0 if size else wait_ms):
            numbered = wire.decode([frame.buffer for frame in self.socket.recv_multipart(copy=False)[1:]], Numbered)
            size += size_of(numbered.entry)
            self._accept(numbered, received)
        if not size and not self.engine.process.is_alive():
            raise ProcessGone("The engine process ended unexpectedly.")
        for stream in [stream for stream, at_s in self._fetch_at_s.items() if at_s <= time.monotonic()]:
            try:
                batch = self._link.ask(messages.Fetch(stream, self._next[stream]), list[Numbered], 1.0)
            except (NoAnswer, ProcessGone):
                break
            except RunError:  # from the engine's successor, or for a run that was closed over a slow module
                if received:
                    break
                raise ProcessGone("The engine no longer has this run.") from None
            if not self.engine.process.is_alive():
                break
            for numbered in batch:
                self._accept(numbered, received)
            self._fetch_at_s[stream] = 0.0 if len(batch) > 1 else time.monotonic() + SILENCE_S
        return received

    def _accept(self, numbered: Numbered, received: list[Numbered]) -> None:
        expected = self._next.get(numbered.stream)
        if expected == numbered.index:
            received.append(numbered)
            self._next[numbered.stream] += 1
            self._fetch_at_s[numbered.stream] = time.monotonic() + SILENCE_S
        elif expected is not None and numbered.index > expected:
            self._fetch_at_s[numbered.stream] = 0.0

    def close(self) -> None:
        self.socket.close()
        self._link.close(linger_ms=1000)
