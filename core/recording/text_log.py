"""The experiment log: a text file beside the session file, readable while that one is locked."""

import json
import os
from datetime import datetime
from pathlib import Path
from typing import Any


def log_path(session_file: Path) -> Path:
    path = session_file.with_suffix(".log")
    return session_file.with_name(f"{session_file.name}.log") if path == session_file else path


class TextLog:
    def __init__(self, session_file: Path) -> None:
        self._path = log_path(session_file)

    def write(self, text: str, details: Any = None) -> None:
        """On disk when it returns. An existing file is added to."""
        lines = [
            f"{datetime.now().astimezone().isoformat(' ', 'seconds')}  {text}",
            *(f"  {line}" for line in _flat(details, "")),
        ]
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
            file.flush()
            os.fsync(file.fileno())


def _flat(value: Any, path: str, limit: int = 40) -> list[str]:
    """Dotted paths and values. The session file has what is left out of long tables and lists."""
    if isinstance(value, dict) or (isinstance(value, list) and any(isinstance(item, dict) for item in value)):
        items = list(value.items() if isinstance(value, dict) else enumerate(value))
        lines = [line for key, item in items[:limit] for line in _flat(item, f"{path}.{key}".lstrip("."))]
        return lines + [f"{path}: and {len(items) - limit} more"] * (len(items) > limit)
    if hasattr(value, "shape") or (isinstance(value, list) and len(value) > limit):
        return [f"{path}: {len(value)} values"]
    return [] if value is None else [f"{path} = {json.dumps(value, ensure_ascii=False, default=str)}"]
