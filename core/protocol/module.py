"""The base class of experiment modules."""

from collections.abc import Sequence
from typing import Any, ClassVar

from clampkit.core.config.display import Chart
from clampkit.core.config.registry import Plugin
from clampkit.core.protocol.protocol import Protocol


class Module(Plugin, kind="module"):
    """An experiment module. Its parameters are the experiment file's `[settings]`."""

    drives: ClassVar[bool] = True  # False for one that only watches: it needs no lease, and injects nothing
    charts: ClassVar[Sequence[Chart]] = ()

    def adjust(self, experiment: dict[str, Any], channels: Sequence[str]) -> None:
        """Before the experiment is checked: fill in what this module decides, such as the rate or default cells.

        `experiment` is the file as plain data, and `channels` are the rig's.
        """

    def settings_to_end_after(self, duration_ms: float) -> dict[str, Any]:
        """If these settings give a run with no end of its own: those that would end it after about this long."""
        return {}

    def run(self, protocol: Protocol) -> None:
        """Ask for episodes, and put what they show in `protocol.results`."""
        raise NotImplementedError
