"""The kinds of file that a waveform can come from."""

import functools
from pathlib import Path
from typing import Any

from clampkit.core.errors import InputError
from clampkit.core.formats.waveforms import Stored


def channels_in(path: Path, sweep: int, run: int, needs_times: bool) -> list[Stored]:
    return _abf(path, sweep)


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
