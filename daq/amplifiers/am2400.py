"""The A-M Systems Model 2400. Its maker's manual was not at hand, so whatever is unconfirmed is a setting."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from clampkit.core.plugin import Amplifier, AmplifierState, BadKey, Guard, InputError, Line, Panel, param, suggest
from clampkit.daq.amplifiers.steps import Steps, learned

_GAINS = [float(f"{digit}e{power}") for power in range(-2, 4) for digit in (1, 2, 5)]
# Newer units read 0.2 V lower on every step but the first.
_GAIN_STEPS = Steps(
    "gain",
    [(gain, 0.5 * n) for n, gain in enumerate(_GAINS)] + [(gain, 0.5 * n - 0.2) for n, gain in enumerate(_GAINS) if n],
)
_MODE_THRESHOLD_VOLTS = 2.2
_MODES = {"Vclamp": "voltage-clamp", "Iclamp": "current-clamp", "I=0": "i=0"}
_MODES |= {name: name.lower() for name in ("Vtest", "Vcomp", "Iresist", "Ifollow")}  # never driven


class Model2400(Amplifier, name="am-2400"):
    """The A-M Systems Model 2400. The voltage is read at x10 Vm; the current at the variable output in voltage
    clamp, and otherwise at the fixed Im output.

    Each table maps a knob's steps to volts; `clampkit rig learn` writes them.
    """

    inputs: ClassVar[Mapping[str, str]] = {
        "output": "ai8",
        "x10vm": "ai9",
        "im": "ai10",
        "freq": "ai12",
        "mode": "ai13",
        "gain": "ai14",
        "cmembrane": "ai15",
    }
    commands: ClassVar[Mapping[str, str]] = {"external": "ao0"}
    telegraphs: ClassVar[tuple[str, ...]] = ("freq", "mode", "gain", "cmembrane")
    tells_its_mode: ClassVar[bool] = True

    probe_gain: Literal["low", "high"] = param("low", help="The PROBE GAIN switch, which is not telegraphed")
    low_resistor: float = param(100.0, "MOhm", "The headstage's feedback resistor at low probe gain", above=0)
    high_resistor: float = param(10_000.0, "MOhm", "The same at high probe gain", above=0)
    voltage_command: float = param(
        20.0, "mV/V", "External command in voltage clamp; the default is the ÷50 input's", above=0
    )
    current_command: float = param(2000.0, "pA/V", "The same in current clamp, at low probe gain", above=0)
    current_command_high: float | None = param(
        None, "pA/V", "The same at high probe gain; measure it on a model cell", above=0
    )
    mode_table: dict[str, float] = param({}, help="Volts of each panel mode; without it, below 2.2 V is voltage clamp")
    gain_table: dict[str, float] = param({}, help="Volts of each gain, in place of the known ones")
    filter_table: dict[str, float] = param({}, help='Volts of each filter setting, such as "5 kHz"')
    capacitance_table: dict[str, float] = param({}, help='Volts at two or more capacitances, such as "20 pF"')

    def check(self) -> None:
        self._steps()
        for name in self.mode_table.keys() - _MODES.keys():
            raise BadKey(f"mode_table.{name}", f"the panel has no such mode. {suggest(name, _MODES)}")

    def learnable(self) -> Mapping[str, tuple[str, str]]:
        return {
            "mode": ("mode_table", f"the mode ({', '.join(_MODES)})"),
            "gain": ("gain_table", "the gain in mV/pA, such as 0.5"),
            "freq": ("filter_table", "the filter, such as 5 kHz"),
            "cmembrane": ("capacitance_table", "the capacitance, such as 20 pF"),
        }

    def _steps(self) -> tuple[Steps, Steps, Steps, Steps]:
        return (
            learned("mode_table", "mode", self.mode_table, None),
            learned("gain_table", "gain", self.gain_table, "") if self.gain_table else _GAIN_STEPS,
            learned("filter_table", "freq", self.filter_table, "Hz"),
            learned("capacitance_table", "cmembrane", self.capacitance_table, "pF"),
        )

    def state(self, mode: str, volts: Mapping[str, float]) -> AmplifierState:
        modes, gains, filters, capacitances = self._steps()
        mode, mode_guard = self._mode(modes, volts)
        guards, details = [mode_guard], dict[str, Any](probe_gain=self.probe_gain)
        resistor_MOhm = self.low_resistor if self.probe_gain == "low" else self.high_resistor
        current = Line("im", 1e6 / resistor_MOhm)
        if "gain" in volts:
            details["gain"], gain_guard = gains.decode(volts)
            if mode == "voltage-clamp" and "output" in volts:
                current = Line("output", 1000 / details["gain"])
                guards.append(gain_guard)
        if filters.steps and "freq" in volts:
            details["filter_hz"] = filters.inform(volts)
        if len(capacitances.steps) > 1 and "cmembrane" in volts:
            details["capacitance_pF"] = round(_along(capacitances, volts["cmembrane"], inverse=False))
        current_command = self.current_command if self.probe_gain == "low" else self.current_command_high
        if mode == "current-clamp" and current_command is None:
            raise InputError("the current command's scale at high probe gain is not known. Set current_command_high.")
        per_volt = {"voltage-clamp": self.voltage_command, "current-clamp": current_command}.get(mode)
        command = Line("external", per_volt) if per_volt else None
        return AmplifierState(mode, Line("x10vm", 100), current, command, tuple(guards), details)

    def _mode(self, modes: Steps, volts: Mapping[str, float]) -> tuple[str, Guard]:
        if modes.steps or "mode" not in volts:
            label, guard = modes.decode(volts, "mode")
            return _MODES[label], guard
        if volts["mode"] < _MODE_THRESHOLD_VOLTS:
            return "voltage-clamp", Guard("mode", -math.inf, _MODE_THRESHOLD_VOLTS, "mode")
        return "current-clamp", Guard("mode", _MODE_THRESHOLD_VOLTS, math.inf, "mode")

    def play(self, mode: str, panel: Panel) -> tuple[AmplifierState, dict[str, float]]:
        modes, gains, filters, capacitances = self._steps()
        if not modes.steps:  # invented volts, on either side of the known threshold
            modes = Steps("mode", [("Vclamp", 1.5), ("Iclamp", 3.5)])
        volts = {"mode": modes.volts_for(next(name for name in _MODES if _MODES[name] == mode))}
        volts["gain"] = gains.volts_for(panel.gain or 1.0)
        if filters.steps:
            volts["freq"] = filters.volts_for(panel.filter_hz or max(hz for hz, _ in filters.steps))
        if len(capacitances.steps) > 1:
            volts["cmembrane"] = _along(capacitances, panel.capacitance_pF, inverse=True)
        return self.state(mode, volts | {"output": 0.0}), volts


def _along(points: Steps, value: float, inverse: bool) -> float:
    """The capacitance knob has no steps, so its table is taken as a straight line."""
    pF, volts = zip(*points.steps, strict=True)
    return float(np.polyval(np.polyfit(pF, volts, 1) if inverse else np.polyfit(volts, pF, 1), value))
