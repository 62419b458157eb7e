"""Turning a cell or synapse, with everything inside it, into a flat list of nodes."""

import hashlib
from dataclasses import dataclass, field

from clampkit.core.errors import InputError
from clampkit.core.model.columns import columns
from clampkit.core.model.mechanism import Cell, Flow, Mechanism, Synapse


@dataclass
class Node:
    """One prepared mechanism, and what it is connected to."""

    path: str
    mechanism: Mechanism
    cell: str  # the cell that it belongs to, or flows into
    links: dict[str, str] = field(default_factory=dict)  # field -> signal
    exposed: dict[str, tuple[str, int, str]] = field(default_factory=dict)  # name -> buffer, index, unit
    channel: str = ""
    output: tuple[str, str] | None = None  # the spare output, and the field that drives it


class Setup:
    """What `prepare` may ask of the network around a mechanism."""

    def __init__(self, node: Node, pre: str, dt_ms: float, seed: int, nodes: dict[str, Node], on: bool) -> None:
        self.path = node.path
        """This mechanism's dotted path, such as "cells.axon.currents.na"."""
        self.cell = node.cell
        """The name of its cell; in a synapse, of the cell that the current enters."""
        self.pre = pre
        """The name of the presynaptic cell; outside a synapse, the same as `cell`."""
        self.dt_ms = dt_ms
        """The sample period. A free-running loop's steps are this long or longer."""
        self._node, self._run_seed, self._nodes, self._on = node, seed, nodes, on

    @property
    def seed(self) -> int:
        """A seed that depends only on the run's seed and on `path`."""
        digest = hashlib.sha256(f"{self._run_seed} {self.path}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True)

    def link(self, name: str, signal: str) -> None:
        """Feed a `link` field from a signal such as "cells.axon.V". A Buffer link points at it, to write."""
        self._node.links[name] = signal

    def add(self, name: str, part: Mechanism, *, reverse: bool = False) -> str:
        """Add a part below this mechanism, and return its path. `reverse` swaps the two cells for it."""
        cell, pre = (self.pre, self.cell) if reverse else (self.cell, self.pre)
        path = f"{self.path}.{name}"
        _prepare(Node(path, part, cell), pre, self.dt_ms, self._run_seed, self._nodes, self._on)
        return path

    def expose(self, name: str, buffer: str, index: int, unit: str = "") -> None:
        """Let one element of a Buffer field be recorded and linked to, as `<path>.<name>`."""
        self._node.exposed[name] = (buffer, index, unit)

    def use_channel(self, channel: str) -> None:
        """For a cell: take `measured` from a rig's channel, and inject the sum of its currents there."""
        self._node.channel = channel

    def use_output(self, output: str, name: str) -> None:
        """Send a field, in volts, to one of the rig's spare analog outputs."""
        self._node.output = (output, name)


def assemble(path: str, component: Mechanism, dt_ms: float, seed: int) -> dict[str, Node]:
    """The nodes of "cells.<name>" or "synapses.<name>", by path."""
    nodes: dict[str, Node] = {}
    if isinstance(component, Synapse):
        cell, pre = component.post, component.pre or component.post
    else:
        cell = pre = path.removeprefix("cells.")
    _prepare(Node(path, component, cell), pre, dt_ms, seed, nodes, True)
    return nodes


class _Located(InputError):
    """An error that already names its component."""


def _prepare(node: Node, pre: str, dt_ms: float, seed: int, nodes: dict[str, Node], parent_on: bool) -> None:
    mechanism = node.mechanism = node.mechanism.model_copy()
    if isinstance(mechanism, Flow):
        node.links = {"V": f"cells.{node.cell}.V", "V_pre": f"cells.{pre}.V"}
        if not parent_on:
            mechanism.on = False
    if type(mechanism).step is not Mechanism.step:
        nodes[node.path] = node
    setup = Setup(node, pre, dt_ms, seed, nodes, mechanism.on or isinstance(mechanism, Cell))
    try:
        mechanism._add_children(setup)
        mechanism.prepare(setup)
    except _Located:
        raise
    except InputError as error:
        joint = "." if hasattr(error, "key") else ": "
        raise _Located(f"{node.path}{joint}{error}") from None
    if node.path not in nodes and (isinstance(mechanism, Cell) or type(mechanism).prepare is Mechanism.prepare):
        raise _Located(f"{node.path}: {type(mechanism).__name__} has no `step` method. Add one.")
    for name, column in columns(type(mechanism)).items():
        if column.role == "link" and name not in node.links:
            raise _Located(f"{node.path}: `prepare` leaves '{name}' unlinked. Call setup.link('{name}', ...).")
