"""One channel of one sweep from a recording, in the unit that is asked for."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from clampkit.core.config.units import convert
from clampkit.core.errors import InputError, suggest
from clampkit.core.recording.traces import Array


@dataclass(frozen=True)
class Waveform:
    samples: Array
    interval_ms: float


@dataclass(frozen=True)
class Stored:
    """A channel as its file has it. An empty unit means that the file does not say."""

    name: str
    unit: str
    read: Callable[[], Any]
    interval_ms: float | None = None
    time_ms: Any = None


def read_waveform(
    path: Path,
    unit: str,
    *,
    sweep: int = 1,
    channel: int | str | None = None,
    run: int = 1,
    interval_ms: float | None = None,
) -> Waveform:
    """Evenly spaced samples in `unit`. A channel in another kind of unit is refused. Numbers count from 1."""
    status = path.stat()
    return _read(path, (status.st_mtime_ns, status.st_size), unit, sweep, channel, run, interval_ms)


@functools.lru_cache(maxsize=16)  # every edit of a component prepares it again
def _read(
    path: Path, _version: object, unit: str, sweep: int, channel: int | str | None, run: int, interval_ms: float | None
) -> Waveform:
    from clampkit.core.formats.sources import channels_in

    try:
        stored = _choose(channels_in(path, sweep, run, interval_given=interval_ms is not None), channel, unit)
        samples = np.array(stored.read(), np.float64) * (convert(f"1 {stored.unit}", unit) if stored.unit else 1)
        if not len(samples):
            raise InputError(f"'{stored.name}' has no samples. Choose another sweep or channel.")
        if not np.isfinite(samples).all():
            raise InputError(
                f"sample {np.argmin(np.isfinite(samples)) + 1} of '{stored.name}' is not finite. Correct it."
            )
        if interval_ms or stored.interval_ms:
            return Waveform(samples, interval_ms or stored.interval_ms or 0)
        if stored.time_ms is None or len(samples) < 2:
            raise InputError('it gives no sample times. Add an interval, such as interval = "0.1 ms".')
        return _evenly(stored.time_ms, samples)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _choose(channels: list[Stored], wanted: int | str | None, unit: str) -> Stored:
    names = [stored.name for stored in channels]
    if isinstance(wanted, str) and wanted not in names:
        raise InputError(f"there is no channel '{wanted}'. {suggest(wanted, names)}")
    if isinstance(wanted, int) and not 1 <= wanted <= len(channels):
        raise InputError(f"there is no channel {wanted}. Choose from 1 to {len(channels)}.")
    if wanted is not None:
        channels = [channels[names.index(wanted) if isinstance(wanted, str) else wanted - 1]]
    for stored in channels:
        try:
            convert(f"1 {stored.unit}", unit)
        except InputError:
            continue
        return stored
    found = ", ".join(f"'{stored.name}' is in {stored.unit}" for stored in channels) or "it has no channel"
    raise InputError(f"{found}, but {unit} is needed here. Choose another channel or file.")


def _evenly(time_ms: Any, samples: Any) -> Waveform:
    steps = np.diff(time_ms)
    mean_ms = float(steps.mean())
    # Times printed with few digits are uneven only by their rounding.
    if np.abs(time_ms - time_ms[0] - mean_ms * np.arange(len(samples))).max() <= 0.25 * mean_ms:
        return Waveform(samples, mean_ms)
    step_ms = max(float(np.median(steps)) / 4, mean_ms / 100)
    grid = time_ms[0] + step_ms * np.arange(round((time_ms[-1] - time_ms[0]) / step_ms) + 1)
    return Waveform(np.interp(grid, time_ms, samples), step_ms)
