"""NetClamp's run control, and free running."""

import numpy as np
import pytest

from clampkit.core import InputError, Session
from support import driven, network, on_channel, passive, wait_for_samples
from support.oracles import PINNED, assert_close


def test_before_and_after_are_computed_and_recorded_but_inject_nothing():
    settings = {"before": 1, "after": 2, "repeats": 2}
    with Session("model-cell", fast=True) as session:
        run = session.run(network({"a": on_channel(amplitude=50), "n": {"type": "counter"}}, 3, settings=settings))
    for traces in run.episodes:
        assert traces["a/I"].tolist() == [0] * 20 + [50] * 60 + [0] * 40
        assert traces["n/V"].tolist() == list(range(1, 121))
    assert run.episodes[1]["a/V"][0] > 3  # the cell itself is not restarted


def test_a_clamp_until_stopped_outlasts_its_duration_and_then_counts_as_finished():
    experiment = network({"a": on_channel(amplitude=50)}, 3, settings={"before": 1, "until_stopped": True})
    with Session("model-cell") as session:
        for key in ("after", "repeats"):
            with pytest.raises(InputError, match=f"settings.{key}: a run with until_stopped"):
                session.start(experiment, {f"settings.{key}": 2})
        wait_for_samples(run := session.start(experiment), 1000)
        session.stop()
        saved = run.wait()
        assert saved.status == "finished"
        assert saved.episodes[0]["a/I"][:1000].tolist() == [0] * 20 + [50] * 980
        assert session.status().output_volts["ch1"] == 0


def test_a_simulation_ignores_before_and_after(simulator):
    assert simulator.run(network({"a": passive()}, 3, settings={"before": 1, "after": 2})).episodes[0].samples == 60


@pytest.mark.parametrize("paced", [False, True])
def test_initialize_to_last_point_joins_repeats_into_one_trajectory(simulator, paced):
    settings = {"repeats": 3, "initialize_to_last_point": True}
    run = simulator.run(network({"a": driven(passive(g=1, capacitance=500), 10)}, 500, settings=settings, paced=paced))
    v = np.concatenate([traces["a/V"] for traces in run.episodes])
    assert v == pytest.approx(10 * (1 - np.exp(-np.arange(30_000) * 0.05 / 500)), abs=1e-9)


def test_spikes_are_reported_by_repeat_and_end_to_end(simulator):
    cell = {"type": "spike-generator", "times": [10], "amplitude": 100}
    results = simulator.run(network({"g": cell}, 30, settings={"repeats": 2, "pause": 5})).results
    crossing = 10 - 2 * 0.9134 / 3.9353  # where the spike is at half height
    assert results["spike_times_ms"]["g"] == pytest.approx([crossing, 30 + crossing], abs=0.01)
    assert results["spike_times_by_repeat_ms"] == [{"g": pytest.approx([crossing], abs=0.01)}] * 2


def test_free_running_uses_and_stores_each_measured_interval(simulator):
    gated = {"type": "gated", "gates": {"x": {"inf": 1, "tau": 30, "initial": 0}}}
    markov = {"type": "markov", "rates": {"C": {"O": 0.02}}, "initial": "C"}
    cells = {"a": driven(passive(g=1), 10), "b": PINNED | {"currents": {"g": gated, "m": markov}}}
    record = ["a", "b.currents.g.gates.x", "b.currents.m.p_O"]
    run = simulator.run(network(cells, 1000, record=record, rate="1 MHz", paced=True, free_running=True))
    traces = run.episodes[0]
    t = traces.time_ms
    assert (traces.units["time"], t[0]) == ("ms", 0)
    assert np.diff(t).min() > 0.001 - 1e-8
    assert np.diff(t).std() > 0
    assert t[-1] < 1000
    assert run.timing["achieved_rate_hz"] == pytest.approx(1e3 * (len(t) - 1) / t[-1])
    assert traces.rate_hz == pytest.approx(run.timing["achieved_rate_hz"])
    short_steps = np.maximum.accumulate(np.diff(t, prepend=0)) < 10  # a stall is one long step, of second order
    assert_close(traces["a/V"][short_steps], 10 * (1 - np.exp(-t[short_steps] / 100)), 1e-4)
    assert_close(traces["b/currents/g/gates/x"], 1 - np.exp(-(t + 0.001) / 30), 1e-6)
    assert_close(traces["b/currents/m/p_O"], 1 - np.exp(-(t + 0.001) * 0.02), 1e-6)


def test_a_free_running_virtual_cell_keeps_to_the_wall_clock():
    with Session("model-cell") as session:
        cell = on_channel() | {
            "electrodes": {"p": {"type": "pulses", "amplitude": 100, "interval": 300, "duration": 900}}
        }
        traces = session.run(network({"a": cell}, 1000, rate="200 kHz", free_running=True)).episodes[0]
    t, onset = traces.time_ms, np.argmax(traces["a/I"] > 0)
    assert t[onset - 1] < 300 <= t[onset] + 1e-4
    assert traces["a/V"][onset + 2 :] == pytest.approx(
        50 * (1 - np.exp(-(t[onset + 2 :] - t[onset + 1]) / 16.5)), abs=0.1
    )


def test_free_running_cannot_be_unpaced(simulator):
    with pytest.raises(InputError, match="follows the wall clock"):
        simulator.start(network({"a": passive()}, free_running=True))


def test_the_spike_threshold_can_be_lowered(simulator):
    run = simulator.run(network({"a": driven(passive(rest=-60), 200)}, settings={"spike_threshold": "-50 mV"}))
    assert run.results["spike_times_ms"]["a"] == pytest.approx([10 * np.log(2)], abs=1e-3)
