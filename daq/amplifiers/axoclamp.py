"""The AxoClamp 2B, which has no telegraphs."""

from clampkit.core.plugin import Amplifier, Scaling, param


class AxoClamp2B(Amplifier, name="axoclamp-2b"):
    """The AxoClamp 2B, read at its 10Vm and Im outputs."""

    headstage: float = param(0.1, help="Headstage gain H, as printed on it", above=0)

    def scaling(self, mode: str) -> Scaling:
        command_per_volt = 10_000 * self.headstage if mode == "current-clamp" else 20.0
        return Scaling(mV_per_volt=100.0, pA_per_volt=100_000 * self.headstage, command_per_volt=command_per_volt)
