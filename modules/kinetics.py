"""Small functions that several kernels call."""

import math

from clampkit.core.plugin import Buffer


def sigmoid(x: float) -> float:
    return 1 / (1 + math.exp(x))


def relax(x: float, steady: float, time_constants: float) -> float:
    """The exact step of a first-order process."""
    return steady + (x - steady) * math.exp(-time_constants)


def react(x: float, opening: float, closing: float, dt: float) -> float:
    """The exact step of dx/dt = opening (1 - x) - closing x. The sum of the rates must be above zero."""
    return relax(x, opening / (opening + closing), (opening + closing) * dt)


def count_up_to(times: Buffer, low: int, high: int, limit: float) -> int:
    """The index of the first of the sorted `times[low:high]` that lies beyond `limit`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] <= limit else (low, middle)
    return low
