"""What every window's process sets up."""

import signal
import sys
import traceback
from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import Qt, QTimer
from PyQt5.QtWidgets import QApplication, QWidget

from clampkit.core.errors import explain

_STYLE = """
QDockWidget::title { background: #dde3ea; padding: 3px 6px; }
QLabel[role="error"] { color: #b3261e; }
QLabel[role="hint"] { color: #55606b; }
QLabel[role="heading"] { font-size: 15pt; font-weight: 600; }
QLabel[role="alarm"] { background: #b3261e; color: white; font-weight: 600; padding: 4px 8px; border-radius: 3px; }
QLabel[role="notice"] { background: #fff3cd; color: #4d3b00; padding: 4px 8px; border-radius: 3px; }
QLineEdit[state="typing"] { border: 1px solid #c99a00; background: #fff8dc; padding: 2px; }
QLineEdit[state="invalid"] { border: 1px solid #b3261e; background: #fdecea; padding: 2px; }
QPushButton[role="stop"] { background: #c62828; color: white; font-weight: 700; font-size: 12pt; padding: 5px 22px;
    border: none; border-radius: 4px; }
QPushButton[role="stop"]:pressed { background: #7f1212; }
QPushButton[role="start"]:enabled { background: #2e7d32; color: white; font-weight: 600; }
QToolButton[role="group"] { border: none; font-weight: 600; }
"""


def dress(application: QApplication) -> None:
    import pyqtgraph

    application.setApplicationName("Clampkit")
    application.setStyle("Fusion")
    application.setPalette(application.style().standardPalette())
    application.setStyleSheet(_STYLE)
    pyqtgraph.setConfigOptions(background="w", foreground="#333", antialias=False)


def new_application() -> QApplication:
    from pyqtgraph.util.garbage_collector import GarbageCollector

    QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    application = QApplication(sys.argv[:1])
    dress(application)
    # A collection that started on a worker thread would destroy widgets there.
    application.setProperty("collector", GarbageCollector())
    return application


def show_until_closed(application: QApplication, window: QWidget, tell: Callable[[str], None]) -> None:
    """Unplanned errors go to `tell`, where PyQt would abort. A signal ends the application."""

    def on_error(_kind: Any, error: BaseException, _traceback: Any) -> None:
        traceback.print_exception(error)
        tell(f"Something went wrong in this window; runs and their data are not affected. {explain(error)}")

    sys.excepthook = on_error
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda *_: application.exit())
    wake = QTimer(window)  # Python sees a signal only while it runs
    wake.timeout.connect(lambda: None)
    wake.start(100)
    window.show()
    application.exec()
