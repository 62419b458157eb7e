"""Model cells that a device steps itself: how a virtual rig comes by its cell."""

from collections.abc import Mapping

from clampkit.core.model.assembly import Conditions
from clampkit.core.model.mechanism import Cell


class Simulation:
    """Cells stepped from a kernel: `call(step_function, address, t, dt)` returns 0, or 1 if they blew up.

    Any `dt` is correct, and `dt_ms` is the fastest. Keep this object for as long as its addresses are in use.
    """

    def __init__(self, cells: Mapping[str, Cell], dt_ms: float, seed: int = 0) -> None:
        # Imported here because they load numba, which only the engine's process needs.
        from clampkit.core.engine.loop import compiled_network_step
        from clampkit.core.engine.network import Network

        self._network = Network({f"cells.{name}": cell for name, cell in cells.items()}, Conditions(dt_ms, seed))
        self.step_function: int = compiled_network_step().address
        self.address: int = self._network.shared.address

    def culprit(self) -> str:
        """The path of the component that was not finite."""
        return self._network.culprit()

    def restart(self) -> None:
        """Return to the initial state on the next step."""
        from clampkit.core.engine.kernels import RESTART

        self._network.shared["reasons"] |= RESTART
