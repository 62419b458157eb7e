"""Where a network meets the rig: one port for each channel or spare output that it uses."""

from clampkit.core.engine import structs
from clampkit.core.engine.board import Board
from clampkit.core.engine.network import Network, Placed
from clampkit.core.engine.structs import PORT, Shared
from clampkit.core.errors import InputError, suggest


class Ports:
    def __init__(self, network: Network, board: Board | None, drives: bool) -> None:
        self._board, self._drives = board, drives
        self.users: dict[str, str] = {}
        """The path of the component on each channel or output, in port order."""
        self.voltage_clamped: set[str] = set()
        rows = []
        for placed in network.nodes.values():
            if placed.node.channel:
                rows.append(self._channel(placed))
            if placed.node.output:
                rows.append(self._spare_output(placed, *placed.node.output))
        self.shared = Shared(PORT, len(rows))
        for index, row in enumerate(rows):
            for name, value in row.items():
                self.shared.array[name][index] = value

    def clipped(self) -> dict[str, int]:
        return dict(zip(self.users, self.shared.array["clipped"].tolist(), strict=False))

    def _claim(self, placed: Placed, kind: str, name: str) -> Board:
        key = f"{placed.node.path}.{kind}"
        if self._board is None:
            raise InputError(f'{key}: this needs a rig. Add a line such as rig = "bullfrog", or pass --rig.')
        known = self._board.rig.channels if kind == "channel" else self._board.rig.outputs
        if name not in known:
            raise InputError(f"{key}: {self._board.source} has no {kind} '{name}'. {suggest(name, known)}")
        if name in self.users:
            raise InputError(f"{key}: '{name}' is already used by {self.users[name]}. Give each its own {kind}.")
        self.users[name] = placed.node.path
        return self._board

    def _channel(self, placed: Placed) -> dict[str, float]:
        name, column = placed.node.channel, placed.row.column_address
        board = self._claim(placed, "channel", name)
        channel = board.rig.channels[name]
        scaling = channel.amplifier.scaling(channel.mode)
        if channel.mode == "voltage-clamp":
            self.voltage_clamped.add(placed.node.cell)
            kind, wanted, limit = structs.VOLTAGE_CLAMP, "command", channel.voltage_limit
        else:
            kind, wanted, limit = structs.CURRENT_CLAMP, "I", channel.current_limit
        volts_v, volts_i = board.input_addresses(name)
        return {
            "kind": kind if self._drives else structs.WATCH,
            "volts_v": volts_v,
            "volts_i": volts_i,
            "volts_out": board.output_address(name),
            "measured": column("measured"),
            "injected": column("injected"),
            "driven": column("driven"),
            "current": column("I"),
            "wanted": column(wanted),
            "enabled": column("on"),
            "mV_per_volt": scaling.mV_per_volt,
            "pA_per_volt": scaling.pA_per_volt,
            "volts_per_unit": 1 / scaling.command_per_volt,
            # A saturated converter clips as surely as the limit does, so it is counted as well.
            "limit": min(limit, board.connection.output_range_volts * abs(scaling.command_per_volt)),
        }

    def _spare_output(self, placed: Placed, name: str, field: str) -> dict[str, float]:
        board = self._claim(placed, "output", name)
        if not self._drives:
            raise InputError(f"{placed.node.path}.output: this module only watches. Remove the output.")
        return {
            "kind": structs.SPARE_OUTPUT,
            "volts_out": board.output_address(name),
            "wanted": placed.row.column_address(field),
            "enabled": placed.row.column_address("on"),
            "volts_per_unit": 1,
            "limit": min(board.rig.outputs[name].limit, board.connection.output_range_volts),
        }
