"""Keeping a window's process off the core that the loop has taken."""

import contextlib
import os
import sys

import psutil

from clampkit.core.actors.folder import SessionFolder


def use_cores(cores: list[int], pid: int | None = None) -> None:
    with contextlib.suppress(psutil.Error, OSError, AttributeError):  # macOS has no affinity
        process = psutil.Process(pid)
        if cores and process.cpu_affinity() != cores:
            if sys.platform == "linux":
                for thread in process.threads():
                    os.sched_setaffinity(thread.id, cores)
            else:
                process.cpu_affinity(cores)


def share_cores_with(pid: int) -> None:
    with contextlib.suppress(psutil.Error):  # on Windows, `pid` may be only a launcher
        for process in (psutil.Process(pid), *psutil.Process(pid).children()):
            use_cores(getattr(psutil.Process(), "cpu_affinity", list)(), process.pid)


def follow_supervisor(folder: SessionFolder | None) -> None:
    """The engine moves the session's own processes; a window goes where they go."""
    if folder is None:
        return
    with contextlib.suppress(psutil.Error, AttributeError):
        supervisor = folder.find("supervisor")
        use_cores(psutil.Process(supervisor.process.pid).cpu_affinity() if supervisor else folder.settings.cores)
