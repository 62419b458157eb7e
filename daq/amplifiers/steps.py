"""Analog telegraphs, whose volts stand for the steps of a knob."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from clampkit.core.plugin import BadKey, Guard, InputError, convert

TOLERANCE_VOLTS = 0.12
MIN_SPACING_VOLTS = 0.1


@dataclass(frozen=True)
class Steps:
    terminal: str
    steps: Sequence[tuple[Any, float]]  # a setting and its volts; a setting may stand more than once

    def _tolerance(self) -> float:
        volts = sorted(volts for _, volts in self.steps)
        return min([TOLERANCE_VOLTS, *(0.4 * (high - low) for low, high in itertools.pairwise(volts))])

    def decode(
        self, volts: Mapping[str, float], decides: Literal["mode", "voltage", "current"] = "current"
    ) -> tuple[Any, Guard]:
        """The setting, and the window that the telegraph must stay in for it to hold."""
        if self.terminal not in volts:
            raise InputError(f"the '{self.terminal}' telegraph is not wired. Add it to the channel's wiring.")
        measured, tolerance = volts[self.terminal], self._tolerance()
        setting, nominal = min(self.steps, key=lambda step: abs(step[1] - measured))
        if not abs(measured - nominal) <= tolerance:
            raise InputError(
                f"the '{self.terminal}' telegraph reads {measured:.2f} V, which fits no step (the nearest is "
                f"{nominal:g} V). Check its cable, or learn the steps with `clampkit rig learn`."
            )
        return setting, Guard(self.terminal, nominal - tolerance, nominal + tolerance, decides)

    def inform(self, volts: Mapping[str, float]) -> Any:
        """For a telegraph that no scale depends on: its error is shown, but stops nothing."""
        try:
            return self.decode(volts)[0]
        except InputError:
            return "error: fits no step"

    def volts_for(self, setting: Any) -> float:
        for known, volts in self.steps:
            if known == setting:
                return volts
        choices = ", ".join(
            dict.fromkeys(f"{known:g}" if isinstance(known, float) else str(known) for known, _ in self.steps)
        )
        raise InputError(f"the amplifier's {self.terminal} has no step {setting}. Choose from: {choices}.")


def learned(key: str, terminal: str, table: Mapping[str, float], unit: str | None) -> Steps:
    """Steps from a table in the rig file. With a `unit` ("" for a plain number), its keys are quantities."""
    for (first, low), (second, high) in itertools.pairwise(sorted(table.items(), key=lambda step: step[1])):
        if high - low < MIN_SPACING_VOLTS:
            raise BadKey(key, f"'{first}' and '{second}' are too close to tell apart. Remove one, or learn them again.")
    try:
        steps = [(label if unit is None else convert(label, unit or "mV/mV"), volts) for label, volts in table.items()]
    except InputError as error:
        raise BadKey(key, str(error)) from None
    return Steps(terminal, steps)
