"""Parameter checks that several mechanisms share."""

from clampkit.core.plugin import BadKey, Params


def require_nonzero(table: Params, *names: str) -> None:
    for name in names:
        if getattr(table, name) == 0:
            raise BadKey(name, "it is a divisor, and cannot be zero. Use another value, however small.")


def require_below(table: Params, low: str, high: str) -> None:
    if getattr(table, low) >= getattr(table, high):
        raise BadKey(low, f"must lie below {high}, which is {getattr(table, high):g}.")
