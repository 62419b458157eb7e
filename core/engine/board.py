"""The open rig, as the engine holds it."""

from pathlib import Path
from typing import Any

import numpy as np
from numba import types

from clampkit.core.config.documents import Document
from clampkit.core.config.params import files_in
from clampkit.core.config.registry import Registry
from clampkit.core.config.rig import Exchange, parse_rig
from clampkit.core.engine.compiler import Graph
from clampkit.core.engine.kernels import record_type
from clampkit.core.engine.memory import address_of, view
from clampkit.core.engine.structs import Shared
from clampkit.core.errors import InputError
from clampkit.core.model.columns import columns


class Board:
    def __init__(self, document: Document, registry: Registry) -> None:
        self.source = document.source
        self.rig = parse_rig(document, registry)
        self.files: list[Path] = list(files_in(self.rig))
        try:
            self.connection = self.rig.daq.open(self.rig.channels, self.rig.outputs)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        try:
            self.connection.zero()
            exchange = self.connection.exchange
            self._read, self._write = _compile(type(exchange))
        except BaseException:
            self.connection.close()
            raise
        self.inputs, self.outputs = exchange.inputs, exchange.outputs
        self._record: Any = None
        self._output_names = [*self.rig.channels, *self.rig.outputs]
        assert len(self.inputs) >= 2 * len(self.rig.channels)
        assert len(self.outputs) >= len(self._output_names)

    def input_addresses(self, channel: str) -> tuple[int, int]:
        first = address_of(self.inputs) + 16 * self._output_names.index(channel)
        return first, first + 8

    def output_address(self, name: str) -> int:
        return address_of(self.outputs) + 8 * self._output_names.index(name)

    def output_volts(self) -> dict[str, float]:
        return dict(zip(self._output_names, self.outputs.tolist(), strict=False))

    def start(self, clock: Shared, rate_hz: float) -> None:
        self.connection.start(rate_hz)
        exchange = self.connection.exchange
        layout = list(columns(type(exchange)).values())
        self._record = np.zeros(len(layout), np.int64)
        for index, column in enumerate(layout):
            value = getattr(exchange, column.name)
            words = self._record.view(np.float64) if column.storage == "float" else self._record
            words[index] = address_of(value) if column.storage == "buffer" else value
        clock["read"], clock["write"] = self._read.address, self._write.address
        clock["device"] = address_of(self._record)

    def stop(self) -> None:
        self.outputs[:] = 0
        try:
            self.connection.stop()
        finally:
            self.connection.zero()

    def close(self) -> None:
        try:
            self.connection.zero()
        finally:
            self.connection.close()


def _compile(cls: type[Exchange]) -> tuple[Any, Any]:
    bindings = {"RECORD": record_type(columns(cls).values(), 8), "READ": cls.read, "WRITE": cls.write}
    return (
        Graph(_read, bindings).compile(types.int32(types.int64, types.float64)),
        Graph(_write, bindings).compile(types.int32(types.int64)),
    )


# Bound for each device by _compile.
RECORD: Any = None
READ: Any = None
WRITE: Any = None


def _read(address: int, dt: float) -> Any:
    return READ(view(RECORD, address, 0), dt)


def _write(address: int) -> Any:
    return WRITE(view(RECORD, address, 0))
