"""`clampkit recover`, and the offer of it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from clampkit.core import ClampkitError
from clampkit.core.recording import unfinished


def recover(
    file: Annotated[Path, typer.Argument(help="A session file that was not closed.")],
    out: Annotated[Path | None, typer.Option(help="Write here, as when its own disk is full.")] = None,
) -> None:
    """Make a session file whole after a crash, and say what was lost."""
    from clampkit.core.recording import recovery

    print(recovery.recover(file, out).account())


def offer(may_ask: bool) -> None:
    """Before a session starts. Whatever comes of it, the session does start."""
    for file in unfinished.abandoned():
        print(f"{file} was left unfinished by a crash.", file=sys.stderr)
        at_a_terminal = may_ask and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
        if not (at_a_terminal and typer.confirm("Recover it now?", default=True, err=True)):
            print(f'To make it whole, run: clampkit recover "{file}"', file=sys.stderr)
            continue
        try:
            recover(file)
        except ClampkitError as error:
            print(f"It could not be recovered: {error}", file=sys.stderr)
