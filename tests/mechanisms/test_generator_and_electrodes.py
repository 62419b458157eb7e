from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from clampkit.core import InputError, Session
from support import network, on_channel, scripted
from support.oracles import PINNED


def stdpc_voltage(t, times, stdpc_width=2 * 5 / 3.935291):
    u = 5 * (t[:, None] - np.array(times)) / stdpc_width + 0.576411
    shape = (0.5 * (1 - np.tanh(2 * u)) * np.exp(u / 4) + 2 * (1 + np.tanh(2 * u)) * np.exp(-u / 4)) / 3.25394
    return -50 + 80 * shape.sum(axis=1)


def generate(simulator, duration, rate="20 kHz", **table):
    traces = simulator.run(network({"g": {"type": "spike-generator"} | table}, duration, rate=rate)).episodes[0]
    return traces.time_ms, traces["g/V"]


def write(name, text):
    Path(name).write_text(text)
    return Path(name).resolve()


def test_a_spike_has_the_amplitude_and_half_width_asked_for(simulator):
    t, v = generate(simulator, 40, "1 MHz", times=[20], width=3)
    assert (t[v.argmax()], v.max()) == pytest.approx((20, 30), abs=0.002)
    assert np.ptp(t[v > -10]) == pytest.approx(3, abs=0.003)


def test_the_periodic_pattern_is_not_cut_at_its_edges(simulator):
    t, v = generate(simulator, 200, period=50, times=[48, 1, 20, 70, 30], count=4)
    assert v == pytest.approx(stdpc_voltage(t, [time + 50 * n for n in range(5) for time in (1, 20, 48)]), abs=2e-4)


def test_times_from_a_file_are_in_seconds(simulator):
    t, v = generate(simulator, 200, file=write("spikes.txt", "0.150\n0.020\n0.0235\n"))
    assert v == pytest.approx(stdpc_voltage(t, [20, 23.5, 150]), abs=2e-4)


def triggered(simulator, falls_ms, **table):
    t = np.arange(6000) * 0.05
    high = np.any([(t > fall - 5) & (t < fall - 0.01) for fall in falls_ms], axis=0)
    cells = {"a": PINNED, "g": {"type": "spike-generator", "trigger_cell": "a"} | table}
    return t, simulator.run(scripted(cells, [{"duration": 300, "command": {"a": np.where(high, -30, -60)}}])).episodes[
        0
    ]["g/V"]


def test_a_high_to_low_crossing_triggers_a_burst_unless_one_is_playing(simulator):
    t, v = triggered(simulator, [20, 50, 150], times=[35, 45], period=80, n_under=10)
    assert v == pytest.approx(stdpc_voltage(t, [55.5, 65.5, 185.5, 195.5]), abs=2e-4)


def test_a_brief_excursion_triggers_nothing(simulator):
    assert np.all(triggered(simulator, [20], n_over=100)[1] == -50)


def test_each_burst_takes_the_next_record_until_the_file_ends(simulator):
    t, v = triggered(simulator, [20, 130, 150, 260], n_under=0, file=write("bursts.txt", "2 0.04 0.05\n0\n1\n0.035\n"))
    assert v == pytest.approx(stdpc_voltage(t, [60, 70, 185]), abs=2e-4)
    with pytest.raises(InputError, match=r"short\.txt, line 2: 3 times"):
        triggered(simulator, [20], file=write("short.txt", "1 0.1\n3 0.1 0.2\n"))


def test_the_voltage_reaches_a_spare_output_through_the_limiter():
    generator = {"type": "spike-generator", "times": [], "output": "aux", "output_gain": 20}
    with Session({"daq": {"type": "virtual"}, "outputs": {"aux": {"limit": "2 V"}}}) as session:
        run = session.start(network({"g": generator}, "10 min"))
        for rest, volts in ((-50, -1), (500, 2)):
            sample = run.set("cells.g.rest", rest)
            while run.progress().samples <= sample:
                pass
            assert session.status().output_volts == {"aux": volts}
        assert session.status().leases == {"aux": "network"}
        run.abort()
        assert session.status().output_volts == {"aux": 0}
        assert run.wait().timing["clipped"]["aux"] > 0


def injected(simulator, duration, /, **table):
    traces = simulator.run(network({"a": PINNED | {"electrodes": {"e": table}}}, duration, rate="10 kHz")).episodes[0]
    return traces.time_ms, traces["a/I"]


@pytest.mark.parametrize(("repeats", "pulses"), [(0, 0), (3, 3), (-1, 199)])
def test_each_cycle_is_the_interval_and_then_the_pulse(simulator, repeats, pulses):
    _, current = injected(
        simulator, 100.2, type="pulses", delay=0.7, interval=0.3, duration=0.2, amplitude=5, repeats=repeats
    )
    expected = [0] * 7 + [0, 0, 0, 5, 5] * pulses
    assert current.tolist() == expected + [0] * (1002 - len(expected))


SAMPLES = np.array([0, 0, 3, 10, 4, 4, -2, -1, 0, 0.0])


def test_a_waveform_is_scaled_resampled_and_repeated(simulator):
    file = write("wave.txt", "I (nA)\n" + "\n".join(map(str, SAMPLES / 1000)))
    options = {"interval": 0.7, "gain": 2, "offset": 1, "delay": 1, "gap": 2, "repeats": 2}
    _, current = injected(simulator, 20, type="playback", file=file, **options)
    one_pass = 2 * PchipInterpolator(np.arange(10) * 0.7, SAMPLES)(np.arange(70) / 10) + 1
    assert current == pytest.approx(np.concatenate([[0] * 10, one_pass, [0] * 20, one_pass, [0] * 30]), abs=1e-6)


def test_a_playback_cell_can_be_stretched_and_rests_at_its_first_sample(simulator):
    file = write("wave.txt", "\n".join(f"{n * 0.1:.1f}\t{v}" for n, v in enumerate([-65, -60, 20, -30])))
    cell = {"type": "playback", "file": file, "duration": 4}
    v = simulator.run(network({"a": cell}, 6, rate="1 kHz")).episodes[0]["a/V"]
    assert v == pytest.approx([-65, -60, 20, -30, -65, -65], abs=1e-6)


def test_two_biological_cells_are_coupled_through_the_rig():
    synapses = {"s": {"type": "gap-junction", "pre": "a", "post": "b", "g": 3}}
    with Session("model-cell", fast=True) as session:
        traces = session.run(network({"a": on_channel("ch1", 80), "b": on_channel("ch2")}, 200, synapses)).episodes[0]
    assert [traces["a/V"][-1], traces["b/V"][-1]] == pytest.approx([25, 15], abs=0.1)


def test_an_edit_of_a_pulse_train_changes_only_what_is_still_to_come(simulator):
    train = {"type": "pulses", "amplitude": 1, "interval": 2, "duration": 1, "repeats": 3}
    edits = [(4, "cells.a.electrodes.e.duration", 2), (15, "cells.a.electrodes.e.interval", 7)]
    experiment = scripted(
        {"a": PINNED | {"electrodes": {"e": train}}}, [{"duration": 40, "edits": edits}], rate="1 kHz"
    )
    assert np.flatnonzero(simulator.run(experiment).episodes[0]["a/I"]).tolist() == [2, 5, 6, 9, 10]


def test_a_burst_file_is_never_read_as_spike_times(simulator):
    assert np.all(triggered(simulator, [20], triggered=False, file=write("bursts.txt", "1\n0.1\n"))[1] == -50)
