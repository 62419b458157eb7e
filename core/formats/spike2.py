"""The waveform channels of CED's 32-bit Spike2 files, through neo."""

import functools
from pathlib import Path
from typing import Any

from clampkit.core.errors import InputError
from clampkit.core.recording.contents import RecordedRun, Recording, distinct
from clampkit.core.recording.traces import Traces

_UNITS = {"volt": "V", "volts": "V", "mvolt": "mV"}  # Spike2's unit is free text


def open_spike2(path: Path) -> Recording:
    try:
        from neo.rawio import Spike2RawIO
    except ImportError:
        raise InputError('Spike2 files need neo. In Clampkit\'s folder, run: pip install ".[spike2]"') from None
    try:
        file = Spike2RawIO(str(path), try_signal_grouping=False)  # then each channel is a stream of its own
        file.parse_header()
        return _describe(path, file)
    except Exception as error:
        raise InputError(f"it cannot be read as a 32-bit Spike2 file ({error}). Export it as .smr.") from None


def _describe(path: Path, file: Any) -> Recording:
    """A sweep has one rate, so channels at different rates become runs of their own."""
    channels = file.header["signal_channels"]
    names = distinct([str(channel["name"]).replace("/", "_") for channel in channels])
    units = [_UNITS.get(str(channel["units"]).strip().lower(), str(channel["units"]).strip()) for channel in channels]
    rates_hz = [float(channel["sampling_rate"]) for channel in channels]

    def read(segment: int, name: str, start: int, stop: int) -> Any:
        if start == stop:
            return []
        raw = file.get_analogsignal_chunk(0, segment, start, stop, stream_index=names.index(name))
        return file.rescale_signal_raw_to_float(raw, "float64", stream_index=names.index(name))[:, 0]

    runs, segments = [], range(file.segment_count(0))
    for number, rate_hz in enumerate(dict.fromkeys(rates_hz), 1):
        group = [index for index, rate in enumerate(rates_hz) if rate == rate_hz]
        sweeps = [
            Traces(
                functools.partial(read, segment),
                {names[index]: units[index] for index in group},
                rate_hz,
                min(int(file.get_signal_size(0, segment, index)) for index in group),
                label=f"{rate_hz:g} Hz" if len(group) < len(names) else "",
            )
            for segment in segments
        ]
        starts_ms = [1e3 * float(file.get_signal_t_start(0, segment, group[0])) for segment in segments]
        runs.append(RecordedRun(sweeps, number, starts_ms=starts_ms))
    return Recording(path, "Spike2", runs, {"channels": names})
