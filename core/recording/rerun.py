"""A stored run as an experiment and a rig again."""

from pathlib import Path, PureWindowsPath
from typing import Any

from clampkit.core.config.attachments import with_replaced
from clampkit.core.errors import InputError
from clampkit.core.recording.reader import SavedRun, stored_inputs


def live_edits(run: SavedRun) -> tuple[list[dict[str, Any]], str]:
    """Its live edits as an experiment's `edits`, or none and the reason: a later edit can depend on an earlier one."""
    spans = [(each.first_sample, each.samples, each.rate_hz) for each in run.episodes]
    if not spans and run.module == "network" and run.experiment["settings"]["repeats"] == 1:
        spans = [(0, run.timing.get("ticks", 0), run.rate_hz)]
    edits: dict[int, dict[str, Any]] = {}
    for entry in (entry for entry in run.log if entry.kind == "edit"):
        if run.experiment["free_running"]:
            return [], "a free-running loop has no fixed sample times"
        if not spans:
            return [], "without its traces, the file does not say when each episode began"
        if entry.value is None or isinstance(entry.value, dict) or entry.path.endswith(".type"):
            return [], f"{entry.path} was added, removed or replaced"
        for number, (first, samples, rate_hz) in enumerate(spans, 1):
            if first <= entry.sample < first + samples:
                moment = {"episode": number, "time": (entry.sample - first) * 1e3 / rate_hz, "changes": {}}
                edits.setdefault(entry.sample, moment)["changes"][entry.path] = entry.value
                break
        else:
            return [], f"{entry.path} was changed between episodes"
    return list(edits.values()), ""


def restore(file: Path, run: SavedRun, folder: Path, edits: list[dict[str, Any]]) -> dict[str, Any]:
    """The experiment with its rig. The files that it read are written into `folder`, and it names those copies."""
    if "imported" in run.experiment:
        raise InputError(f"{file}: run {run.number} was imported, and has no experiment. Choose another.")
    copies: dict[str, str] = {}
    for count, (original, content) in enumerate(stored_inputs(file, run.number)):
        if content is None:
            raise InputError(
                f"{file} has no copy of {original}, which is gone or has changed. Put the original back in its place."
            )
        if isinstance(content, bytes):
            name = PureWindowsPath(original).name.strip(".")  # of either system's paths
            copy = folder / f"{count}-{name.replace(':', '_')}"
            copy.write_bytes(content)
            copies.setdefault(original, str(copy))
    added = {"rig": run.rig, "edits": [*edits, *run.experiment.get("edits", [])]}
    restored: dict[str, Any] = with_replaced(run.experiment | added, copies)
    return restored
