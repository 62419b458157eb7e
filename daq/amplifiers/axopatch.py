"""The Axopatch 200B."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from clampkit.core.plugin import Amplifier, AmplifierState, InputError, Line, Panel, param
from clampkit.daq.amplifiers.steps import Steps

_PRODUCTS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0)
_GAINS = Steps("gain", [(gain, 0.5 * step) for step, gain in enumerate(_PRODUCTS, 1)])
_MODES = Steps("mode", [("voltage-clamp", 6), ("track", 4), ("i=0", 3), ("current-clamp", 2), ("current-clamp", 1)])
_FILTERS = Steps("freq", [(1e3, 2), (2e3, 4), (5e3, 6), (1e4, 8), (1e5, 10)])


class Axopatch200B(Amplifier, name="axopatch-200b"):
    """The Axopatch 200B. Its gain telegraph gives the output gain times beta."""

    inputs: ClassVar[Mapping[str, str]] = {
        "scaled": "ai0",
        "10vm": "ai1",
        "i": "ai2",
        "gain": "ai3",
        "mode": "ai4",
        "freq": "ai5",
        "capacitance": "ai6",
    }
    commands: ClassVar[Mapping[str, str]] = {"command": "ao0"}
    telegraphs: ClassVar[tuple[str, ...]] = ("gain", "mode", "freq", "capacitance")
    tells_its_mode: ClassVar[bool] = True

    beta: float = param(1.0, help="Headstage gain: 1, or 0.1", above=0)
    command_input: Literal["front", "rear"] = param("front", help="The front-switched or the rear-switched input")
    current_command: float | None = param(
        None, "pA/V", "In current clamp; the front input's is known: 2 / beta nA/V", above=0
    )
    i_output_x100: bool = param(False, help="The rear switch has the I output at 100 beta mV/pA")
    voltage_from: Literal["10vm", "scaled"] = param("10vm", help="The output to read the voltage at, in current clamp")

    def state(self, mode: str, volts: Mapping[str, float]) -> AmplifierState:
        mode, mode_guard = _MODES.decode(volts, "mode")
        shows_current = mode in ("voltage-clamp", "track")
        shows_voltage = not shows_current and self.voltage_from == "scaled"
        gain, gain_guard = _GAINS.decode(volts, "voltage" if shows_voltage else "current")
        fixed_current = Line("i", 1000 / self.beta / (100 if self.i_output_x100 else 1))
        details: dict[str, Any] = {"gain": gain}
        if "freq" in volts:
            details["filter_hz"] = _FILTERS.inform(volts)
        if "capacitance" in volts:  # negative while whole-cell compensation is off
            details["capacitance_pF"] = round(max(volts["capacitance"], 0) * 10) / self.beta
        return AmplifierState(
            mode,
            voltage=Line("scaled", 1000 * self.beta / gain) if shows_voltage else Line("10vm", 100),
            current=Line("scaled", 1000 / gain) if shows_current else fixed_current,
            command=self._command(mode),
            guards=(mode_guard, gain_guard) if shows_current or shows_voltage else (mode_guard,),
            details=details,
        )

    def _command(self, mode: str) -> Line | None:
        if mode == "voltage-clamp":
            return Line("command", 20 if self.command_input == "front" else 100)
        if mode != "current-clamp":
            return None
        if self.command_input == "rear" and self.current_command is None:
            raise InputError("the rear input's scale in current clamp is not known. Set current_command.")
        return Line("command", self.current_command or 2000 / self.beta)

    def play(self, mode: str, panel: Panel) -> tuple[AmplifierState, dict[str, float]]:
        volts = {
            "mode": _MODES.volts_for(mode),
            "gain": _GAINS.volts_for(panel.gain or 1.0),
            "freq": _FILTERS.volts_for(panel.filter_hz or 1e5),
            "capacitance": panel.capacitance_pF * self.beta / 10,
        }
        return self.state(mode, volts), volts
