"""The code that every kernel shares: gather the links, step the rows, and add their currents to the cells.

Rows come in chunks of LANES. Within a chunk each column is contiguous and at a fixed offset, so a kernel
reads `self.g` as if from a record, while LLVM sees parallel arrays that it can vectorise. Where the rows that
they link to are neighbours as well, as in a population, gathering and adding are vectorised too.
"""

import math
from typing import Any

from clampkit.core.engine.memory import floats, integers, lowest_bit, view

LANES = 64
PITCH = 72  # not a power of two, or the columns of one row would compete for a few cache sets
PITCH_BYTES = 8 * PITCH
VECTOR = 8  # fewer rows than this are stepped one by one

# Why a kernel has more to do than step, as bits.
EDITED, NEW_DT, RESTART = 1, 2, 4

# Bound for each type by Kernel. The links' address columns are followed by `_target`.
ROW: Any = None
STEP: Any = None
START: Any = None
DERIVE: Any = None
QUIET_STEP: Any = None
STEP_MANY: Any = None
FINISH: Any = None
RESET: Any = None
IS_FLOW = False
FIRST_LINK = LINKS = FIRST_STATE = STATES = 0
INITIAL = (0,)


def run_rows(first: int, count: int, t: float, dt: float, reasons: int) -> int:
    """Step `count` rows. Returns 1 if all results are finite; an exception in a kernel gives 0 as well."""
    if reasons:
        _gather_each(first, count)
        _bring_up_to_date(first, count, dt, reasons)
    elif count < VECTOR:
        _gather_each(first, count % VECTOR)
    else:
        _gather_many(first, count)
    if count < VECTOR:  # the remainder tells LLVM to spare these loops the set-up of vectors
        failures = step_each(first, count % VECTOR, t, dt)
        _add_each(first, count % VECTOR)
    else:
        failures = STEP_MANY(first, count, t, dt)
        _add_many(first, count)
    return 0 if failures else 1


def _gather_each(first: int, count: int) -> None:
    words = integers(first)
    for lane in range(count):
        for link in range(FIRST_LINK, FIRST_LINK + LINKS):
            words[link * PITCH + lane] = integers(words[(link + LINKS) * PITCH + lane])[0]


def _gather_many(first: int, count: int) -> None:
    words, in_line = integers(first), view(ROW, first, 0)._in_line
    for link in range(FIRST_LINK, FIRST_LINK + LINKS):
        if in_line >> link - FIRST_LINK + 1 & 1:
            source = integers(words[(link + LINKS) * PITCH])
            for lane in range(count):
                words[link * PITCH + lane] = source[lane]
        else:
            for lane in range(count):
                words[link * PITCH + lane] = integers(words[(link + LINKS) * PITCH + lane])[0]


def _bring_up_to_date(first: int, count: int, dt: float, reasons: int) -> None:
    words = integers(first)
    for lane in range(count):
        row = view(ROW, first, 8 * lane)
        starting = row._fresh or reasons & RESTART
        if starting or row._edited or reasons & NEW_DT:
            DERIVE(row, dt)
        if starting:
            RESET(row)
            for index in range(STATES):
                words[(FIRST_STATE + index) * PITCH + lane] = INITIAL[index]
            START(row)
        row._fresh = row._edited = 0
    if reasons & EDITED:
        in_line = _is_in_line(first + (FIRST_LINK + 2 * LINKS) * PITCH_BYTES, count)
        for link in range(min(LINKS, 62)):
            in_line |= _is_in_line(first + (FIRST_LINK + LINKS + link) * PITCH_BYTES, count) << link + 1
        view(ROW, first, 0)._in_line = in_line if LINKS < 62 else 0


def _is_in_line(column: int, count: int) -> int:
    addresses = integers(column)
    for lane in range(count):
        if addresses[lane] != addresses[0] + 8 * lane:
            return 0
    return 1


def step_each(first: int, count: int, t: float, dt: float) -> int:
    failures = 0
    for lane in range(count):
        row = view(ROW, first, 8 * lane)
        failures += 0 if abs(FINISH(row, STEP(row, t, dt))) < math.inf else 1
    return failures


def step_quiet_first(first: int, count: int, t: float, dt: float) -> int:
    failures = busy = 0
    for lane in range(count):
        row = view(ROW, first, 8 * lane)
        result = QUIET_STEP(row, t, dt)
        if math.isnan(result):
            busy |= 1 << lane
        else:
            failures += 0 if abs(FINISH(row, result)) < math.inf else 1
    while busy:
        failures += step_each(first + 8 * lowest_bit(busy), 1, t, dt)
        busy &= busy - 1
    return failures


def _add_each(first: int, count: int) -> None:
    for lane in range(count if IS_FLOW else 0):
        sums = floats(integers(first)[(FIRST_LINK + 2 * LINKS) * PITCH + lane])
        sums[0] += floats(first)[lane]
        sums[PITCH] += floats(first)[PITCH + lane]


def _add_many(first: int, count: int) -> None:
    head = view(ROW, first, 0)
    if IS_FLOW and head._in_line & 1:
        own, sums = floats(first), floats(head._target)
        for lane in range(count):
            sums[lane] += own[lane]
        for lane in range(PITCH, PITCH + count):
            sums[lane] += own[lane]
    else:
        _add_each(first, count)


def finish_cell(row: Any, v: float) -> float:
    row.V, row.I, row.G = v, row.command, 0.0
    return v


def finish_flow(row: Any, current: float) -> Any:
    row.I, row.G = (current, row.G) if row.on else (0.0, 0.0)
    return row.I + row.G * 0.0  # so that a non-finite conductance is blamed here too


def finish_part(row: Any, value: float) -> float:
    row._result = value
    return value


def reset_sums(row: Any) -> None:
    row.I = row.G = 0.0


def reset_nothing(row: Any) -> None:
    pass
