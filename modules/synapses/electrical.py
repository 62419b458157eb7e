"""Gap junctions."""

from clampkit.core.plugin import Current, Setup, Synapse, derived, ohmic, param


class JunctionCurrent(Current, name="junction"):
    """One direction of a gap junction, for a compound synapse.

    I = g (V_pre - V)
    """

    g: float = param(10.0, "nS", "Conductance", aliases=("Gmax",))

    def step(self, t: float, dt: float) -> float:
        return ohmic(self, self.g, self.V_pre)


class GapJunction(Synapse, name="gap-junction"):
    """An electrical synapse. Its own I enters `post`; that of its part `back` enters `pre`.

    I_post = g (V_pre - V_post) = -I_pre

    Between model cells it is first order: coupling is slow by about g dt / C, so keep that well below 1.
    """

    g: float = param(10.0, "nS", "Conductance", aliases=("G_s", "Gmax"))
    rectifying: bool = param(False, help="Conduct only while `pre` is the more positive")

    direction: float = derived(1)

    def prepare(self, setup: Setup) -> None:
        if self.direction > 0:
            setup.add("back", self.model_copy(update={"direction": -1.0}), reverse=True)

    def step(self, t: float, dt: float) -> float:
        blocked = self.rectifying and self.direction * (self.V_pre - self.V) <= 0
        return ohmic(self, 0.0 if blocked else self.g, self.V_pre)
