"""A device whose voltage input counts its reads, and whose outputs are a file that outlives the engine."""

from typing import ClassVar

import numpy as np

from clampkit.core.plugin import Buffer, Connection, Device, Exchange, derived, param


class ProbeExchange(Exchange):
    board: Buffer = derived()
    fail_after: int = derived()

    def read(self, dt):
        self.inputs[0] += 1
        return -42 if self.inputs[0] == self.fail_after else 0

    def write(self):
        for index in range(2):
            self.board[index] = self.outputs[index]
            self.board[2] = max(self.board[2], abs(self.outputs[index]))
        return 0


class ProbeConnection(Connection):
    def __init__(self, device):
        board = np.memmap(device.file, np.float64, "r+")
        board[2] = 0
        self.exchange = ProbeExchange.model_construct(
            inputs=np.zeros(4), outputs=np.zeros(2), board=board, fail_after=device.fail_after
        )

    def zero(self):
        self.exchange.board[:2] = 0

    def error_text(self, code):
        return f"the cable came out ({code})"


class ProbeDevice(Device, name="probe"):
    simulated: ClassVar[bool] = True  # so that a late loop skips none of its samples

    file: str = param()
    fail_after: int = param(-1)

    def open(self, rig):
        return ProbeConnection(self)
