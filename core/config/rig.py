"""The rig file, and what device and amplifier plugins implement."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeAlias

from clampkit.core.config.documents import Document
from clampkit.core.config.params import Name, Params, param
from clampkit.core.config.registry import Plugin, Registry
from clampkit.core.errors import InputError
from clampkit.core.model.columns import Buffer, derived

Mode: TypeAlias = Literal["current-clamp", "voltage-clamp"]


@dataclass(frozen=True)
class Scaling:
    """What one volt at the board stands for. The command is in pA in current clamp, in mV in voltage clamp."""

    mV_per_volt: float
    pA_per_volt: float
    command_per_volt: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 1e-12 < abs(value) < 1e12:
                raise InputError(f"the amplifier gives {name} = {value}, which is no scale. Check its gains.")


class Amplifier(Plugin, kind="amplifier"):
    def scaling(self, mode: Mode) -> Scaling:
        raise NotImplementedError


class Channel(Params):
    """One amplifier channel, and so one cell."""

    amplifier: Amplifier = param(help="The amplifier's type, or a table with its type and settings")
    mode: Mode = param("current-clamp", help="The amplifier's mode")
    current_limit: float = param(2000.0, "pA", "Largest current command, of either sign", above=0)
    voltage_limit: float = param(200.0, "mV", "Largest voltage command, of either sign", above=0)


class Output(Params):
    """A spare analog output."""

    limit: float = param(10.0, "V", "Largest voltage, of either sign", above=0)


class Exchange(Params):
    """The device's part of a tick. Its two methods are compiled, and return 0 or the device's error code.

    `inputs` holds two volts per channel (voltage, then current). `outputs` holds one per channel, then one
    per spare output. Both follow the order of the rig file.
    """

    inputs: Buffer = derived()
    outputs: Buffer = derived()

    def read(self, dt: float) -> int:
        """Fill `inputs`. `dt` is the time since the last tick, in ms."""
        raise NotImplementedError

    def write(self) -> int:
        """Send `outputs`."""
        raise NotImplementedError


class Connection(ABC):
    """An open device."""

    exchange: Exchange
    output_range_volts: float = 10.0

    @abstractmethod
    def zero(self) -> None:
        """Put every output at 0 V. Called whenever the loop is not running: on opening, and after each stop."""

    def start(self, rate_hz: float) -> None:  # noqa: B027 - optional
        """The loop is about to run."""

    def stop(self) -> None:  # noqa: B027 - optional
        """The loop has stopped."""

    def close(self) -> None:  # noqa: B027 - optional
        """Let go of the device."""

    def error_text(self, code: int) -> str:
        """What an error code from `read` or `write` means."""
        return f"error {code}"


class Device(Plugin, kind="device"):
    """The `[daq]` table of a rig. A device may extend the channel and output tables with keys of its own."""

    channel_type: ClassVar[type[Channel]] = Channel
    output_type: ClassVar[type[Output]] = Output
    simulated: ClassVar[bool] = False  # only a simulated device may run unpaced

    def open(self, channels: Mapping[str, Any], outputs: Mapping[str, Any]) -> Connection:
        raise NotImplementedError


class Rig(Params):
    """The top level of a rig file."""

    daq: Device = param(help="The device")
    channels: dict[Name, Any] = param({}, help="The amplifier channels, by name")
    outputs: dict[Name, Any] = param({}, help="Spare analog outputs, by name")

    def check(self) -> None:
        for name in self.channels.keys() & self.outputs.keys():
            raise InputError(f"'{name}' names both a channel and an output. Rename one.")


def parse_rig(document: Document, registry: Registry) -> Rig:
    context: dict[str, Any] = {"source": document.source, "folder": Path(document.folder), "registry": registry}
    rig = Rig._parse(document.table, **context)
    for key, table_type in (("channels", rig.daq.channel_type), ("outputs", rig.daq.output_type)):
        tables = getattr(rig, key)
        for name, table in tables.items():
            tables[name] = table_type._parse(table, prefix=f"{key}.{name}", **context)
    return rig
