"""One compiled kernel per mechanism type, and the layout of that type's rows.

Rows come in chunks of LANES. Within a chunk each column is contiguous and at a fixed offset, so a kernel
reads `self.g` as if from a record, while LLVM sees parallel arrays that it can vectorise.
"""

import functools
import math
import struct
from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import types
from numba.core.datamodel import register_default
from numba.core.datamodel.models import RecordModel
from numba.core.errors import TypingError

from clampkit.core.engine.compiler import Graph
from clampkit.core.engine.memory import floats, integers, view
from clampkit.core.errors import InputError, suggest
from clampkit.core.model.columns import Column, columns
from clampkit.core.model.mechanism import Cell, Flow, Mechanism

LANES = 64
PITCH = 72  # not a power of two, or the columns of one row would compete for a few cache sets
PITCH_BYTES = 8 * PITCH

# Why a kernel has more to do than step, as bits.
EDITED, NEW_DT, RESTART = 1, 2, 4

_STORAGE = {"float": types.float64, "int": types.int64, "buffer": types.CPointer(types.float64)}


class _Record(types.Record):  # type: ignore[misc]
    """A numba record that may hold pointers, which numpy has no type for."""

    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))

    def typeof(self, key: str) -> Any:
        if key not in self.fields:
            known = [name for name in self.fields if name.isidentifier() and name[0] != "_"]
            raise TypingError(f"there is no numeric field '{key}'. {suggest(key, known)}")
        return super().typeof(key)


register_default(_Record)(RecordModel)


def record_type(layout: Iterable[Column], pitch_bytes: int) -> Any:
    fields = [
        (column.name, {"type": _STORAGE[column.storage], "offset": index * pitch_bytes})
        for index, column in enumerate(layout)
    ]
    return _Record(fields, len(fields) * pitch_bytes, aligned=True)


def as_buffer(value: Any) -> Any:
    return np.ascontiguousarray(value, dtype=np.float64)


class Kernel:
    """A mechanism type's compiled function, and the order of its columns."""

    def __init__(self, cls: type[Mechanism]) -> None:
        self.stage = cls.stage
        declared = dict(columns(cls))
        hooks = {"STEP": cls.step, "START": cls.start, "DERIVE": cls.derive}
        mentioned = set().union(*(Graph(hook).names for hook in hooks.values()))
        value_links = [column for column in declared.values() if column.role == "link" and column.storage != "buffer"]
        self.gathered = [column.name for column in value_links if column.name in mentioned]
        is_cell, is_flow = issubclass(cls, Cell), issubclass(cls, Flow)
        # I and G lead in every cell, so that a current finds both from one address.
        self.columns = [declared.pop(name) for name in (("I", "G") if is_cell or is_flow else ())]
        first_link = len(self.columns)
        self.columns += [declared.pop(name) for name in self.gathered]
        self.columns += [Column(f"{name} from", "address", "int") for name in self.gathered]
        first_state = len(self.columns)
        states = [column for column in declared.values() if column.role == "state" and column.storage != "buffer"]
        self.columns += [declared.pop(column.name) for column in states]
        self.columns += [column for column in declared.values() if column not in value_links]
        self.columns += [Column("_target", "address", "int"), Column("_fresh", "state", "int", initial=1)]
        self.columns += [Column("_edited", "state", "int"), Column("_result", "state", "float")]
        self.index = {column.name: index for index, column in enumerate(self.columns)}
        self.buffer_columns = [c for c in self.columns if c.storage == "buffer" and c.role != "link"]
        self.signal_units = {c.name: c.unit for c in self.columns if c.storage == "float" and c.name[0] != "_"}
        self.packer = struct.Struct("".join("d" if column.storage == "float" else "q" for column in self.columns))
        initial = struct.pack("=" + self.packer.format[first_state:][: len(states)], *(s.initial for s in states))
        bindings = hooks | {
            "ROW": record_type(self.columns, PITCH_BYTES),
            "FINISH": _finish_cell if is_cell else _finish_flow if is_flow else _finish_part,
            "RESET": _reset_sums if is_cell or is_flow else _reset_nothing,
            "IS_FLOW": is_flow,
            "FIRST_LINK": first_link,
            "LINKS": len(self.gathered),
            "FIRST_STATE": first_state,
            "STATES": len(states),
            "INITIAL": (*struct.unpack(f"{len(states)}q", initial), 0),
        }
        self._graph = Graph(_run_rows, bindings)
        self.identity = (self._graph.key, self.stage, tuple(self.columns))
        self.address = 0

    def compile(self) -> None:
        signature = types.int32(types.int64, types.int64, types.float64, types.float64, types.int64)
        self._function = self._graph.compile(signature)
        self.address = self._function.address


_kernels: dict[object, Kernel] = {}


@functools.cache
def kernel_for(cls: type[Mechanism]) -> Kernel:
    """Types that differ only in `prepare` and in defaults, such as all gated channels, share one kernel."""
    kernel = Kernel(cls)
    kernel = _kernels.setdefault(kernel.identity, kernel)
    if not kernel.address:
        try:
            kernel.compile()
        except InputError as error:
            raise InputError(f"{cls.plugin_name or cls.__name__}: {error}") from None
    return kernel


# Bound for each type by Kernel.
ROW: Any = None
STEP: Any = None
START: Any = None
DERIVE: Any = None
FINISH: Any = None
RESET: Any = None
IS_FLOW = False
FIRST_LINK = LINKS = FIRST_STATE = STATES = 0
INITIAL = (0,)


def _run_rows(first: int, count: int, t: float, dt: float, reasons: int) -> int:
    """Step `count` rows. Returns 1 if all results are finite; an exception in a kernel gives 0 as well."""
    as_floats, as_integers = floats(first), integers(first)
    for link in range(FIRST_LINK, FIRST_LINK + LINKS):
        for lane in range(count):
            as_integers[link * PITCH + lane] = integers(as_integers[(link + LINKS) * PITCH + lane])[0]
    if reasons:
        for lane in range(count):
            row = view(ROW, first, 8 * lane)
            starting = row._fresh or reasons & RESTART
            if starting or row._edited or reasons & NEW_DT:
                DERIVE(row, dt)
            if starting:
                RESET(row)
                for index in range(STATES):
                    as_integers[(FIRST_STATE + index) * PITCH + lane] = INITIAL[index]
                START(row)
            row._fresh = row._edited = 0
    failures = 0
    for lane in range(count):
        row = view(ROW, first, 8 * lane)
        result = row._result = FINISH(row, STEP(row, t, dt))
        failures += 0 if abs(result) < math.inf else 1
    if IS_FLOW:
        for lane in range(count):
            sums = floats(view(ROW, first, 8 * lane)._target)
            sums[0] += as_floats[lane]
            sums[PITCH] += as_floats[PITCH + lane]
    return 0 if failures else 1


def _finish_cell(row: Any, v: float) -> float:
    row.V, row.I, row.G = v, row.command, 0.0
    return v


def _finish_flow(row: Any, current: float) -> Any:
    row.I, row.G = (current, row.G) if row.on else (0.0, 0.0)
    return row.I + row.G * 0.0  # so that a non-finite conductance is blamed here too


def _finish_part(row: Any, value: float) -> float:
    return value


def _reset_sums(row: Any) -> None:
    row.I = row.G = 0.0


def _reset_nothing(row: Any) -> None:
    pass
