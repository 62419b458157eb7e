"""What a device plugin implements."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, TypeAlias

from clampkit.core.config.params import Params, param
from clampkit.core.config.registry import Plugin
from clampkit.core.hardware.amplifier import Amplifier, Panel
from clampkit.core.model.columns import Buffer, derived

if TYPE_CHECKING:
    from clampkit.core.hardware.rig import Rig

Need: TypeAlias = Literal["closed-loop", "free-running", "buffered"]


class Channel(Params):
    """One amplifier channel, and so one cell."""

    amplifier: Amplifier = param(help="The amplifier's type, or a table with its type and settings")
    mode: Literal["current-clamp", "voltage-clamp", "i=0"] | None = param(
        None,
        help="The amplifier's mode; by default current clamp. If the amplifier tells its mode, the only one allowed",
    )
    current_limit: float = param(2000.0, "pA", "Largest current command, of either sign", above=0)
    voltage_limit: float = param(200.0, "mV", "Largest voltage command, of either sign", above=0)
    post_gain_v: float = param(1.0, help="Gain between the amplifier's voltage output and the board", above=0)
    post_gain_i: float = param(1.0, help="The same for its current output", above=0)
    junction_potential: float = param(0.0, "mV", "Subtracted from the measured voltage")

    def terminals(self) -> tuple[list[str], list[str]]:
        """The amplifier's inputs and commands that are wired."""
        return list(self.amplifier.inputs), list(self.amplifier.commands)

    def panel(self) -> Panel | None:
        """Only a simulated channel has one."""
        return None


class Input(Params):
    """An extra analog input, recorded in every run on the rig."""

    unit: str = param("V", help="The unit to store it in")
    per_volt: float = param(1.0, help="How many of that unit a volt stands for")
    offset: float = param(0.0, help="Added after scaling")


class Output(Params):
    """A spare analog output."""

    limit: float = param(10.0, "V", "Largest voltage, of either sign", above=0)


class Exchange(Params):
    """The device's part of a tick. Its two methods are compiled, and return 0 or an error code.

    `inputs` and `outputs` hold volts, in the order of the rig's `input_lines()` and `output_lines()`. They must
    stay the same arrays. The other fields are taken anew after each `Connection.start`.
    """

    inputs: Buffer = derived()
    outputs: Buffer = derived()

    def read(self, dt: float) -> int:
        """Fill `inputs`. `dt` is the time since the last tick, in ms."""
        raise NotImplementedError

    def write(self) -> int:
        """Send `outputs`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Plan:
    """How a device will run. `name` is shown to the user."""

    name: str
    rate_hz: float
    device_paced: bool = False  # `read` waits for the device's own clock
    output_delay: int = 0  # samples from a write until the value is on the pin, not counting `lead`
    lead: int = 0  # buffered: what is written plays this many samples after the one just read


class Connection(ABC):
    """An open device. Its methods raise InputError or RunError with the driver's words."""

    exchange: Exchange
    output_range_volts: float = 10.0

    @abstractmethod
    def zero(self) -> None:
        """Put every output at 0 V now. Called on opening, after each stop, and over a loop that is stuck."""

    def input_range_volts_of(self, channel: str) -> float:
        """At which a channel's voltage and current inputs saturate."""
        return 10.0

    def plan(self, rate_hz: float, need: Need) -> Plan:
        """Choose how to run, without driving anything. A device that cannot buffer plans a closed loop."""
        return Plan("software-paced", rate_hz)

    def start(self, plan: Plan) -> None:  # noqa: B027 - optional
        """The loop is about to run."""

    def stop(self) -> None:  # noqa: B027 - optional
        """The loop has stopped."""

    def sample(self) -> None:  # noqa: B027 - optional
        """While the loop is stopped: fill the exchange's `inputs`, for the telegraphs."""

    def update(self, rig: "Rig") -> bool:
        """A channel's settings have changed, perhaps in mid-run. Returns False if that needs a reopening."""
        return True

    def counters(self) -> dict[str, int]:
        """Running totals, such as the driver's reports of lateness. A run stores how far each rose."""
        return {}

    def error_text(self, code: int) -> str:
        """What an error code from `read` or `write` means."""
        return f"error {code}"

    def close(self) -> None:  # noqa: B027 - optional
        """Let go of the device."""


class Device(Plugin, kind="device"):
    """The `[daq]` table of a rig. A device may extend the other tables with keys of its own."""

    channel_type: ClassVar[type[Channel]] = Channel
    input_type: ClassVar[type[Input]] = Input
    output_type: ClassVar[type[Output]] = Output
    simulated: ClassVar[bool] = False  # it may run unpaced, and takes every tick even when the loop is late

    def open(self, rig: "Rig") -> Connection:
        raise NotImplementedError

    @classmethod
    def discover(cls) -> list[str]:
        """For `clampkit rig list`: a line for each one that this computer can see."""
        return []
