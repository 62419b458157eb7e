"""The base class of experiment modules."""

from typing import ClassVar

from clampkit.core.config.registry import Plugin
from clampkit.core.protocol.protocol import Protocol


class Module(Plugin, kind="module"):
    """An experiment module. Its parameters are the experiment file's `[settings]`."""

    drives: ClassVar[bool] = True  # False for one that only watches: it needs no lease, and injects nothing

    def run(self, protocol: Protocol) -> None:
        """Ask for episodes, and put what they show in `protocol.results`."""
        raise NotImplementedError
