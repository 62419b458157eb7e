"""The rig file."""

from typing import Any

from clampkit.core.config.documents import Document
from clampkit.core.config.params import Name, Params, param
from clampkit.core.config.registry import Registry
from clampkit.core.errors import InputError
from clampkit.core.hardware.device import Device


class Rig(Params):
    """The top level of a rig file."""

    daq: Device = param(help="The device")
    channels: dict[Name, Any] = param({}, help="The amplifier channels, by name")
    inputs: dict[Name, Any] = param({}, help="Extra analog inputs to record, by name")
    outputs: dict[Name, Any] = param({}, help="Spare analog outputs, by name")
    realtime: bool = param(True, help="Give the loop a core, priority and locked memory, as far as allowed")

    def check(self) -> None:
        for name in self.channels.keys() & self.outputs.keys():
            raise InputError(f"'{name}' names both a channel and an output. Rename one.")

    def input_lines(self) -> list[tuple[str, str]]:
        """(channel, terminal) for each wired amplifier input, then (name, "") for each extra one."""
        wired = [(name, terminal) for name, channel in self.channels.items() for terminal in channel.terminals()[0]]
        return wired + [(name, "") for name in self.inputs]

    def output_lines(self) -> list[tuple[str, str]]:
        """(channel, terminal) for each wired command, then (name, "") for each spare output."""
        wired = [(name, terminal) for name, channel in self.channels.items() for terminal in channel.terminals()[1]]
        return wired + [(name, "") for name in self.outputs]


def parse_rig(document: Document, registry: Registry) -> Rig:
    context = document.context(registry)
    rig = Rig._parse(document.table, **context)
    table_types = {"channels": rig.daq.channel_type, "inputs": rig.daq.input_type, "outputs": rig.daq.output_type}
    for key, table_type in table_types.items():
        tables = getattr(rig, key)
        for name, table in tables.items():
            tables[name] = table_type._parse(table, prefix=f"{key}.{name}", **context)
    return rig
