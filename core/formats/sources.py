"""The kinds of file that a waveform can come from."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from clampkit.core.errors import InputError
from clampkit.core.formats.delimited import read_table
from clampkit.core.formats.waveforms import Stored
from clampkit.core.recording.reader import read_session


def channels_in(path: Path, sweep: int, run: int, interval_given: bool) -> list[Stored]:
    """Files are known by their first bytes, since Axon's and Neurosim's both end in .dat."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check its permissions.") from None
    if head[:4] in (b"ABF ", b"ABF2") or path.suffix.lower() == ".abf":
        return _abf(path, sweep)
    if head.startswith(b"\x89HDF"):
        return _session(path, sweep, run)
    if head[2:9] == b"(C) CED" or path.suffix.lower() in (".smr", ".smrx"):
        return _spike2(path, sweep)
    _check_number("sweep", sweep, 1)
    return _text(path, interval_given)


def _check_number(kind: str, number: int, count: int) -> None:
    if number > count:
        raise InputError(f"there is no {kind} {number}; the file has {count}. Choose from 1 to {count}.")


def _abf(path: Path, sweep: int) -> list[Stored]:
    import pyabf

    try:
        abf = pyabf.ABF(str(path))
    except Exception as error:
        raise InputError(f"it cannot be read as ABF ({error}). Check that it opens in Clampfit.") from None
    _check_number("sweep", sweep, abf.sweepCount)

    def read(index: int) -> Any:
        abf.setSweep(sweep - 1, index)
        return abf.sweepY

    return [
        Stored(name, unit, functools.partial(read, index), 1e3 * abf.dataSecPerPoint)
        for index, (name, unit) in enumerate(zip(abf.adcNames, abf.adcUnits, strict=True))
    ]


def _session(path: Path, sweep: int, run: int) -> list[Stored]:
    runs = {saved.number: saved for saved in read_session(path).runs}
    if run not in runs:
        raise InputError(f"there is no run {run}. Choose from: {', '.join(map(str, runs)) or 'none'}.")
    _check_number("sweep", sweep, len(runs[run].episodes))
    traces = runs[run].episodes[sweep - 1]
    interval_ms, time_ms = (None, traces["time"]) if "time" in traces else (1e3 / traces.rate_hz, None)
    names = sorted((name for name in traces if name != "time"), key=lambda name: name.count("/"))
    return [
        Stored(name, traces.units[name] or "1/1", functools.partial(traces.read, name), interval_ms, time_ms)
        for name in names
    ]


def _spike2(path: Path, sweep: int) -> list[Stored]:
    try:
        from neo.rawio import Spike2RawIO
    except ImportError:
        raise InputError('Spike2 files need neo. In Clampkit\'s folder, run: pip install ".[spike2]"') from None
    try:
        file = Spike2RawIO(str(path), try_signal_grouping=False)  # then each channel is a stream of its own
        file.parse_header()
    except Exception as error:
        raise InputError(f"it cannot be read as a 32-bit Spike2 file ({error}). Export it as .smr.") from None
    _check_number("sweep", sweep, file.segment_count(0))

    def read(index: int) -> Any:
        raw = file.get_analogsignal_chunk(0, sweep - 1, stream_index=index)
        return file.rescale_signal_raw_to_float(raw, "float64", stream_index=index)[:, 0]

    units = {"volt": "V", "volts": "V", "mvolt": "mV"}  # Spike2's unit is free text
    return [
        Stored(
            str(channel["name"]),
            units.get(channel["units"].strip().lower(), str(channel["units"]).strip()),
            functools.partial(read, index),
            1e3 / float(channel["sampling_rate"]),
        )
        for index, channel in enumerate(file.header["signal_channels"])
    ]


def _text(path: Path, interval_given: bool) -> list[Stored]:
    table = read_table(path)
    values, columns = table.values, range(table.values.shape[1])
    time_column, time_ms = None, None
    if len(columns) > 1 and table.names:
        time_column = next((column for column in columns if table.is_time(column)), None)
    elif len(columns) > 1 and not interval_given:
        time_column = 0
    elif len(columns) > 1 and (np.diff(values[:, 0]) > 0).all():
        raise InputError('its first column could be times or a ramp. Add a header row, such as "time" and "V".')
    if time_column is not None:
        time_ms = table.in_ms(values[:, time_column], "ms", time_column)
        if not (rising := np.diff(time_ms) > 0).all():
            fix = "Correct it or, if that column is no time, give an interval."
            table.refuse(int(np.argmin(rising)) + 1, f"the time does not increase. {fix}")
    names = table.names or [f"column {column + 1}" for column in columns]
    return [
        Stored(names[column], table.unit(column), functools.partial(values.take, column, axis=1), None, time_ms)
        for column in columns
        if column != time_column
    ]
