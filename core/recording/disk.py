"""Seeing a full disk coming."""

import shutil
from pathlib import Path

from clampkit.core.actors.messages import DiskState

WARN_BYTES = 2 * 10**9
RESERVE_BYTES = 100 * 10**6  # enough to end the runs and close the file in good order


def disk_state(file: Path) -> DiskState:
    try:
        free = shutil.disk_usage(file.parent).free
    except OSError:
        return DiskState("", full=False)  # a write will say more
    left = f"The disk of {file} has only {free / 1e6:.0f} MB free"
    if free < RESERVE_BYTES:
        return DiskState(f"{left}, too little to record. Free some space, or use another disk.", full=True)
    warning = f"{left}, and runs stop at {RESERVE_BYTES / 1e6:.0f} MB. Free some space, or use another disk."
    return DiskState(warning if free < WARN_BYTES else "", full=False)
