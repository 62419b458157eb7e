"""Where Clampkit keeps things for this user."""

import os
import tempfile
from pathlib import Path

import platformdirs

PLUGINS_VARIABLE = "CLAMPKIT_PLUGINS"


def config_folder() -> Path:
    """This user's own settings, libraries and plugins. CLAMPKIT_CONFIG moves it."""
    return Path(os.environ.get("CLAMPKIT_CONFIG") or platformdirs.user_config_dir("clampkit", appauthor=False))


def plugin_folders() -> list[Path]:
    """The user's plugin folder, then those listed in CLAMPKIT_PLUGINS."""
    listed = [Path(item) for item in os.environ.get(PLUGINS_VARIABLE, "").split(os.pathsep) if item]
    return list(dict.fromkeys(folder.resolve() for folder in [config_folder() / "plugins", *listed]))


def kernel_cache() -> Path:
    return Path(os.environ.get("CLAMPKIT_CACHE") or platformdirs.user_cache_dir("clampkit", appauthor=False))


def lock_file(name: str) -> Path:
    """A file to lock, to claim something against other sessions. The system frees it if the holder dies."""
    return Path(tempfile.gettempdir()) / f"clampkit.{name}.lock"
