"""The middle of the control window, where the modules' panels dock."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QByteArray, Qt
from PyQt5.QtWidgets import QApplication, QDockWidget, QMainWindow, QTabWidget, QWidget

from clampkit.core import InputError
from clampkit.core.config import documents
from clampkit.core.errors import suggest
from clampkit.gui.dialogs import ask
from clampkit.gui.draft import Draft, free_name
from clampkit.gui.inspector import Inspector
from clampkit.gui.panels.module import ModulePanel
from clampkit.gui.panels.welcome import WelcomePanel
from clampkit.gui.preferences import Preferences, RememberedPanel
from clampkit.modules.experiments.single_cell import default_cells

_AREA = Qt.DockWidgetArea.TopDockWidgetArea


class ModuleDock(QDockWidget):
    """Closing it unloads its module."""

    def __init__(self, panel: ModulePanel, closed: Callable[["ModuleDock"], Any]) -> None:
        super().__init__()
        self.panel, self._closed, self._may_close = panel, closed, False
        self.setWidget(panel)
        panel.draft.changed.connect(self._name)
        panel.runner.updated.connect(self._name)
        self._name()

    def closeEvent(self, event: Any) -> None:
        def close_anyway() -> None:
            self._may_close = True
            self.close()

        costs = ["ends its run"] * self.panel.runner.busy + ["discards its unsaved changes"] * self.panel.unsaved()
        if costs and not self._may_close:
            event.ignore()
            ask(self, f"Closing {self.panel.title.rstrip(' *')} {' and '.join(costs)}.", {"Close it": close_anyway})
        else:
            self._closed(self)

    def _name(self) -> None:
        self.setWindowTitle("▶ " * self.panel.runner.busy + self.panel.title.replace("&", "&&"))


class Workspace(QMainWindow):
    def __init__(
        self,
        preferences: Preferences,
        new_panel: Callable[[Draft], ModulePanel],
        inspector: Inspector,
        channels: Callable[[], list[str]],
        open_example: Callable[[str], Any],
    ) -> None:
        super().__init__()
        self._preferences, self._new_panel, self._inspector, self._channels = (
            preferences,
            new_panel,
            inspector,
            channels,
        )
        self.docks: list[ModuleDock] = []
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockNestingEnabled(True)
        self.setDocumentMode(True)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        self.examples, self.examples_dock = WelcomePanel(open_example), QDockWidget("Examples")
        self.examples_dock.setObjectName("Examples")
        self.examples_dock.setWidget(self.examples)
        self.examples.setEnabled(False)  # until the plugins are known
        self.addDockWidget(_AREA, self.examples_dock)

    def panels(self) -> list[ModulePanel]:
        return [dock.panel for dock in self.docks]

    def current(self) -> ModulePanel | None:
        """The one with the keyboard, or else the only one on show."""
        shown = [panel for panel in self.panels() if not panel.visibleRegion().isEmpty()]
        focus: QWidget | None = QApplication.focusWidget()
        focused = [panel for panel in shown if focus and panel.isAncestorOf(focus)]
        return (focused or shown)[0] if focused or len(shown) == 1 else None

    def load(self, module: str) -> ModulePanel:
        """With the settings that it last had, on the rig's first channel."""
        last = self._preferences.last_used.get(module, RememberedPanel({}, str(Path.cwd())))
        table = {"module": module, "settings": last.table or ({"saved": "steps"} if module == "vclamp" else {})}
        if self._inspector.catalogue.plugins["module"][module].drives and (channels := self._channels()):
            table["cells"] = default_cells(channels)
        return self._add(Draft(table, Path(last.folder)))

    def open(self, source: str | Path) -> ModulePanel:
        """A file that is already open comes forward, unless it has changed on disk."""
        document = documents.load(source, "experiment")
        for panel in self.panels():
            if panel.draft.file == Path(document.source) and panel.draft.saved == document.table:
                self.bring_forward(panel)
                return panel
        return self._add(Draft(document.table, Path(document.folder), Path(document.source)))

    def bring_forward(self, panel: ModulePanel) -> None:
        dock = next(dock for dock in self.docks if dock.panel is panel)
        dock.show()
        dock.raise_()

    def restore(self, tell: Callable[[str], Any]) -> None:
        for kept in self._preferences.panels:
            draft = Draft(kept.table, Path(kept.folder), Path(kept.file) if kept.file else None)
            draft.saved = kept.saved
            if draft.file and draft.table == draft.saved:
                with contextlib.suppress(InputError):
                    draft.table = draft.saved = documents.read_toml(draft.file)
            try:
                self._add(draft, kept.dock)
            except InputError as error:
                tell(f"A panel could not be restored: {error}")
        self.restoreState(QByteArray(self._preferences.module_layout))
        self.examples.setEnabled(True)

    def remember(self) -> None:
        for script in filter(None, (panel.script for panel in self.panels())):
            script.commit()
        self._preferences.module_layout, self._preferences.panels = self.saveState().data(), []
        for dock in self.docks:
            draft = dock.panel.draft
            self._remember_settings(dock.panel)
            self._preferences.panels.append(
                RememberedPanel(draft.table, str(draft.folder), str(draft.file or ""), dock.objectName(), draft.saved)
            )

    def _remember_settings(self, panel: ModulePanel) -> None:
        """Not a file's: they belong to its cells."""
        if panel.draft.file is None:
            settings = {
                key: value for key, value in panel.draft.get(("settings",), {}).items() if key not in ("cell", "record")
            }
            self._preferences.last_used[panel.module_type] = RememberedPanel(settings, str(panel.draft.folder))

    def _add(self, draft: Draft, name: str = "") -> ModulePanel:
        module, known = str(draft.get(("module",), "network")), self._inspector.catalogue.choices("module")
        if module not in known:
            raise InputError(
                f"{draft.file or 'the experiment'}: module: there is no '{module}'. {suggest(module, known)}"
            )
        dock = ModuleDock(self._new_panel(draft), self._remove)
        dock.setObjectName(name or free_name("module", [each.objectName() for each in self.docks]))
        beside = [each for each in (self.examples_dock, *self.docks) if not each.isFloating() and not each.isHidden()]
        self.addDockWidget(_AREA, dock)
        if beside:
            self.tabifyDockWidget(beside[-1], dock)
        self.docks.append(dock)
        self.bring_forward(dock.panel)
        return dock.panel

    def _remove(self, dock: ModuleDock) -> None:
        self._remember_settings(dock.panel)
        self.docks.remove(dock)
        dock.panel.release()
        self.removeDockWidget(dock)
        dock.deleteLater()
        if not self.docks:
            self.examples_dock.show()
