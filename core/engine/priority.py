"""Giving a paced loop a processor core to itself, as far as the system allows."""

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Iterator

import filelock
import psutil

from clampkit.core.actors.folder import SessionFolder
from clampkit.core.actors.process import ProcessId
from clampkit.core.config.folders import lock_file

_THREAD_PRIORITY_TIME_CRITICAL = 15
_loops: dict[int, int] = {}  # the core of each paced loop in this process, by thread
_lock = threading.Lock()


@contextlib.contextmanager
def core_to_itself(session: SessionFolder) -> Iterator[None]:
    """Pin the calling thread, raise its priority, and keep the session's other threads off its core.

    Left alone, the scheduler wakes other threads on the spinning loop's core, for milliseconds at a time.
    """
    with _free_core(session.settings.cores) as core:
        if core is None:
            yield
            return
        with _lock:
            _loops[threading.get_native_id()] = core
            keep_clear(session)
        try:
            with contextlib.suppress(OSError):
                _favour_this_thread(core)
            yield
        finally:
            with _lock:
                del _loops[threading.get_native_id()]
                keep_clear(session)


@contextlib.contextmanager
def _free_core(cores: list[int]) -> Iterator[int | None]:
    """A core that no other loop on this computer has. The first is always left to everything else."""
    for core in reversed([core for core in cores[1:] if core < 64]):
        claim = filelock.FileLock(lock_file(f"core-{core}"))
        try:
            claim.acquire(blocking=False)
        except OSError:
            continue
        try:
            yield core
        finally:
            claim.release()
        return
    yield None


def _favour_this_thread(core: int) -> None:
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        this_thread = ctypes.c_void_p(-2)
        kernel.SetThreadAffinityMask(this_thread, ctypes.c_size_t(1 << core))
        kernel.SetThreadPriority(this_thread, _THREAD_PRIORITY_TIME_CRITICAL)
    elif sys.platform == "linux":
        os.sched_setaffinity(0, {core})
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), -20)


def keep_clear(session: SessionFolder) -> None:
    """Let the session's threads use every core but those of this process's loops."""
    others = [core for core in session.settings.cores if core not in _loops.values()]
    for member in {*session.processes(), ProcessId.of(os.getpid())} if others else ():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(member.pid)
            if sys.platform == "linux":
                for thread in (thread for thread in process.threads() if thread.id not in _loops):
                    os.sched_setaffinity(thread.id, others)
            elif (
                member.pid != os.getpid() or not _loops
            ):  # on Windows a process's cores bound its threads', the loop's too
                process.cpu_affinity(others)
