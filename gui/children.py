"""The processes that a window starts."""

import subprocess
from typing import Any

from clampkit.core.actors.process import child_environment, python_command


def start_child(module: str, *arguments: object, environment: dict[str, str] | None = None, **pipes: Any) -> Any:
    options: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0),
    } | pipes
    return subprocess.Popen(python_command(module, *arguments), env=child_environment(environment), **options)


def command_output(*arguments: object) -> str:
    """What a `clampkit` command prints. In a process of its own, nothing that it does can keep STOP waiting."""
    child = start_child("clampkit.cli", *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    return b"".join(child.communicate()).decode(errors="replace")
