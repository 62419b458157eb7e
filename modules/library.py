"""Files that a user keeps by name in the config folder, beside those that ship."""

from importlib import resources
from pathlib import Path


def shipped_folder(name: str) -> Path:
    return Path(str(resources.files("clampkit.configs"))) / name
