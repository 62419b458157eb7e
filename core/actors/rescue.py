"""Zeroing a device after both the engine and the supervisor have died."""

import contextlib

from clampkit.core.actors import messages
from clampkit.core.actors.folder import SessionFolder
from clampkit.core.actors.process import spawn
from clampkit.core.actors.transport import COMPILING_S, Link
from clampkit.core.errors import ProcessGone


def zero_abandoned_device(folder: SessionFolder) -> None:
    """An engine that finds the rig left open zeroes it before anything else; so start one, and end it."""
    if folder.open_rig.exists() and not folder.is_alive("engine"):
        engine = spawn("engine", "engine", folder.path)
        with contextlib.suppress(ProcessGone):
            Link(folder, "engine", lambda: engine.poll() is None).ask(messages.Shutdown(), type(None), COMPILING_S)
        engine.wait()
