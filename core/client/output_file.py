"""Claiming the session file before anything else happens."""

import itertools
import os
from datetime import datetime
from pathlib import Path

from clampkit.core.errors import InputError


def reserve(out: str | os.PathLike[str] | None) -> Path:
    """Create the file, empty. Creation is exclusive, so no file is ever overwritten, even by a second session."""
    stamp = f"clampkit-{datetime.now():%Y%m%d-%H%M%S}"
    for count in itertools.count(1):
        path = Path(out or (f"{stamp}.h5" if count == 1 else f"{stamp}-{count}.h5")).expanduser().absolute()
        try:
            path.open("xb").close()
            break
        except OSError as error:
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name a new file in it.") from None
            if not isinstance(error, FileExistsError):
                fix = "Choose another place." if path.parent.is_dir() else "Create its folder first."
                raise InputError(f"{path} cannot be written: {error.strerror}. {fix}") from None
            if out:
                raise InputError(f"{path} exists, and recordings are never overwritten. Choose another name.") from None
    return path
