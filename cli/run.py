"""`clampkit run` and `clampkit demo`."""

import contextlib
import json
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from clampkit.cli import report
from clampkit.core import InputError, Run, RunError, SavedRun, Session
from clampkit.core.config.documents import Source, load_experiment, parse_value
from clampkit.core.recording.warnings import warnings_of

ExperimentName = Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped example.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help='Change a key, such as synapses.excite.g="8 nS".'),
]
Out = Annotated[Path | None, typer.Option(help="The new HDF5 file. By default it is named after the time.")]
Fast = Annotated[bool, typer.Option("--fast", help="Run a virtual rig unpaced.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def run(
    experiment: ExperimentName,
    rig: Annotated[str | None, typer.Option(help="A TOML file or shipped rig, in place of the experiment's.")] = None,
    settings: Settings = None,
    out: Out = None,
    fast: Fast = False,
    as_json: AsJson = False,
) -> None:
    """Run an experiment and save it."""
    finish(*perform(experiment, rig, parse_settings(settings), out, fast), as_json)


def demo(out: Out = None, fast: Fast = False) -> None:
    """Run a short closed-loop experiment on the virtual rig, and plot it."""
    from clampkit.cli.plot import plot_run

    print("A model pacemaker excites a virtual bullfrog neuron, which inhibits it in return.", flush=True)
    file, saved = perform("demo", None, {}, out, fast)
    finish(file, saved, as_json=False)
    print(f"Plot:  {plot_run(saved, file)}")


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return dict(map(_parse_setting, settings or []))


def _parse_setting(setting: str) -> tuple[str, Any]:
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not path:
        raise InputError(f'{setting}: write it as PATH=VALUE, such as synapses.excite.g="8 nS".')
    return path, parse_value(text)


def perform(
    experiment: Source, rig: str | None, overrides: dict[str, Any], out: Path | None, fast: bool
) -> tuple[Path, SavedRun]:
    documents = load_experiment(experiment, overrides, rig)
    with Session(out=out, fast=fast) as session:
        try:
            with report.ProgressBar() as bar:
                started = session._start(*documents)
                follow(started, bar)
        except KeyboardInterrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            session.close()
            kept = f" What was recorded is in {session.file}." if session.file.exists() else ""
            raise RunError(f"Interrupted.{kept}") from None
        return session.file, started.saved()


def follow(started: Run, bar: report.ProgressBar) -> None:
    """Until the run is in the file, however it ends. Ctrl-C aborts it."""
    with contextlib.suppress(RunError):  # reported with the rest
        try:
            started.wait(on_progress=bar.show)
            bar.complete()
        except KeyboardInterrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # a second Ctrl-C must not cut the saving short
            started.abort()
            started.wait()


def finish(file: Path, saved: SavedRun, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"file": str(file), "results": saved.results, "timing": saved.timing}))
    else:
        print(report.summary(file, saved))
    for warning in warnings_of(saved):
        print(f"Warning: {warning}", file=sys.stderr)
    if saved.status != "finished":
        reason = saved.message or "The logger ended unexpectedly."
        raise RunError(f"{reason} What was recorded is in {file}.")
