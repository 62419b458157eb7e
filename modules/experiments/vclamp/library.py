"""Saved Vclamp scripts: one text file each."""

import re
from pathlib import Path

from clampkit.core.plugin import InputError, config_folder, replace_file, suggest
from clampkit.modules.experiments.vclamp.language import parse
from clampkit.modules.library import shipped_folder


def _own_folder() -> Path:
    return config_folder() / "scripts"


def saved_scripts() -> dict[str, Path]:
    """The user's take the place of shipped ones."""
    return {
        path.stem: path
        for folder in (shipped_folder("scripts"), _own_folder())
        for path in sorted(folder.glob("*.txt"))
    }


def find(name: str) -> Path:
    known = saved_scripts()
    if name not in known:
        raise InputError(f"no script is saved as '{name}'. {suggest(name, known)}")
    return known[name]


def save(name: str, text: str, replace: bool) -> Path:
    if not re.fullmatch(r"\w[\w\- ]*", name):
        raise InputError(f"'{name}' cannot be a name. Use letters, digits, '_', '-' and spaces.")
    parse(text)
    path = _own_folder() / f"{name}.txt"
    if path.exists() and not replace:
        raise InputError(f"a script is already saved as '{name}'. Choose another name, or add --replace.")
    replace_file(path, text)
    return path


def delete(name: str) -> None:
    if find(name).parent != _own_folder():
        raise InputError(f"'{name}' ships with Clampkit, and stays. Save your own under that name to replace it.")
    find(name).unlink()
