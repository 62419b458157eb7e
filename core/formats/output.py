"""Making sure that an existing file is replaced only on request."""

import os
from collections.abc import Iterable
from pathlib import Path

from clampkit.core.errors import InputError


def check_free(path: Path, overwrite: bool, sources: Iterable[Path] = ()) -> None:
    if os.path.isdir(path):  # noqa: PTH112 - never raises
        raise InputError(f"{path} is a folder. Name a new file in it.")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"there is no folder {path.parent}. Create it first.")
    if os.path.exists(path):  # noqa: PTH110
        if any(source.exists() and path.samefile(source) for source in sources):
            raise InputError(f"{path} is a file that is being read. Choose another name.")
        if not overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
