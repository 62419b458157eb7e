"""The dotted-path edits that turn one table into another."""

from typing import Any

from clampkit.gui.draft import Keys


def changes(old: dict[str, Any], new: dict[str, Any], above: Keys = ()) -> dict[Keys, Any]:
    """None removes a key. A table that changes its `type` is replaced whole."""
    found: dict[Keys, Any] = {(*above, key): None for key in old if key not in new}
    for key, value in new.items():
        before = old.get(key)
        if isinstance(value, dict) and isinstance(before, dict) and value.get("type") == before.get("type"):
            found |= changes(before, value, (*above, key))
        elif value != before:
            found[(*above, key)] = value
    return found


def dotted(keys: Keys) -> str:
    return ".".join(map(str, keys))
