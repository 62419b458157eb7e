"""The thread that runs the loop. The rig has one clock; each pure simulation has its own."""

import contextlib
import ctypes
import threading

import numpy as np

from clampkit.core.actors.actor import Actor
from clampkit.core.engine.board import Board
from clampkit.core.engine.loop import IDLE, compiled_loop
from clampkit.core.engine.memory import address_of
from clampkit.core.engine.priority import core_to_itself
from clampkit.core.engine.structs import CLOCK, DEVICE_ERROR, Shared
from clampkit.core.engine.timer import install_timer
from clampkit.core.errors import InputError, explain

MAX_RUNS = 62  # the loop keeps one bit per run


class Clock:
    def __init__(
        self,
        rate_hz: float,
        paced: bool,
        free_running: bool,
        board: Board | None,
        engine: Actor,
        predecessor: "Clock | None" = None,
    ) -> None:
        if predecessor is not None:
            predecessor.join(5)  # it has no runs left, but may still be stopping the device
        self.rate_hz, self.paced, self.free_running = rate_hz, paced, free_running
        self._board, self._wake, self._session = board, engine.wake, engine.folder
        self._slots = np.zeros(MAX_RUNS, np.int64)
        self._programs: dict[int, Shared] = {}
        self._shared = Shared(
            CLOCK, slots=address_of(self._slots), paced=paced, free_running=free_running, period_ms=1e3 / rate_hz
        )
        self._timer_scratch = install_timer(self._shared)
        self._turn = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64)(compiled_loop().address)  # releases the GIL
        self._lock = threading.Lock()
        self._nudged = threading.Event()
        self._thread: threading.Thread | None = None
        self.device_error = ""
        self._turning = False
        self._passes_seen = self._checks_without_progress = 0

    def attach(self, program: Shared) -> None:
        """Run a program from the next tick on, until the loop marks it done."""
        with self._lock:
            free = np.flatnonzero(self._slots == 0)
            if not len(free):
                raise InputError(f"{MAX_RUNS} runs already share the rig. Stop one first.")
            slot = int(free[0])
            self._programs[slot] = program
            self._slots[slot] = program.address
            self._shared["slot_count"] = max(self._shared["slot_count"], slot + 1)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="loop", daemon=True)
                self._thread.start()
        self.nudge()

    def nudge(self) -> None:
        """Something that an unpaced loop may be waiting for has happened."""
        self._nudged.set()

    def running(self) -> bool:
        return self._thread is not None

    def is_stuck(self) -> bool:
        """Whether a kernel or the driver has not returned. Asked once a heartbeat, and counted in those rather
        than in seconds, so that a stall of the whole computer is not mistaken for it."""
        passes = self._shared["passes"]
        stood_still = self._turning and passes == self._passes_seen
        self._checks_without_progress = self._checks_without_progress + 1 if stood_still else 0
        self._passes_seen = passes
        return self._checks_without_progress >= (5 if self.paced else 15)

    def join(self, timeout_s: float) -> None:
        if thread := self._thread:
            thread.join(timeout_s)

    def _run(self) -> None:
        while True:
            try:
                with core_to_itself(self._session) if self.paced else contextlib.nullcontext():
                    self._run_until_idle()
            except Exception as error:
                self.device_error = explain(error)
                with self._lock:
                    for slot in np.flatnonzero(self._slots).tolist():
                        self._slots[slot] = 0
                        self._programs[slot]["outcome"] = DEVICE_ERROR
                        self._programs[slot]["done"] = 1
            with self._lock:
                if not self._slots.any():
                    self._thread = None
                    self._programs.clear()
                    break
        self._wake()

    def _run_until_idle(self) -> None:
        try:
            if self._board:
                self._board.start(self._shared, self.rate_hz)
            while True:
                self._nudged.clear()
                self._turning = True
                reason = self._turn(self._shared.address)
                self._turning = False
                if reason == IDLE:
                    return
                self._wake()
                if self._slots.any():
                    self._nudged.wait(0.05)
        finally:
            if self._board:
                self._board.stop()

    def explain_device_error(self) -> str:
        status = self._shared["device_status"]
        return self._board.connection.error_text(status) if status and self._board else self.device_error
