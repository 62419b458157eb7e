"""Offering to recover what a crash has left unfinished."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtWidgets import QWidget

from clampkit.core.recording import unfinished
from clampkit.gui.children import command_output
from clampkit.gui.dialogs import ask
from clampkit.gui.worker import Worker


def offer_recovery(window: QWidget, tell: Callable[[str], None]) -> Worker:
    """Close the result with the window."""

    def offer(files: list[Path]) -> None:
        if files:
            question = "A crash has left these unfinished:\n" + "\n".join(map(str, files))
            ask(
                window,
                question,
                {
                    "Recover": lambda: worker.submit(
                        lambda: "".join(command_output("recover", file) for file in files).strip(), tell
                    )
                },
            )

    worker = Worker(tell)
    worker.submit(unfinished.abandoned, offer)
    return worker
