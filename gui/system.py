"""Whether Qt can start here. If it cannot, it aborts the process, so this is found out first."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Callable

from clampkit.core import RunError

_CORE = {"libGL.so.1": "libgl1", "libglib-2.0.so.0": "libglib2.0-0", "libfontconfig.so.1": "libfontconfig1"}
_X11 = {
    "libdbus-1.so.3": "libdbus-1-3",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    **{
        f"libxcb-{name}.so.{version}": f"libxcb-{name}{version}"
        for name, version in [
            ("icccm", 4), ("image", 0), ("keysyms", 1), ("randr", 0), ("render-util", 0), ("shape", 0), ("xfixes", 0),
            ("xinerama", 0),
        ]
    },
}  # fmt: skip
_TRIAL = "from PyQt5.QtWidgets import QApplication; QApplication([])"


def check_qt(load: Callable[[str], object] = ctypes.CDLL) -> None:
    if not sys.platform.startswith("linux"):
        return
    uses_x11 = os.environ.get("QT_QPA_PLATFORM", "xcb") == "xcb"
    missing = []
    for library, package in (_CORE | _X11 if uses_x11 else _CORE).items():
        try:
            load(library)
        except OSError:
            missing.append(package)
    if missing:
        raise RunError(f"Qt needs system libraries. On Debian or Ubuntu, run: sudo apt install {' '.join(missing)}")
    if uses_x11 and not os.environ.get("DISPLAY"):
        raise RunError("there is no display (DISPLAY is not set). Run this on a desktop, or use `clampkit run`.")
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], capture_output=True, text=True, check=False)
    if trial.returncode:
        reason = next((line for line in trial.stderr.splitlines() if "qt." in line or "Error" in line), trial.stderr)
        raise RunError(f"Qt cannot open a window ({reason.strip()}). Check DISPLAY and QT_QPA_PLATFORM.")
