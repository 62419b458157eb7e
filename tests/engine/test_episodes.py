"""Waveforms, events and timed edits land on their exact samples."""

import numpy as np
import pytest

from clampkit.core import InputError, Session
from support import driven, on_channel, passive, scripted

COUNTER = {"type": "counter"}
AMPLITUDE = "cells.a.electrodes.dc.amplitude"


def test_a_waveform_is_played_and_stored_sample_for_sample(simulator):
    wave = np.random.default_rng(1).normal(size=200)
    run = simulator.run(scripted({"a": COUNTER}, [{"duration": 10, "command": {"a": wave}}, {"duration": 1}]))
    first, second = run.episodes
    assert np.array_equal(first["a/I"], wave)
    assert np.array_equal(first["a/command"], wave)
    assert first.units["a/command"] == "pA"
    assert not second["a/I"].any()
    assert "a/command" not in second
    assert run.results["sums"][0]["a/I"] == wave.sum()


def test_hold_keeps_the_last_value_through_the_pause(simulator):
    episodes = [{"duration": 1, "command": {"a": 100}, "hold": {"a": 100}}, {"duration": 1, "pause": 5}]
    second = simulator.run(scripted({"a": passive(g=0, capacitance=100)}, episodes)).episodes[1]
    assert second["a/V"] == pytest.approx(6)
    assert not second["a/I"].any()


def test_events_start_on_the_first_sample_at_or_after_their_time(simulator):
    cell = COUNTER | {"electrodes": {"e": {"type": "tally"}}}
    events = {"cells.a.electrodes.e": [0.3, 0.0, 0.3, 0.11, 0.95, 1.0, 50.0]}
    run = simulator.run(scripted({"a": cell}, [{"duration": 1, "events": events, "restart": True}] * 2))
    expected = np.bincount([0, 3, 6, 6, 19]).cumsum()
    assert [episode["a/I"].tolist() for episode in run.episodes] == [expected.tolist()] * 2


def test_timed_edits_land_exactly_and_are_logged(simulator):
    edits = [(0.7, AMPLITUDE, "0.002 nA"), (0.15, AMPLITUDE, 1), (0.9, "cells.a.electrodes.dc.on", False)]
    run = simulator.run(scripted({"a": driven(COUNTER, 0)}, [{"duration": 1, "pause": 1, "edits": edits}]))
    assert run.episodes[0]["a/I"].tolist() == [0] * 3 + [1] * 11 + [2] * 4 + [0] * 2
    assert [(line.sample, line.kind, line.value) for line in run.log] == [
        (23, "timed-edit", "1.0 pA"),
        (34, "timed-edit", "2.0 pA"),
        (38, "timed-edit", False),
    ]


@pytest.mark.parametrize("paced", [False, True])
def test_models_live_through_pauses_of_the_exact_length(simulator, paced):
    episodes = [{"duration": 500}, {"duration": 2, "pause": 3}, {"duration": 1, "restart": True, "last": True}]
    run = simulator.run(scripted({"a": COUNTER}, episodes, paced=paced, settings={"ahead": True}))
    assert [episode.first_sample for episode in run.episodes] == [0, 10_060, 10_100]
    assert [episode["a/V"][0] for episode in run.episodes] == [1, 10_061, 1]
    assert run.timing["ticks"] == 10_120


def test_the_clamp_window_bounds_the_output():
    with Session("model-cell", fast=True) as session:
        run = session.run(scripted({"a": on_channel(amplitude=50)}, [{"duration": 1, "clamp": (0.2, 0.5)}]))
    assert run.episodes[0]["a/I"].tolist() == [0] * 4 + [50] * 6 + [0] * 10


def test_a_module_decides_each_episode_from_the_last(simulator):
    run = simulator.run({"module": "adaptive", "settings": {"target": "0.02 V"}, "cells": {"a": passive(g=10)}})
    assert run.results["current_pA"] == pytest.approx(200, abs=0.25)
    assert [line.sample for line in run.log] == [0, *range(0, 48_001, 4000)]
    assert run.log[-1].value == "converged"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"command": {"a": [1, 2]}}, "it has 2 samples and the episode 20"),
        ({"command": {"a": float("nan")}}, "is not finite"),
        ({"command": {"b": 1}}, "no cell 'b'"),
        ({"events": {"cells.a": [1]}}, "event-driven synapse"),
        ({"edits": [(-1, AMPLITUDE, 1)]}, "not a possible time"),
        ({"edits": [(5, AMPLITUDE, "1 s", "line 7")]}, "line 7: .*wrong kind of unit"),
        ({"edits": [(0, AMPLITUDE, "1 mV")]}, "wrong kind of unit"),
        ({"edits": [(0, "cells.a.electrodes.dc", None)]}, "cannot add, remove or retype"),
        ({"duration": 0.001}, "less than one sample"),
        ({"clamp": (0.5, 2)}, "no window within the episode"),
        ({"duration": 1e300}, "longer than any run"),
        ({"pause": -1}, "not a possible time"),
    ],
)
def test_a_bad_episode_is_refused_before_it_starts(simulator, options, complaint):
    with pytest.raises(InputError, match=complaint):
        simulator.start(scripted({"a": driven(COUNTER, 0)}, [{"duration": 1} | options]))
