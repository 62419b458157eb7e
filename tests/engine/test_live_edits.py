"""Edits land between two samples, with all state kept."""

import numpy as np
import pytest

from clampkit.core import InputError, RunError
from support import driven, network, passive, scripted, wait_for_samples

DC = "cells.a.electrodes.dc"
GATED = {"type": "gated", "g": 1, "reversal": 1, "gates": {"x": {"inf": 1, "tau": 1000, "initial": 0}}}


@pytest.fixture
def start(simulator):
    yield lambda experiment: simulator.start(experiment | {"paced": True})
    simulator.stop()


def finish(run):
    wait_for_samples(run, 200)
    run.abort()
    return run.wait()


def test_the_voltage_follows_the_closed_form_from_the_reported_sample(start):
    run = start(network({"a": driven(passive(g=10, capacitance=100), 0)}, "10 min"))
    sample = run.set(f"{DC}.amplitude", "0.1 nA")
    saved = finish(run)
    traces = saved.episodes[0]
    since_ms = np.maximum(traces.time_ms - sample * 0.05, 0)
    assert traces["a/V"] == pytest.approx(10 * (1 - np.exp(-since_ms / 10)), abs=1e-6)
    assert [(line.sample, line.kind, line.path, line.value) for line in saved.log] == [
        (sample, "edit", f"{DC}.amplitude", "100.0 pA")
    ]


def test_components_come_and_go_while_the_others_keep_their_state(start):
    cell = {"type": "pinned", "currents": {"slow": GATED}}
    run = start(network({"a": cell, "n": {"type": "counter"}}, "10 min"))
    added = run.set({DC: {"type": "constant", "amplitude": 5}, "cells.a.currents.slow.g": 2})
    wait_for_samples(run, 100)
    removed = run.set(DC, None)
    traces = finish(run).episodes[0]
    index = np.arange(traces.samples)
    gate = 1 - np.exp(-(index + 1) * 0.05 / 1000)
    expected = gate * np.where(index < added, 1, 2) + 5 * ((added <= index) & (index < removed))
    assert traces["a/I"] == pytest.approx(expected, abs=1e-9)
    assert np.array_equal(traces["n/V"], index + 1)


def test_a_timed_edit_does_not_undo_a_live_one(start):
    gate = "cells.a.currents.x.gates.x"
    cell = {"type": "pinned", "currents": {"x": GATED | {"gates": {"x": {"inf": 0.1, "tau": 1e9}}}}}
    edits = [(3000, f"{gate}.tau", 0.001), (3000, "cells.a.currents.x.g", 1)]
    run = start(scripted({"a": cell}, [{"duration": 3001, "edits": edits}]))
    wait_for_samples(run, 1)  # or the gate would start at the edited value
    assert run.set({f"{gate}.inf": 0.5, "cells.a.currents.x.g": 3}) < 60_000
    current = run.wait().episodes[0]["a/I"]
    assert current[[59_999, 60_000]] == pytest.approx([0.3, 0.5], abs=1e-4)


def test_a_refused_edit_changes_nothing(start):
    synapse = {"type": "chemical", "pre": "b", "post": "a", "g": 0}
    cells = {"a": driven({"type": "counter"}, 1), "b": passive()}
    run = start(network(cells, "10 min", {"s": synapse}, record=["a"]))
    for changes, complaint in [
        ({f"{DC}.amplitude": 9, "synapses.s.tau": -1}, "synapses.s.tau: must be greater than 0"),
        ({f"{DC}.amplitude": 9, "synapses.s.pre": "bb"}, "no cell 'bb'. Did you mean 'b'"),
        ({f"{DC}.amplitud": 9}, "Did you mean 'amplitude'"),
        ({"synapses.ss.g": 9}, "Did you mean 'synapses.s'"),
        ({"cells.b": None}, "in use by synapses.s"),
        ({"cells.a": passive()}, "in use by the run's recording"),
        ({"cells.c": {"type": "biological"}}, "keeps the channels"),
        ({"settings.duration": 1}, "cannot change during a run"),
    ]:
        with pytest.raises(InputError, match=complaint):
            run.set(changes)
    saved = finish(run)
    assert np.all(saved.episodes[0]["a/I"] == 1)
    assert saved.log == []
    with pytest.raises(RunError, match="has ended"):
        run.set(f"{DC}.amplitude", 2)
