"""Channels with any number of voltage-dependent gates."""

from collections.abc import Mapping

from clampkit.core.plugin import Current, Curve, Gate, Name, Setup, add_gate, derived, ohmic, param


class GatedChannel(Current):
    """The base of every gated channel. A subclass only says what its gates are, so all share one kernel's code."""

    g: float = param(10.0, "nS", "Maximal conductance", aliases=("Gmax",))
    reversal: float = param(0.0, "mV", "Reversal potential", aliases=("Erev", "Vrev", "Er"))

    gating: float = derived(1)

    def kinetics(self) -> Mapping[str, Gate]:
        raise NotImplementedError

    def curves(self) -> list[Curve]:
        return [curve for name, gate in self.kinetics().items() for curve in gate.curves(name)]

    def prepare(self, setup: Setup) -> None:
        for name, gate in self.kinetics().items():
            add_gate(setup, f"gates.{name}", gate)

    def step(self, t: float, dt: float) -> float:
        g = self.g * self.gating
        self.gating = 1.0
        return ohmic(self, g, self.reversal)


class Gated(GatedChannel, name="gated"):
    """A channel whose gates are typed in as formulas.

    I = g * (product of x^power over the gates) * (reversal - V)
    tau(V) dx/dt = inf(V) - x,  or  dx/dt = alpha(V) (1 - x) - beta(V) x
    """

    gates: dict[Name, Gate] = param({}, help="The gates, by name")

    def kinetics(self) -> Mapping[str, Gate]:
        return self.gates
