"""The virtual rig's board: ±10 V, 16 bits, and outputs that change on the clock edge after they are written."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from clampkit.core.plugin import Buffer, Channel, Connection, Device, Exchange, Simulation, call, derived, param
from clampkit.daq.virtual.headstage import Headstage, VirtualChannel, convert

MAX_STEP_MS = 0.025  # the cells take steps no longer than this, however slowly they are sampled


class Virtual(Device, name="virtual"):
    """A simulated board, amplifiers and cells."""

    channel_type: ClassVar[type[Channel]] = VirtualChannel
    simulated: ClassVar[bool] = True

    seed: int = param(0, help="Seed of the rig's noise", minimum=0)

    def open(self, channels: Mapping[str, Any], outputs: Mapping[str, Any]) -> Connection:
        return _Connection(channels, len(outputs), self.seed)


class _Exchange(Exchange):
    written: Buffer = derived()
    pins: Buffer = derived()
    output_count: int = derived()
    step_function: int = derived()
    cells: int = derived()
    time_ms: Buffer = derived()

    def read(self, dt: float) -> int:
        steps = math.ceil(dt / MAX_STEP_MS - 1e-9)
        for step in range(steps):
            if step == steps - 1:
                for index in range(self.output_count):
                    self.pins[index] = self.written[index]
            if call(self.step_function, self.cells, self.time_ms[0], dt / steps):
                return 1
            self.time_ms[0] += dt / steps
        return 0

    def write(self) -> int:
        for index in range(self.output_count):
            self.written[index] = convert(self.outputs[index])
        return 0


class _Connection(Connection):
    def __init__(self, channels: Mapping[str, VirtualChannel], spare_outputs: int, seed: int) -> None:
        count = len(channels) + spare_outputs
        inputs, self._pins, self._written = np.zeros(2 * len(channels)), np.zeros(count), np.zeros(count)
        cells = {}
        for index, (name, channel) in enumerate(channels.items()):
            headstage = Headstage.model_construct(
                channel=channel, pins_in=inputs[2 * index :], pin_out=self._pins[index:]
            )
            electrodes = {**channel.cell.electrodes, "(headstage)": headstage}
            cells[name] = channel.cell.model_copy(update={"electrodes": electrodes})
        self._cells = Simulation(cells, MAX_STEP_MS, seed)
        self.exchange = _Exchange.model_construct(
            inputs=inputs,
            outputs=np.zeros(count),
            written=self._written,
            pins=self._pins,
            output_count=count,
            step_function=self._cells.step_function,
            cells=self._cells.address,
            time_ms=np.zeros(1),
        )

    def zero(self) -> None:
        self._written[:] = self._pins[:] = 0

    def error_text(self, code: int) -> str:
        culprit = self._cells.culprit().removeprefix("cells.")
        self._cells.restart()  # so that the next run finds a living cell
        return f"the virtual rig's cell is not finite at {culprit}. Check its parameters in the rig file."
