"""Reading a session file back."""

import functools
import hashlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from clampkit.core.config.documents import existing_file
from clampkit.core.errors import InputError
from clampkit.core.recording.layout import FORMAT, FORMAT_VERSION, episode_path, journal_path, run_path
from clampkit.core.recording.traces import Traces

ReadDataset = Callable[[str, int, int], Any]


@dataclass(frozen=True)
class LogEntry:
    """An edit, a note or an amplifier's change. `sample` is the first that it affects, from the start of the run."""

    sample: int
    kind: str
    path: str
    value: Any


@dataclass(frozen=True)
class SavedRun:
    """A run as the session file holds it. `status` is running, finished, aborted or failed."""

    number: int
    module: str
    status: str
    message: str
    started: str
    seed: int
    rate_hz: float
    results: dict[str, Any] = field(repr=False)
    timing: dict[str, Any] = field(repr=False)
    experiment: dict[str, Any] = field(repr=False)
    rig: dict[str, Any] | None = field(repr=False)
    amplifiers: dict[str, Any] = field(repr=False)
    log: list[LogEntry] = field(repr=False)
    episodes: list[Traces] = field(repr=False)


@dataclass(frozen=True)
class SavedSession:
    """A session file's runs, and its notes as (time, text). The file is open only while a trace is read."""

    path: Path
    runs: list[SavedRun]
    notes: list[tuple[str, str]]


def read_session(path: str | os.PathLike[str]) -> SavedSession:
    """Open a session file."""
    full = existing_file(Path(path), Path.cwd())
    with open_session_file(full) as file:
        try:
            described = [describe_run(file, number) for number in sorted(map(int, file["runs"]))]
            notes = _notes(file)
        except (KeyError, OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"{full} is damaged: {error}. Try: clampkit recover {full.name}") from None
    return SavedSession(full, [saved_run(run, functools.partial(read_dataset, full)) for run in described], notes)


def read_dataset(path: Path, name: str, start: int, stop: int) -> Any:
    with open_session_file(path) as file:
        return file[name][start:stop]


class Contents(NamedTuple):
    starts_ms: dict[int, list[float]]
    """For each run, when its episodes began."""
    notes: list[tuple[str, str]]


def contents_of(file: Any) -> Contents:
    starts_ms = {
        int(number): [float(run["episodes"][name].attrs["start_ms"]) for name in sorted(run["episodes"], key=int)]
        for number, run in file["runs"].items()
    }
    return Contents(starts_ms, _notes(file))


def _notes(file: Any) -> list[tuple[str, str]]:
    return [(time.decode(), text.decode()) for time, text in file["notes"][()]]


def stored_inputs(path: Path, run: int) -> Iterator[tuple[str, bytes | Path | None]]:
    """Each file that a run read, with its bytes. One too large to be stored comes as its path, if it is unchanged."""
    with open_session_file(path) as file:
        for name, digest, _ in file[run_path(run)]["inputs"][()]:
            original = Path(name.decode())
            if digest and digest.decode() in file["inputs"]:
                yield name.decode(), file["inputs"][digest.decode()][()].tobytes()
            else:
                yield name.decode(), original if _digest(original) == digest.decode() else None


def rewritten_inputs(path: Path, run: int) -> list[str]:
    """The files of which a run read more than one version."""
    with open_session_file(path) as file:
        names = [name for name, _ in {(name, digest) for name, digest, _ in file[run_path(run)]["inputs"][()]}]
    return sorted({name.decode() for name in names if names.count(name) > 1})


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def open_session_file(path: Path) -> Any:
    import h5py  # slow to import, and a client that only commands a session never needs it

    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if "unable to lock" in str(error).lower():
            raise InputError(
                f"{path} is being written by a session. Close that first. The commands can read along with a session "
                "that has a name, as from `clampkit session start`."
            ) from None
        fix = f"Run: clampkit recover {path.name}" if journal_path(path).exists() else "Choose a Clampkit session file."
        raise InputError(f"{path} is not a readable HDF5 file ({error}). {fix}") from None
    kind, version = str(file.attrs.get("format")), file.attrs.get("format_version", 0)
    if kind != FORMAT or version > FORMAT_VERSION:
        file.close()
        if kind != FORMAT:
            raise InputError(f"{path} was not written by Clampkit. Choose a session file.")
        raise InputError(f"{path} has format version {version}, from a later Clampkit. Update Clampkit to read it.")
    return file


def describe_run(file: Any, number: int) -> dict[str, Any]:
    """Everything about a run but its samples, as plain data that can cross a socket."""
    group = file[run_path(number)]
    described: dict[str, Any] = {
        "number": number,
        "seed": int(group.attrs["seed"]),
        "rate_hz": float(group.attrs["rate_hz"]),
    }
    described |= {name: group.attrs[name] for name in ("module", "status", "message", "started")}
    for name in ("results", "timing", "experiment", "rig", "amplifiers"):
        described[name] = json.loads(group[name][()]) if name in group else {}
    log = [
        (int(sample), kind.decode(), path.decode(), json.loads(value)) for sample, kind, path, value in group["log"][()]
    ]
    described["log"] = sorted(log, key=lambda line: line[0])
    episodes = sorted(map(int, group["episodes"]))
    described["episodes"] = [_describe_episode(file[episode_path(number, episode)]) for episode in episodes]
    return described


def _describe_episode(group: Any) -> dict[str, Any]:
    units, lengths, rates_hz = {}, [], []

    def visit(name: str, item: Any) -> None:
        if "units" in item.attrs:
            units[name] = item.attrs["units"]
            lengths.append(item.shape[0])
            rates_hz.append(float(item.attrs["rate_hz"]))

    group.visititems(visit)
    return {
        "path": group.name,
        "units": units,
        "samples": min(lengths, default=0),
        "rate_hz": rates_hz[0] if rates_hz else float(group.parent.parent.attrs["rate_hz"]),
        "first_sample": int(group.attrs["first_sample"]),
        "label": group.attrs["label"],
        "complete": bool(group.attrs["complete"]),
    }


def saved_run(described: dict[str, Any], read: ReadDataset) -> SavedRun:
    def traces(path: str, **episode: Any) -> Traces:
        return Traces(lambda name, start, stop: read(f"{path}/{name}", start, stop), **episode)

    log = [LogEntry(*line) for line in described["log"]]
    fields: dict[str, Any] = {"log": log, "episodes": [traces(**episode) for episode in described["episodes"]]}
    return SavedRun(**described | fields)
