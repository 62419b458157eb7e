"""The NI-DAQmx device, and what it adds to a rig file."""

from typing import ClassVar, Literal

from clampkit.core.plugin import BadKey, Channel, Connection, Device, Input, InputError, Output, Rig, param, suggest
from clampkit.daq.ni.driver import driver_errors, package
from clampkit.daq.ni.tasks import Pins

TELEGRAPH_RANGE_VOLTS = 10.0


class WiredChannel(Channel):
    """A channel on an NI board."""

    wiring: dict[str, str] | None = param(
        None, help="The board's pin for each amplifier terminal in use; by default the usual ones"
    )

    input_range: float | None = param(None, "V", "Of its voltage and current inputs; by default the board's", above=0)

    def check(self) -> None:
        known = {**self.amplifier.inputs, **self.amplifier.commands}
        for terminal, pin in self.pins().items():
            if terminal not in known:
                raise BadKey(f"wiring.{terminal}", f"the amplifier has no such terminal. {suggest(terminal, known)}")
            if not pin.startswith(known[terminal][:2]):
                raise BadKey(
                    f"wiring.{terminal}", f"'{pin}' is the wrong kind of pin. Name one such as {known[terminal]}."
                )

    def pins(self) -> dict[str, str]:
        return {**self.amplifier.inputs, **self.amplifier.commands} if self.wiring is None else self.wiring

    def terminals(self) -> tuple[list[str], list[str]]:
        inputs, commands = super().terminals()
        return [name for name in inputs if name in self.pins()], [name for name in commands if name in self.pins()]


class WiredInput(Input):
    """An extra input on an NI board."""

    pin: str = param(help='The board\'s pin, such as "ai7"')


class WiredOutput(Output):
    """A spare output on an NI board."""

    pin: str = param(help='The board\'s pin, such as "ao1"')


class Daqmx(Device, name="ni-daqmx"):
    """A National Instruments board."""

    channel_type: ClassVar[type[Channel]] = WiredChannel
    input_type: ClassVar[type[Input]] = WiredInput
    output_type: ClassVar[type[Output]] = WiredOutput

    device: str = param("Dev1", help="Its name in NI MAX")
    terminal: Literal["default", "differential", "rse", "nrse", "pseudo-differential"] = param(
        "default", help="How the inputs are referenced"
    )
    input_range: float = param(10.0, "V", "Of either sign. Telegraphs always get 10 V", above=0)
    output_range: float = param(10.0, "V", "Of either sign", above=0)
    closed_loop: Literal["auto", "hardware", "software"] = param(
        "auto", help="Whose clock paces a closed loop; auto takes the board's if it has that mode"
    )
    buffer: float = param(
        200.0, "ms", "How far ahead a buffered run writes: the longest stall it survives", minimum=30, maximum=1000
    )
    convert_rate: float | None = param(
        None, "Hz", "Of a multiplexed scan; faster leaves more of a period to compute in", above=0
    )

    def open(self, rig: Rig) -> Connection:
        from clampkit.daq.ni.connection import DaqmxConnection

        return DaqmxConnection(rig, self._pins, self.closed_loop, self.buffer)

    def _pins(self, rig: Rig) -> Pins:
        users: dict[str, str] = {}

        def pin_of(name: str, terminal: str, extras: str) -> str:
            key = f"channels.{name}.wiring.{terminal}" if terminal else f"{extras}.{name}.pin"
            pin: str = rig.channels[name].pins()[terminal] if terminal else getattr(rig, extras)[name].pin
            if not (pin[:2] == ("ai" if extras == "inputs" else "ao") and pin[2:].isdecimal()):
                raise InputError(f"{key}: '{pin}' is not one pin of the right kind. Write it as ai3 or ao1.")
            if users.setdefault(pin, key) != key:
                raise InputError(f"{key}: {pin} is already taken by {users[pin]}. Give each its own pin.")
            return pin

        inputs = []
        for name, terminal in rig.input_lines():
            is_telegraph = terminal and terminal in rig.channels[name].amplifier.telegraphs
            volts = (terminal and rig.channels[name].input_range) or self.input_range
            inputs.append((pin_of(name, terminal, "inputs"), TELEGRAPH_RANGE_VOLTS if is_telegraph else volts))
        outputs = tuple(pin_of(name, terminal, "outputs") for name, terminal in rig.output_lines())
        if not inputs or not outputs:
            raise InputError("channels: a board needs at least one input and one output. Add a channel.")
        return Pins(self.device, tuple(inputs), outputs, self.terminal, self.output_range, self.convert_rate)

    @classmethod
    def discover(cls) -> list[str]:
        with driver_errors(InputError):
            single_point, lines = package().constants.AcquisitionType.HW_TIMED_SINGLE_POINT, []
            for board in package().system.System.local().devices:
                inputs, outputs = len(board.ai_physical_chans), len(board.ao_physical_chans)
                timed = (
                    inputs and outputs and single_point in board.ai_samp_modes and single_point in board.ao_samp_modes
                )
                lines.append(
                    f"{board.name}: {board.product_type}, {inputs} inputs, {outputs} outputs, "
                    f"{'hardware-timed' if timed else 'software-paced'} closed loop"
                )
            return lines
