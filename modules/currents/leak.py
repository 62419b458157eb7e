"""The leak."""

from clampkit.core.plugin import Current, ohmic, param


class Leak(Current, name="leak"):
    """A constant conductance.

    I = g (reversal - V)
    """

    g: float = param(1.0, "nS", "Conductance", aliases=("Gmax",))
    reversal: float = param(0.0, "mV", "Reversal potential", aliases=("Erev",))

    def step(self, t: float, dt: float) -> float:
        return ohmic(self, self.g, self.reversal)
