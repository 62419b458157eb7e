"""The Commander's telegraph packet, and its channel IDs."""

import struct
from typing import NamedTuple

from clampkit.core.plugin import AmplifierState, InputError, Line

MODES = ("voltage-clamp", "current-clamp", "i=0")
MODEL_700A, MODEL_700B = 0, 1
_LAYOUT = struct.Struct("<7I2dI3dId2I2d16s16s16s16sd76x")  # packed to 4 bytes; a 700A's stops at 128
# By model and whether in voltage clamp: the IDs of the signals that belong on the primary and secondary outputs.
SIGNALS = {
    (MODEL_700B, True): (0, 11),
    (MODEL_700B, False): (20, 31),
    (MODEL_700A, True): (1, 0),
    (MODEL_700A, False): (2, 1),
}
# By unit code: what the scale is per, in mV or in pA.
_MILLIVOLTS = {0: 1e3, 1: 1.0, 2: 1e-3}
_PICOAMPERES = {3: 1e12, 4: 1e9, 5: 1e6, 6: 1e3, 7: 1.0}


class ChannelId(NamedTuple):
    """A 700B has a serial number; a 700A a COM port and an AxoBus ID."""

    channel: int
    serial: int | None = None
    com_port: int | None = None
    axobus: int | None = None

    @classmethod
    def unpack(cls, number: int) -> "ChannelId":
        number &= 0xFFFFFFFF
        if number >> 28:
            return cls(number >> 28, serial=number & 0x0FFFFFFF)
        return cls(number >> 16, com_port=number & 0xFF, axobus=number >> 8 & 0xFF)

    def pack(self) -> int:
        if self.serial is not None:
            return self.channel << 28 | self.serial
        return self.channel << 16 | (self.axobus or 0) << 8 | (self.com_port or 0)

    def __str__(self) -> str:
        if self.serial is not None:
            return f"MultiClamp 700B, serial = {self.serial}, channel = {self.channel}"
        return f"MultiClamp 700A, com_port = {self.com_port}, axobus = {self.axobus}, channel = {self.channel}"


class Packet(NamedTuple):
    version: int
    size: int
    com_port: int
    axobus: int
    channel: int
    mode: int
    primary_signal: int
    primary_gain: float
    primary_scale: float
    primary_unit: int
    filter_hz: float
    capacitance_farad: float
    command_sensitivity: float
    secondary_signal: int
    secondary_scale: float
    secondary_unit: int
    model: int
    secondary_gain: float = 0.0
    secondary_filter_hz: float = 0.0
    app_version: bytes = b""
    firmware_version: bytes = b""
    dsp_version: bytes = b""
    serial: bytes = b""
    series_resistance: float = 0.0

    @classmethod
    def unpack(cls, data: bytes) -> "Packet | None":
        if len(data) not in (128, 256):
            return None
        return cls(*_LAYOUT.unpack(data if len(data) == 256 else data[:92].ljust(256, b"\0")))

    def pack(self) -> bytes:
        return _LAYOUT.pack(*self)[: self.size]

    def describes(self, wanted: ChannelId) -> bool:
        if self.model == MODEL_700A:
            return wanted == ChannelId(self.channel, None, self.com_port, self.axobus)
        serial = self.serial.split(b"\0")[0].strip()  # text, which in demo mode is no number
        return (
            self.channel == wanted.channel
            and wanted.serial is not None
            and (not serial.isdigit() or int(serial) == wanted.serial)
        )

    def state(self) -> AmplifierState:
        if self.mode >= len(MODES) or self.model not in (MODEL_700A, MODEL_700B):
            raise InputError(f"the Commander reports an unknown mode ({self.mode}) or model ({self.model}).")
        clamps_voltage = self.mode == 0
        names = ("Membrane Current", "Membrane Potential")[:: 1 if clamps_voltage else -1]
        units = (_PICOAMPERES, _MILLIVOLTS)[:: 1 if clamps_voltage else -1]
        secondary_gain = self.secondary_gain if self.model == MODEL_700B else 1.0
        outputs = (
            ("primary", self.primary_signal, self.primary_unit, self.primary_scale * self.primary_gain),
            ("secondary", self.secondary_signal, self.secondary_unit, self.secondary_scale * secondary_gain),
        )
        lines = []
        for index, (terminal, signal, unit, volts_per_unit) in enumerate(outputs):
            if signal != SIGNALS[self.model, clamps_voltage][index] or unit not in units[index] or not volts_per_unit:
                raise InputError(f"in {MODES[self.mode]}, set the Commander's {terminal} output to {names[index]}.")
            lines.append(Line(terminal, units[index][unit] / volts_per_unit))
        current, voltage = lines if clamps_voltage else lines[::-1]
        per_volt = self.command_sensitivity * (1e3 if clamps_voltage else 1e12)
        details = {
            "gain": self.primary_gain,
            "secondary_gain": secondary_gain,
            "filter_hz": self.filter_hz,
            "capacitance_pF": self.capacitance_farad * 1e12,
        }
        if self.model == MODEL_700B:
            details["secondary_filter_hz"] = self.secondary_filter_hz
        command = Line("command", per_volt) if per_volt and self.mode != 2 else None
        return AmplifierState(MODES[self.mode], voltage, current, command, details=details)
