"""Slow calls, kept off the thread that draws and that takes the STOP key."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from PyQt5.QtCore import QObject, pyqtSignal

from clampkit.core.errors import explain

T = TypeVar("T")


class Worker(QObject):
    """Does jobs in order on one thread. Their callbacks run on the window's thread, until it is closed."""

    _answered = pyqtSignal(object)

    def __init__(self, on_error: Callable[[str], None]) -> None:
        super().__init__()
        self._on_error, self._closed = on_error, False
        self._jobs: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self.pending = 0
        self._answered.connect(self._deliver)
        threading.Thread(target=self._work, daemon=True).start()

    def submit(
        self, job: Callable[[], T], then: Callable[[T], Any] | None = None, failed: Callable[[str], Any] | None = None
    ) -> None:
        def attempt() -> Callable[[], Any]:
            try:
                return partial(then or (lambda _: None), job())
            except Exception as error:
                return partial(failed or self._on_error, explain(error))

        self.pending += 1
        self._jobs.put(attempt)

    def close(self) -> None:
        """Jobs already given are still done."""
        self._closed = True
        self._jobs.put(None)

    def _work(self) -> None:
        while job := self._jobs.get():
            callback = job()
            if not self._closed:
                self._answered.emit(callback)

    def _deliver(self, callback: Callable[[], Any]) -> None:
        self.pending -= 1
        if not self._closed:
            callback()
