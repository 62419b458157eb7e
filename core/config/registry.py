"""Finding plugins: those that ship, those that are installed, and the files in the lab's folders."""

import functools
import hashlib
import importlib
import pkgutil
import sys
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from clampkit.core.config.display import Curve
from clampkit.core.config.folders import plugin_folders
from clampkit.core.config.params import BadKey, Params
from clampkit.core.errors import InputError, explain, suggest


class Plugin(Params):
    """A class that users pick by name: `class Leak(Current, name="leak")` answers to `type = "leak"`."""

    plugin_kind: ClassVar[str] = ""
    plugin_name: ClassVar[str] = ""
    _starts_kind: ClassVar[bool] = False

    def __init_subclass__(cls, name: str = "", kind: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.plugin_name, cls._starts_kind = name, bool(kind)
        cls.plugin_kind = kind or cls.plugin_kind

    def curves(self) -> list[Curve]:
        """What to draw beside its form, as a preview of these parameters."""
        return []

    @classmethod
    def _from_table(cls, data: Any, handler: Any, context: dict[str, Any]) -> Any:
        if not cls._starts_kind:
            return super()._from_table(data, handler, context)
        if not isinstance(data, str | Mapping):
            raise InputError(f"expected a table with the type of {cls.plugin_kind} in it, not {data!r}.")
        registry: Registry = context.get("registry") or Registry()
        table = {"type": data} if isinstance(data, str) else dict(data)
        if "type" not in table:
            raise BadKey("type", f"this key is required. {suggest('', registry.names(cls.plugin_kind))}")
        try:
            chosen = registry.find(cls.plugin_kind, str(table.pop("type")))
        except InputError as error:
            raise error if isinstance(data, str) else BadKey("type", str(error)) from None
        return chosen.model_validate(table, context=context)

    def _table(self) -> dict[str, Any]:
        return {"type": self.plugin_name, **super()._table()}


class Registry:
    """The plugins as they are on disk now. A broken one is listed in `problems`, and the rest load."""

    def __init__(self) -> None:
        self.plugins: dict[tuple[str, str], type[Plugin]] = {}
        self.problems: list[str] = []
        for module_name in _entry_points():
            self._add_installed(module_name)
        for folder in plugin_folders():
            for path in sorted(folder.glob("[!_.]*.py")):
                if not path.name.startswith("test_") and path.name != "conftest.py":
                    self._add(functools.partial(_import_file, path), str(path))

    def names(self, kind: str) -> list[str]:
        return sorted(name for plugin_kind, name in self.plugins if plugin_kind == kind)

    def find(self, kind: str, name: str) -> type[Plugin]:
        if (kind, name) not in self.plugins:
            broken = "".join(f"\nA plugin failed to load: {problem}" for problem in self.problems)
            raise InputError(f"unknown {kind} '{name}'. {suggest(name, self.names(kind))}{broken}")
        return self.plugins[kind, name]

    def _add_installed(self, module_name: str) -> None:
        module = self._add(functools.partial(importlib.import_module, module_name), module_name)
        for inner in pkgutil.iter_modules(getattr(module, "__path__", [])):
            if not inner.name.startswith(("_", "test_")) and inner.name != "tests":
                self._add_installed(f"{module_name}.{inner.name}")

    def _add(self, load: Callable[[], ModuleType], label: str) -> ModuleType | None:
        try:
            module = load()
        except (Exception, SystemExit) as error:
            reason = explain(error)
            self.problems.append(reason if label in reason else f"{label}: {reason}")
            return None
        for item in vars(module).values():
            defined_here = isinstance(item, type) and item.__module__ == module.__name__
            if defined_here and issubclass(item, Plugin) and item.plugin_name:
                first = self.plugins.setdefault((item.plugin_kind, item.plugin_name), item)
                if first is not item:
                    self.problems.append(
                        f"{origin(item)}: the {item.plugin_kind} name '{item.plugin_name}' is taken by "
                        f"{origin(first)}. Give it another name."
                    )
        return module


def origin(plugin: type) -> str:
    """The file of a lab's plugin, or the module of an installed one."""
    module = sys.modules[plugin.__module__]
    return module.__name__ if module.__spec__ else str(module.__file__)


@functools.cache
def _entry_points() -> list[str]:
    # The built-ins go first, so that no other package can take one of their names.
    names = {point.module for point in metadata.entry_points(group="clampkit.plugins")}
    return sorted(names, key=lambda name: (not name.startswith("clampkit."), name))


def _import_file(path: Path) -> ModuleType:
    # Named by content, so that an edited file is a new module and an unchanged one is not run twice.
    source = path.read_bytes()
    name = f"clampkit_plugin_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
