"""Many gates at once. LLVM cannot vectorise a table lookup, so that is a pass of its own between two that it can."""

import math
from typing import Any

from clampkit.core.engine.memory import floats, interpolate_pair, stack_floats, view
from clampkit.core.model.gates import small_power
from clampkit.core.model.tables import table_position

# Bound by Kernel.
ROW: Any = None
STEP_EACH: Any = None


def step_gates(first: int, count: int, t: float, dt: float) -> Any:
    """The arithmetic is that of `GateStep.step`, to the last bit."""
    places, fractions, found = stack_floats(), stack_floats(), stack_floats()
    unusual = 0
    for lane in range(count):
        row = view(ROW, first, 8 * lane)
        places[lane], fractions[lane] = table_position(row.V)
        unusual |= (row.stretch != 1.0) | (row.power > 4)
    if unusual:
        return STEP_EACH(first, count, t, dt)
    for lane in range(count):
        interpolate_pair(view(ROW, first, 8 * lane).table, 2 * int(places[lane]), fractions[lane], found, 2 * lane)
    failures = 0
    for lane in range(count):
        row, steady = view(ROW, first, 8 * lane), found[2 * lane]
        x = row.x = row._result = steady + (row.x - steady) * found[2 * lane + 1]
        fractions[lane] = small_power(x, row.power)
        failures += 0 if abs(x) < math.inf else 1
    head = view(ROW, first, 0)
    if head._in_line & 1:
        products = floats(head._target)
        for lane in range(count):
            products[lane] *= fractions[lane]
    else:
        for lane in range(count):
            view(ROW, first, 8 * lane).product[0] *= fractions[lane]
    return failures
