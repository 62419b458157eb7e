"""The shipped examples, one click each."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtWidgets import QFrame, QGridLayout, QScrollArea, QWidget

from clampkit.core.config import documents
from clampkit.core.config.text import read_text
from clampkit.gui.widgets import button, column, label


def first_comments(kind: str) -> dict[str, str]:
    """What each shipped experiment or rig says of itself."""
    return {name: read_text(path).partition("\n")[0].lstrip("# ") for name, path in documents.shipped(kind).items()}


class WelcomePanel(QScrollArea):
    def __init__(self, open_example: Callable[[str], Any]) -> None:
        super().__init__()
        grid, self.buttons = QGridLayout(), {}
        grid.setColumnStretch(1, 1)
        grid.setHorizontalSpacing(12)
        for index, (name, comment) in enumerate(
            sorted(first_comments("experiment").items(), key=lambda item: item[0] != "demo")
        ):
            self.buttons[name] = button(name, lambda name=name: open_example(name))  # type: ignore[misc]
            grid.addWidget(self.buttons[name], index, 0)
            grid.addWidget(label(comment, wrap=True), index, 1)
        advice = "Open one and press Start. For your own experiment, load a module from the Modules menu."
        page: QWidget = column(label("Examples", "heading"), label(advice, "hint", wrap=True), grid, None, margin=14)
        self.setWidget(page)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
