"""`clampkit examples` and `clampkit describe`."""

from typing import Annotated

import typer

from clampkit.core.config.documents import shipped


def examples() -> None:
    """List the shipped experiments and rigs."""
    for kind in ("experiment", "rig"):
        files = shipped(kind)
        print(f"{kind.capitalize()}s, in {next(iter(files.values())).parent}:")
        for name, path in files.items():
            comment = " ".join(
                line.lstrip("# ") for line in path.read_text("utf-8").split("\n\n")[0].splitlines() if line[0] == "#"
            )
            print(f"  {name:<18} {comment}")


def describe(name: Annotated[str | None, typer.Argument(help="A plugin; by default all.")] = None) -> None:
    """Print a plugin's equations and parameters, as Markdown."""
    from clampkit.cli import reference
    from clampkit.core.config.registry import Registry

    print(reference.one(Registry(), name) if name else reference.everything(Registry()), end="")
