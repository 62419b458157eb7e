"""Fewer points to draw, with every extreme kept."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Line: TypeAlias = tuple[Any, Any]


def extremes(values: Any, starts: Any) -> Any:
    """The minimum and the maximum of each bin, in the order of its trend, so that a step stays one stroke."""
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    falling, both = values[starts] > values[np.append(starts[1:], len(values)) - 1], np.empty(2 * len(starts))
    both[0::2], both[1::2] = np.where(falling, high, low), np.where(falling, low, high)
    return both


def by_stride(x: Any, y: Any, stride: int, first_index: int = 0) -> Line:
    """Bins begin where `first_index` plus the position is a multiple of `stride`, so that a moving trace is steady."""
    if stride <= 2 or not len(y):
        return np.array(x, float), np.array(y, float)
    starts = np.arange(-(first_index % stride), len(y), stride).clip(0)
    return np.repeat(x[starts], 2), extremes(y, starts)


def envelope(x: Any, y: Any, bins: int) -> Line:
    return by_stride(np.asarray(x, float), np.asarray(y, float), len(y) // bins)


def joined(lines: Sequence[Line]) -> Line:
    """One line, with gaps between them."""
    x, y = ([part for line in lines for part in (line[axis], [np.nan])][:-1] for axis in (0, 1))
    return np.concatenate([[], *x]), np.concatenate([[], *y])
