"""The cell on the electrode."""

from clampkit.core.plugin import Cell, Setup, param


class BiologicalCell(Cell, name="biological"):
    """A cell on one of the rig's channels. The sum of its currents is injected; switched off, nothing is."""

    channel: str = param("ch1", help="The rig's channel")

    def prepare(self, setup: Setup) -> None:
        setup.use_channel(self.channel)

    def step(self, t: float, dt: float) -> float:
        return self.measured
