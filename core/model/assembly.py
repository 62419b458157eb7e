"""Turning a cell or synapse, with everything inside it, into a flat list of nodes."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from clampkit.core.config.params import BadKey
from clampkit.core.errors import InputError
from clampkit.core.model.columns import columns
from clampkit.core.model.delay import DelayLine
from clampkit.core.model.mechanism import Cell, Flow, Mechanism, Synapse

EPISODE_TIME = "episode.time"
"""A signal to link to: ms since the episode began, or -1 in a pause."""


@dataclass(frozen=True)
class Conditions:
    """What every mechanism of a network is prepared for."""

    dt_ms: float
    seed: int
    free_running: bool = False


@dataclass
class Node:
    """One prepared mechanism, and what it is connected to."""

    path: str
    mechanism: Mechanism
    cell: str  # the cell that it belongs to, or flows into
    links: dict[str, str] = field(default_factory=dict)  # field -> signal
    exposed: dict[str, tuple[str, int, str]] = field(default_factory=dict)  # name -> buffer, index, unit
    recorded: tuple[str, ...] = ()  # signals that go wherever its cell's do
    channel: str = ""
    output: tuple[str, str] | None = None  # the spare output, and the field that drives it


class Setup:
    """What `prepare` may ask of the network around a mechanism."""

    def __init__(self, node: Node, pre: str, conditions: Conditions, parent: "Setup | None") -> None:
        self.path = node.path
        """This mechanism's dotted path, such as "cells.axon.currents.na"."""
        self.cell = node.cell
        """The name of its cell; in a synapse, of the cell that the current enters."""
        self.dt_ms = conditions.dt_ms
        """The sample period."""
        self.free_running = conditions.free_running
        """If true, steps vary, and `dt_ms` is the shortest."""
        self.parent = parent
        """The Setup of the mechanism that this one is in, if any."""
        self.mechanism = node.mechanism
        self._node, self._pre, self._conditions = node, pre, conditions
        self._root: Setup = parent._root if parent else self
        self._earlier: Mapping[str, Mechanism] = parent._earlier if parent else {}  # before the edit, by path
        self._nodes: dict[str, Node] = parent._nodes if parent else {}

    @property
    def seed(self) -> int:
        """A seed that depends only on the run's seed and on `path`."""
        digest = hashlib.sha256(f"{self._conditions.seed} {self.path}".encode()).digest()
        return int.from_bytes(digest[:8], "little", signed=True)

    @property
    def voltage(self) -> str:
        """The signal of its cell's voltage."""
        return f"cells.{self.cell}.V"

    @property
    def pre_voltage(self) -> str:
        """The signal of the presynaptic voltage, after the synapse's delay. Outside a synapse, `voltage`."""
        root, source = self._root, f"cells.{self._pre}.V"
        if not isinstance(root.mechanism, Synapse) or not root.mechanism.delay or not root.mechanism.pre:
            return source
        name = "delayed_pre" if self._pre == root._pre else "delayed_post"
        if f"{root.path}.{name}" not in self._nodes:
            root.add(name, DelayLine(source=source, delay=root.mechanism.delay))
        return f"{root.path}.{name}"

    def link(self, name: str, signal: str) -> None:
        """Feed a `link` field from a signal such as "cells.axon.V". A Buffer link points at it, to write."""
        self._node.links[name] = signal

    def add(self, name: str, part: Mechanism, *, reverse: bool = False) -> str:
        """Add a part below this mechanism, and return its path. `reverse` swaps the two cells for it."""
        cell, pre = (self._pre, self.cell) if reverse else (self.cell, self._pre)
        node = Node(f"{self.path}.{name}", part.model_copy(), cell)
        if isinstance(part, Flow) and not self.mechanism.on and not isinstance(self.mechanism, Cell):
            node.mechanism.on = False
        Setup(node, pre, self._conditions, self)._prepare()
        return node.path

    def expose(self, name: str, buffer: str, index: int, unit: str = "") -> None:
        """Let one element of a Buffer field be recorded and linked to, as `<path>.<name>`."""
        self._node.exposed[name] = (buffer, index, unit)

    def record(self, signal: str) -> None:
        """Record a signal whenever this mechanism's cell is recorded; with no cell, always."""
        self._node.recorded += (signal,)

    def use_channel(self, channel: str) -> None:
        """For a cell: take `measured` from a rig's channel, and inject the sum of its currents there."""
        self._node.channel = channel

    def use_output(self, output: str, name: str) -> None:
        """Send a field, in volts, to one of the rig's spare analog outputs."""
        self._node.output = (output, name)

    def _prepare(self) -> None:
        node, mechanism = self._node, self.mechanism
        if type(mechanism).step is not Mechanism.step:
            self._nodes[node.path] = node
        elif isinstance(mechanism, Cell) or type(mechanism).prepare is Mechanism.prepare:
            raise _Located(f"{node.path}: {type(mechanism).__name__} has no `step` method. Add one.")
        try:
            mechanism._connect(self)
            mechanism.prepare(self)
        except _Located:
            raise
        except InputError as error:
            raise _Located(f"{node.path}{'.' if isinstance(error, BadKey) else ': '}{error}") from None
        for name, column in columns(type(mechanism)).items():
            if column.role == "link" and name not in node.links:
                raise _Located(f"{node.path}: `prepare` leaves '{name}' unlinked. Call setup.link('{name}', ...).")


def assemble(
    path: str, component: Mechanism, conditions: Conditions, earlier: Mapping[str, Mechanism]
) -> dict[str, Node]:
    """The nodes of "cells.<name>" or "synapses.<name>", by path."""
    if isinstance(component, Synapse):
        cell, pre = component.post, component.pre or component.post
    else:
        cell = pre = path.removeprefix("cells.") if isinstance(component, Cell) else ""
    setup = Setup(Node(path, component.model_copy(), cell), pre, conditions, None)
    setup._earlier = earlier
    setup._prepare()
    return setup._nodes


class _Located(InputError):
    """An error that already names its component."""
