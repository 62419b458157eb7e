"""Clampkit's Python API. Plugins are written against `clampkit.core.plugin`; all other modules are private."""

import importlib
from typing import TYPE_CHECKING, Any

from clampkit.core.errors import ClampkitError, InputError, RunError

if TYPE_CHECKING:
    from clampkit.core.client.run import Run
    from clampkit.core.client.session import LoadedModule, Session
    from clampkit.core.recording.reader import SavedRun, SavedSession, read_session
    from clampkit.core.recording.traces import Traces

__all__ = [
    "ClampkitError",
    "InputError",
    "LoadedModule",
    "Run",
    "RunError",
    "SavedRun",
    "SavedSession",
    "Session",
    "Traces",
    "read_session",
]

# Imported on first use, because every actor's process passes through this file and most need none of them.
_HOMES = ("client.session", "client.run", "recording.reader", "recording.traces")


def _find(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if found := getattr(importlib.import_module(f"{__name__}.{home}"), name, None):
                return found
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _find


def __dir__() -> list[str]:
    return __all__
