"""Any amplifier whose gains are typed in."""

from clampkit.core.plugin import Amplifier, Scaling, param


class Generic(Amplifier, name="generic"):
    """Any amplifier, with its gains typed in."""

    voltage_gain: float = param(10.0, "mV/mV", "Gain of the voltage output", above=0)
    current_gain: float = param(1.0, "mV/pA", "Gain of the current output", above=0)
    current_command: float = param(400.0, "pA/V", "Command sensitivity in current clamp", above=0)
    voltage_command: float = param(20.0, "mV/V", "Command sensitivity in voltage clamp", above=0)

    def scaling(self, mode: str) -> Scaling:
        command_per_volt = self.current_command if mode == "current-clamp" else self.voltage_command
        return Scaling(1000 / self.voltage_gain, 1000 / self.current_gain, command_per_volt)
