from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from clampkit.core import InputError, Session
from support import driven, invoke, on_channel, wait_until


@pytest.fixture(scope="module")
def bullfrog(tmp_path_factory):
    with Session("bullfrog", tmp_path_factory.mktemp("bullfrog") / "x.h5", fast=True) as session:
        yield session


def entry(times, g, **more):
    path = Path(f"{len(list(Path().glob('*.evt')))}.evt").resolve()
    path.write_text("\n".join(map(str, times)))
    return {"events": path, "kinetics": "bullfrog-b-nachr", "g": g} | more


def threshold(session, inputs, cell=None, **settings):
    settings = {"duration": 300, "pause": 2000, "inputs": inputs} | settings
    return session.run({"module": "threshold-gsyn", "settings": settings, "cells": {"a": cell or on_channel()}})


def test_bisection_halves_the_range_and_repeats_make_a_history(bullfrog):
    results = threshold(bullfrog, [entry([100], 32, variable=True)], repeats=2, iterations=4).results
    assert [trial["g_nS"] for trial in results["trials"]] == [16, 8, 12, 10] * 2
    assert [past["threshold_nS"] for past in results["history"]] == [11, 11]


def test_a_fixed_input_at_the_same_time_takes_its_share(bullfrog):
    results = threshold(bullfrog, [entry([100, 100, 900], 2), entry([100], 32, variable=True)]).results
    assert results["threshold_nS"] == pytest.approx(10.70 - 4, abs=0.16)


def test_a_conditioning_spike_is_ignored_and_its_afterhyperpolarisation_raises_the_threshold(bullfrog):
    run = threshold(bullfrog, [entry([20], 100), entry([60], 128, variable=True)])
    assert all(traces["a/V"][:1200].max() > 0 for traces in run.episodes)
    assert run.results["threshold_nS"] > 1.1 * 10.70  # the reference value without conditioning


def test_a_virtual_conductance_changes_the_threshold(bullfrog):
    less_m = on_channel(m={"type": "bullfrog-m", "g": -20})
    assert threshold(bullfrog, [entry([100], 32, variable=True)], less_m).results["threshold_nS"] < 9.5


def test_the_warning_of_one_search_does_not_outlast_it(bullfrog):
    cell = {"a": on_channel(shunt={"type": "leak", "g": 100, "reversal": -80})}
    settings = {"duration": 300, "inputs": [entry([100], 32, variable=True)], "repeats": 2, "iterations": 2}
    edits = [{"episode": 4, "changes": {"cells.a.currents.shunt.g": 0}}]
    results = bullfrog.run({"module": "threshold-gsyn", "settings": settings, "cells": cell, "edits": edits}).results
    assert ([past["threshold_nS"] for past in results["history"]], results.get("warning")) == ([None, 12], None)


def test_a_gain_run_may_end_halfway_between_two_samples(bullfrog):
    settings = {"duration": 10.25, "gon_delay": 1, "dc_current": 5}
    (traces,) = bullfrog.run({"module": "synaptic-gain", "rate": "10 kHz", "settings": settings}).episodes
    assert traces["cell/command"].tolist() == [0] * 10 + [5] * 93


def test_it_says_when_there_is_no_threshold_in_the_range(bullfrog):
    never = threshold(bullfrog, [entry([100], 5, variable=True)], iterations=2).results
    always = threshold(bullfrog, [entry([150], 100), entry([100], 5, variable=True)], iterations=2).results
    assert never["threshold_nS"] is always["threshold_nS"] is None
    assert "even the upper limit, 5 nS, does not fire" in never["warning"]
    assert "fires without the variable input" in always["warning"]
    assert threshold(bullfrog, [entry([100], 11, variable=True)], iterations=2).results["threshold_nS"] == 9.625


def test_with_no_variable_input_every_trial_is_the_same(bullfrog):
    assert (
        threshold(bullfrog, [entry([10, 200], 40)], iterations=3).results["trials"] == [{"g_nS": None, "spikes": 2}] * 3
    )


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ([{"variable": True}] * 2, r"inputs\.1\.variable: only one"),
        ([{"kinetics": "bulfrog-b-nachr"}], "Did you mean 'bullfrog-b-nachr'"),
        ([{"kinetics": {"type": "alpha", "tau_fall": 3}}], "alpha kinetics have no such key"),
        ([{"variable": True, "events": [400]}], "first event is at 400 ms"),
        ([], "there is none"),
    ],
)
def test_bad_inputs(bullfrog, changes, complaint):
    inputs = [
        entry(change.get("events", [1]), 10) | {k: v for k, v in change.items() if k != "events"} for change in changes
    ]
    with pytest.raises(InputError, match=complaint):
        threshold(bullfrog, inputs)


def test_gain_counts_only_between_gon_and_goff_where_the_current_flows(bullfrog):
    inputs = [entry([700, 50, 300, 500, 950, 5000], 100), entry([400] * 3, 0, synapses=3)]
    settings = {"duration": 1000, "gon_delay": 200, "goff": 900, "dc_current": -20, "repeats": 2, "inputs": inputs}
    run = bullfrog.run({"module": "synaptic-gain", "settings": settings, "cells": {"a": driven(on_channel(), 5)}})
    assert (run.results["spikes"], run.results["spikes_by_repeat"], run.results["gain"]) == (6, [3, 3], 3 / (6 / 4))
    current = run.episodes[1]["a/I"]
    assert np.flatnonzero(current)[[0, -1]].tolist() == [4000, 17_999]
    assert np.all(current[4000:6000] == -15)


def test_an_aborted_gain_run_has_the_gain_of_what_was_played():
    settings = {"duration": "10 min", "inputs": [entry(range(100, 600_000, 200), 100)]}
    with Session("bullfrog") as session:
        run = session.start({"module": "synaptic-gain", "settings": settings})
        wait_until(lambda: run.progress().values.get("spikes", 0) >= 4)
        run.abort()
        saved = run.wait()
    assert (saved.status, saved.episodes[0].complete) == ("aborted", False)
    assert 0.8 <= saved.results["gain"] <= 1


def test_named_kinetics_are_usable_at_once_and_stored_as_numbers(bullfrog):
    def peak_ms(name):
        settings = {"duration": 50, "inputs": [entry([0], 0.001, kinetics=name)]}
        run = bullfrog.run(
            {"module": "synaptic-gain", "settings": settings, "cells": {"a": {"type": "pinned", "level": -60}}}
        )
        return run.episodes[0]["a/I"].argmax() * 0.05, run.experiment["settings"]["inputs"][0]["kinetics"]

    assert invoke("kinetics", "set", "slow", "type=alpha", "tau=0.008 s").returncode == 0
    assert peak_ms("slow")[0] == 8
    invoke("kinetics", "set", "slow", "tau=3")
    assert peak_ms("slow")[1]["tau"] == "3.0 ms"
    assert "wrong kind of unit" in invoke("kinetics", "set", "slow", "tau=3 mV").stderr
    assert "tau=3" in invoke("kinetics", "list").stdout
    assert [invoke("kinetics", "delete", name).returncode for name in ("slow", "ampa")] == [0, 2]
    for name, rise, fall in (
        ("bullfrog-b-nachr", 1, 5),
        ("bullfrog-c-nachr", 1, 10),
        ("ampa", 0.3, 3),
        ("nmda", 0.67, 80),
    ):
        assert peak_ms(name)[0] == pytest.approx(rise * fall / (fall - rise) * np.log(fall / rise), abs=0.05)


def test_the_events_command():
    def train(name, *options):
        assert invoke("events", name, *options).returncode == 0
        return np.loadtxt(name)

    assert train("r.evt", "--regular", "--rate", "5", "--duration", "1 s", "--start", "50").tolist() == [
        50,
        250,
        450,
        650,
        850,
    ]
    options = ["--rate", "5 Hz", "--duration", "100 s", "--synapses", "9", "--seed", "3"]
    poisson = train("a.evt", *options)
    assert stats.kstest(np.diff(poisson), stats.expon(scale=1e3 / 45).cdf).pvalue > 0.001
    assert np.array_equal(poisson, train("b.evt", *options))
    assert invoke("events", "a.evt", *options).returncode == 2


def test_a_poisson_input_has_its_rate_and_its_waveform_can_be_recorded(bullfrog):
    source = {"rate": "20 Hz", "synapses": 5, "kinetics": {"type": "alpha", "tau": 2}, "g": 0.01}
    settings = {"duration": "20 s", "inputs": [source], "record": ["synapses.input1.G"]}
    experiment = {"module": "synaptic-gain", "settings": settings}
    first, again, other = (
        bullfrog.run(experiment, {"seed": seed}).episodes[0]["synapses/input1/G"] for seed in (1, 1, 2)
    )
    # Each event's area is g tau e, and there are 2000, give or take 45.
    assert first.mean() == pytest.approx(0.1 * 0.01 * 2 * np.e, rel=0.07)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
