"""The one reading interface."""

import struct
from pathlib import Path

import numpy as np
import pyabf
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clampkit.core import InputError
from clampkit.core.formats.recordings import open_recording
from support import SHARED, needs_shared


@needs_shared
@pytest.mark.parametrize("name", ["File_axon_5", "model_vc_step", "17o05027_ic_ramp"])
def test_abf_pieces_and_commands_are_those_of_pyabf(name):
    file = SHARED / "recordings" / f"{name}.abf"
    abf, recording = pyabf.ABF(file), open_recording(file)
    assert recording.titles == [f"Sweep {n + 1}" for n in abf.sweepList]
    assert recording.runs[0].starts_ms == pytest.approx(1e3 * abf.sweepTimesSec)
    for number, sweep in enumerate(recording.sweeps):
        abf.setSweep(number)
        measured, command = sweep
        assert (sweep.rate_hz, list(sweep.units.values())) == (abf.dataRate, [abf.sweepUnitsY, abf.sweepUnitsC])
        assert np.array_equal(sweep.read(measured, 17, 5000), abf.sweepY[17:5000])
        assert np.array_equal(sweep[command], abf.sweepC)


def test_abf_1_keeps_a_rate_that_is_no_whole_number():
    sweeps = np.linspace(-80, 40, 6000).reshape(2, -1)
    pyabf.abfWriter.writeABF1(sweeps, "old.dat", 20_000, units="mV")
    content = bytearray(Path("old.dat").read_bytes())
    struct.pack_into("<f", content, 122, 30)  # µs between samples
    Path("old.dat").write_bytes(content)
    second = open_recording(Path("old.dat")).sweeps[1]
    assert second.rate_hz == 1e6 / 30
    assert second[next(iter(second))] == pytest.approx(sweeps[1], abs=0.05)


@pytest.mark.parametrize("name", ["x.abf", "x.h5", "x.smr", "x.ivb", "x.txt"])
@pytest.mark.parametrize("content", [b"", bytes(range(256)) * 9])
def test_junk_is_refused_by_name(name, content):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        open_recording(Path(name))


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.lists(st.integers(1, 50), min_size=2, max_size=6), min_size=1, max_size=3),
    st.sampled_from("\t;"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_text_keeps_its_sweeps_and_its_times_even_or_not(steps, separator, point, encoding):
    times = [np.cumsum(each) * 100 - 100 for each in steps]
    rows = [f"{n}|{time}|{time / 8}" for n, sweep in enumerate(times) for time in sweep]
    text = "\r\n".join(["Sweep|Time (µs)|Vm (mV)", *rows]).replace("|", separator).replace(".", point)
    Path("x.csv").write_bytes(text.encode(encoding))
    for sweep, time_us in zip(open_recording(Path("x.csv")).sweeps, times, strict=True):
        assert sweep["Vm (mV)"].tolist() == (time_us / 8).tolist()
        assert sweep.time_ms == pytest.approx(time_us / 1e3, abs=250 / sweep.rate_hz)
