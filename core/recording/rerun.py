"""A stored run as an experiment and a rig again."""

from pathlib import Path, PureWindowsPath
from typing import Any

from clampkit.core.errors import InputError
from clampkit.core.recording.reader import SavedRun, stored_inputs


def restore(file: Path, run: SavedRun, folder: Path) -> dict[str, Any]:
    """The experiment with its rig. The files that it read are written into `folder`, and it names those copies."""
    if "imported" in run.experiment:
        raise InputError(f"{file}: run {run.number} was imported, and has no experiment. Choose another.")
    copies = {}
    for count, (original, content) in enumerate(stored_inputs(file, run.number)):
        if content is None:
            raise InputError(
                f"{file} has no copy of {original}, which is gone or has changed. Put the original back in its place."
            )
        if isinstance(content, bytes):
            name = PureWindowsPath(original).name.strip(".")  # of either system's paths
            copy = folder / f"{count}-{name.replace(':', '_')}"
            copy.write_bytes(content)
            copies[original] = str(copy)
    restored: dict[str, Any] = _replaced(run.experiment | {"rig": run.rig}, copies)
    return restored


def _replaced(value: Any, copies: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _replaced(item, copies) for key, item in value.items()}
    if isinstance(value, list):
        return [_replaced(item, copies) for item in value]
    return copies.get(value, value) if isinstance(value, str) else value
