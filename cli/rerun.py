"""`clampkit rerun`."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from clampkit.cli.run import AsJson, Fast, Out, Settings, finish, parse_settings, perform
from clampkit.core import InputError, read_session


def rerun(
    file: Annotated[Path, typer.Argument(help="A session file.")],
    run: Annotated[int | None, typer.Option(help="Which run; it is needed if there are several.")] = None,
    rig: Annotated[str | None, typer.Option(help="A TOML file or shipped rig, in place of the stored one.")] = None,
    settings: Settings = None,
    out: Out = None,
    fast: Fast = False,
    as_json: AsJson = False,
) -> None:
    """Run a stored run again, from the session file alone, into a new file."""
    from clampkit.core.recording.rerun import restore

    session = read_session(file)
    chosen = [saved for saved in session.runs if run in (None, saved.number)]
    if len(chosen) != 1:
        runs = ", ".join(f"{saved.number} ({saved.module})" for saved in session.runs)
        raise InputError(f"{file}: choose a run with --run. It holds: {runs or 'none'}.")
    (saved,) = chosen
    # Its wiring and scales are those of another day, and perhaps of another rig.
    if rig is None and saved.rig and saved.rig["daq"]["type"] != "virtual":
        raise InputError(f"{file}: run {saved.number} used a real board. Name today's rig with --rig.")
    with tempfile.TemporaryDirectory(prefix="clampkit-") as folder:
        experiment = restore(session.path, saved, Path(folder))
        if edits := sum(entry.kind in ("edit", "rig-edit") for entry in saved.log):
            print(
                f"Warning: {edits} edit(s) made during the run are not repeated. `clampkit info` lists them.",
                file=sys.stderr,
            )
        finish(*perform(experiment, rig, parse_settings(settings), out, fast), as_json)
