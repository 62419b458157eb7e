"""`clampkit run` and `clampkit demo`."""

import contextlib
import json
import signal
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from clampkit.cli import report
from clampkit.core import InputError, RunError, SavedRun, Session
from clampkit.core.config.documents import load_experiment

Out = Annotated[Path | None, typer.Option(help="The new HDF5 file. By default it is named after the time.")]
Fast = Annotated[bool, typer.Option("--fast", help="Run a virtual rig unpaced.")]


def run(
    experiment: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped example.")],
    rig: Annotated[str | None, typer.Option(help="A TOML file or shipped rig, in place of the experiment's.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="PATH=VALUE", help='Change a key, such as synapses.excite.g="8 nS".'),
    ] = None,
    out: Out = None,
    fast: Fast = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")] = False,
) -> None:
    """Run an experiment and save it."""
    file, saved = _perform(experiment, rig, dict(map(_parse_setting, settings or [])), out, fast)
    if as_json:
        print(json.dumps({"file": str(file), "results": saved.results, "timing": saved.timing}))
    else:
        print(report.summary(file, saved))
    _conclude(file, saved)


def demo(out: Out = None, fast: Fast = False) -> None:
    """Run a short closed-loop experiment on the virtual rig, and plot it."""
    from clampkit.cli.plot import plot_run

    print("A model pacemaker excites a virtual bullfrog neuron, which inhibits it in return.", flush=True)
    file, saved = _perform("demo", None, {}, out, fast)
    print(report.summary(file, saved))
    _conclude(file, saved)
    print(f"Plot:  {plot_run(saved, file)}")


def _parse_setting(setting: str) -> tuple[str, Any]:
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not path:
        raise InputError(f'--set {setting}: write it as PATH=VALUE, such as --set synapses.excite.g="8 nS".')
    try:
        return path, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return path, text


def _perform(
    experiment: str, rig: str | None, overrides: dict[str, Any], out: Path | None, fast: bool
) -> tuple[Path, SavedRun]:
    documents = load_experiment(experiment, overrides, rig)
    started = None
    with Session(out=out, fast=fast) as session:
        try:
            with report.ProgressBar() as bar:
                started = session._start(*documents)
                with contextlib.suppress(RunError):  # reported once the file is closed
                    started.wait(on_progress=bar.show)
                    bar.complete()
        except KeyboardInterrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not cut the saving short
            session.close()
            if started is None:
                kept = f" What was recorded is in {session.file}." if session.file.exists() else ""
                raise RunError(f"Interrupted while starting.{kept}") from None
        return session.file, started.saved()


def _conclude(file: Path, saved: SavedRun) -> None:
    for warning in report.warnings(saved):
        print(f"Warning: {warning}", file=sys.stderr)
    if saved.status != "finished":
        reason = saved.message or "The logger ended unexpectedly."
        raise RunError(f"{reason} What was recorded is in {file}.")
