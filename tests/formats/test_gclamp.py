"""G-clamp's files in either byte order, with and without length prefixes."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clampkit.core import InputError
from clampkit.core.formats.recordings import open_recording
from support import gclamp_files, invoke

seeded = settings(
    derandomize=True, max_examples=400, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
kinds = st.sampled_from(["ivb", "gth", "gai", "stp"])
layouts = st.fixed_dictionaries({"order": st.sampled_from("<>"), "prefixed": st.booleans()})


def made(kind, layout, count=3, points=40, rate=20):
    shape = {"gai": (1, 2, points), "stp": (1, 2, count * rate)}.get(kind, (count, 2, points))
    sweeps = np.random.default_rng(points).normal(-60, 10, shape).astype(np.float32)
    return sweeps, getattr(gclamp_files, kind)(sweeps, rate, **layout)


def opened(kind, data):
    Path(f"é x.{kind.upper()}").write_bytes(data)
    return open_recording(Path(f"é x.{kind.upper()}"))


@seeded
@given(kinds, layouts, st.integers(1, 4), st.integers(2, 300), st.sampled_from([20, 3000, 12_500]), st.data())
def test_every_sample_comes_back_whole_and_in_pieces(kind, layout, count, points, rate, data):
    sweeps, content = made(kind, layout, count, points, rate)
    recording = opened(kind, content)
    assert np.array_equal([[sweep["cell/V"], sweep["cell/I"]] for sweep in recording.sweeps], sweeps)
    last = recording.sweeps[-1]
    assert (last.rate_hz, last.units) == (rate, {"cell/V": "mV", "cell/I": "pA"})
    start, stop = (data.draw(st.integers(0, last.samples)) for _ in range(2))
    assert np.array_equal(last.read("cell/I", start, stop), sweeps[-1, 1, start:stop])


@seeded
@given(kinds, layouts, st.integers(1, 150))
def test_a_file_cut_short_is_refused(kind, layout, lost):
    if (kind, lost, layout["prefixed"]) == ("ivb", 24, False):
        lost += 24  # a sample less in every array is within the rounding of the header's duration
    with pytest.raises(InputError, match=f"does not add up as a G-clamp .{kind} file"):
        opened(kind, made(kind, layout)[1][:-lost])


@seeded
@given(kinds, layouts, st.integers(0, 60), st.binary(min_size=1, max_size=8), st.booleans())
def test_a_damaged_header_gives_an_input_error_or_readable_sweeps(kind, layout, at, junk, ends_there):
    content = made(kind, layout)[1]
    try:
        recording = opened(kind, content[:at] + junk + (b"" if ends_there else content[at + len(junk) :]))
    except InputError:
        return
    assert all(len(sweep["cell/I"]) == sweep.samples > 0 for sweep in recording.sweeps)


def test_the_sizes_in_the_manuals_listing():
    assert -(-len(gclamp_files.gth(np.zeros((10, 2, 10_000)))) // 1024) == 782
    assert -(-len(gclamp_files.gai(np.zeros((1, 2, 410_000)))) // 1024) == 3204


def test_a_strip_chart_becomes_a_gai_file_and_a_bad_one_does_not_stop_the_rest():
    sweeps, content = made("stp", {"order": "<", "prefixed": True}, rate=1000)
    Path("a.stp").write_bytes(content[:-4])
    Path("b.stp").write_bytes(content)
    done = invoke("convert", ".", "--to", "gai")
    assert (done.returncode, "a.stp: it does not add up" in done.stderr) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.stp", "b.gai", "b.stp"]
    assert np.array_equal(np.fromfile("b.gai", ">f4", 5), np.float32([0, 0.001, 0, 0, 3000]))
    assert np.array_equal(np.fromfile("b.gai", ">f4", offset=512), sweeps.ravel())
    assert "never overwritten" in invoke("convert", "b.stp", "--to", "gai").stderr
