"""Files that a user keeps by name in the config folder, beside those that ship."""

from importlib import resources
from pathlib import Path

from clampkit.core.plugin import InputError


def shipped_folder(name: str) -> Path:
    return Path(str(resources.files("clampkit.configs"))) / name


def replace_file(path: Path, text: str) -> None:
    """Whole or not at all, so that a failure cannot cost what was there."""
    draft = path.with_name(f"{path.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, "utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its permissions.") from None
