"""Experiment modules that exercise the plugin API."""

import ctypes
import math
import time
from typing import Any, ClassVar

from clampkit.core.actors import messages
from clampkit.core.plugin import Module, param


class Episodes(Module, name="episodes"):
    """Plays a list of episodes, each a table of `queue`'s arguments."""

    episodes: list[dict[str, Any]] = param([])
    record: list[str] = param(["*"])
    ahead: bool = param(False)
    then: str = param("")

    def run(self, protocol):
        protocol.record(self.record)
        sums = protocol.results["sums"] = []
        episodes = (protocol.queue(**options) for options in self.episodes)
        for episode in list(episodes) if self.ahead else episodes:
            sums.append({name: trace.sum() for name, trace in episode.wait().items()})
        if self.then == "raise":
            raise ZeroDivisionError("a bug in the protocol")
        if self.then == "exit":
            raise SystemExit(3)
        if self.then == "unstorable":
            protocol.results["bad"] = object()
        if self.then in ("think", "think in C"):
            protocol.allow("30 s")
            time.sleep(1.5) if self.then == "think" else ctypes.PyDLL(None).sleep(2)  # the second holds the GIL
            protocol.episode(1)
        if self.then == "spin":
            while True:
                pass
        if self.then == "linger":
            time.sleep(600)


class Watcher(Module, name="watcher"):
    drives: ClassVar[bool] = False

    def run(self, protocol):
        for _ in protocol.queue(math.inf).blocks():
            pass


class Adaptive(Module, name="adaptive"):
    """Finds by bisection the current that holds the cell at a target voltage."""

    target: float = param(10.0, "mV")

    def run(self, protocol):
        protocol.set("cells.a.electrodes.dc", {"type": "constant"})
        low, high = 0.0, 1000.0
        for _ in range(12):
            protocol.set("cells.a.electrodes.dc.amplitude", (low + high) / 2)
            too_high = protocol.episode("0.2 s")["a/V"][-1] > self.target
            low, high = (low, (low + high) / 2) if too_high else ((low + high) / 2, high)
        protocol.note("converged")
        protocol.results["current_pA"] = low


class Overtaken(Module, name="overtaken"):
    """Sends what its process's other thread sends, as late as a busy computer can deliver it."""

    def run(self, protocol):
        protocol.queue(math.inf)
        earlier_s = time.perf_counter()
        protocol.allow("30 s")
        protocol._ask(messages.Alive(protocol._stream, 0, earlier_s), type(None))
        ctypes.PyDLL(None).sleep(2)
        for request in (
            messages.FinishRun(protocol._stream, "aborted", "", {"spikes": 68}),
            messages.KeepResults(protocol._stream, {"spikes": 62}, live=True),
            messages.KeepResults(protocol._stream, {}, live=False),
        ):
            protocol._engine.tell(request)
