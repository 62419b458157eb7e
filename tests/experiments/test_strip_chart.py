import numpy as np
import pytest

from clampkit.core import InputError, Session
from clampkit.core.recording.warnings import warnings_of
from support import network, on_channel, wait_for_journal, wait_for_samples, wait_until

STEP = "samplerate 10000\npause 0\nfor 1\nconst 100\nwait 60000\nend"


def test_it_records_every_channel_and_follows_the_rate_of_other_modules():
    with Session("model-cell") as session:
        chart = session.start("strip-chart")
        wait_for_journal(chart, 2000)
        assert session.status().leases == {}
        others = network({"a": on_channel("ch2", -50)}, "1 min"), {"module": "vclamp", "settings": {"script": STEP}}
        for other, rate_hz in zip(others, (50_000, 10_000), strict=True):
            run = session.start(other | {"rate": rate_hz})
            wait_until(lambda rate_hz=rate_hz: chart.saved().episodes[-1].rate_hz == rate_hz)
            wait_for_samples(chart, 0.3 * rate_hz)
            run.abort()
        assert chart.progress().values["recorded_s"] > 0.3
        chart.abort()
        saved = chart.wait()
        assert (saved.status, warnings_of(saved)) == ("finished", [])
        assert [traces.rate_hz for traces in saved.episodes] == [20_000, 50_000, 10_000]
        assert set(saved.episodes[0]) == {"ch1/V", "ch1/I", "ch2/V", "ch2/I"}
        assert saved.episodes[2]["ch1/V"].max() == pytest.approx(50, abs=0.1)
        assert saved.episodes[1]["ch2/V"].min() == pytest.approx(-25, abs=0.1)
        assert sum(traces.samples for traces in saved.episodes) == saved.timing["ticks"]


def test_a_rate_of_its_own_is_kept():
    with Session("model-cell") as session:
        session.start("strip-chart", {"rate": "5 kHz"})
        with pytest.raises(InputError, match="5000 Hz for module 'strip-chart'"):
            session.start(network({"a": on_channel()}))


def test_it_joins_at_the_running_rate_and_can_end_by_itself():
    with Session("model-cell") as session:
        session.start(network({"a": on_channel(amplitude=100)}, "10 min", rate="8 kHz"))
        (traces,) = session.run("strip-chart", {"settings.duration": 50}).episodes
        assert (traces.rate_hz, traces.samples, traces.complete) == (8000, 400, True)


def test_unpaced_it_advances_only_with_other_runs():
    with Session("model-cell", fast=True) as session:
        chart = session.start("strip-chart")
        v = session.run(network({"a": on_channel(amplitude=100)}, 50)).episodes[0]["a/V"]
        wait_until(lambda: chart.progress().samples == 1000)
        chart.abort()
        assert np.array_equal(chart.wait().episodes[0]["ch1/V"], v)
