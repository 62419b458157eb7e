"""The virtual rig against circuit theory."""

import numpy as np
import pytest
from scipy.linalg import expm

from clampkit.core import RunError, Session
from support import driven, network, on_channel, passive, scripted

MV_PER_STEP = 100 * 10 / 32768
PA_PER_STEP = 1000 * 10 / 32768
STEP_PA = 328 * PA_PER_STEP  # a command that the converter can give exactly


def step_response(command, duration=100, rate="20 kHz", **channel):
    channel = {"amplifier": "axoclamp-2b", "cell": passive(g=2, capacitance=33)} | channel
    with Session({"daq": {"type": "virtual"}, "channels": {"ch1": channel}}, fast=True) as session:
        episodes = [{"duration": duration, "pause": 50, "command": {"a": command}}]
        traces = session.run(scripted({"a": on_channel()}, episodes, rate=rate)).episodes[0]
    return np.maximum(traces.time_ms - traces.time_ms[1], 0), traces  # time since the command reached the pin


@pytest.mark.parametrize("rate", ["1 kHz", "20 kHz", "100 kHz"])
def test_a_passive_cell_charges_one_sample_late_through_16_bit_converters(rate):
    t, traces = step_response(100, rate=rate)
    assert traces["a/V"] == pytest.approx(STEP_PA / 2 * (1 - np.exp(-t / 16.5)), abs=0.501 * MV_PER_STEP)
    assert traces["a/V"] / MV_PER_STEP == pytest.approx(np.round(traces["a/V"] / MV_PER_STEP))


def test_an_electrode_with_capacitance_follows_the_two_compartment_solution():
    t, traces = step_response(STEP_PA, 20, electrode={"resistance": 80, "capacitance": 4}, bridge=30)
    g = 1 / 0.080
    system = np.array([[-g / 4, g / 4, STEP_PA / 4], [g / 33, -(g + 2) / 33, 0], [0, 0, 0]])
    expected = np.array([expm(system * time)[0, 2] for time in t]) - 0.030 * STEP_PA * (t > 0)
    assert traces["a/V"] == pytest.approx(expected, abs=0.05)


def test_voltage_clamp_through_an_access_resistance():
    options = {"mode": "voltage-clamp", "electrode": {"resistance": 10}, "holding_voltage": -70, "amplifier": "generic"}
    t, traces = step_response(10, 10, **options)
    steady, tau = 10 / 0.510, 33 / (100 + 2)
    expected = -70 / 0.510 + (t > 0) * (steady + (10 / 0.010 - steady) * np.exp(-t / tau))
    assert traces["a/I"] == pytest.approx(expected, abs=0.5)
    assert traces["a/V"][[0, -1]] == pytest.approx([-70, -60], abs=MV_PER_STEP)


def test_an_ideal_voltage_clamp_reports_the_membrane_current():
    _, traces = step_response(10, 10, mode="voltage-clamp", amplifier="generic")
    assert traces["a/I"][3:] == pytest.approx(20, abs=0.2)


def test_the_filter_has_its_corner_where_it_says():
    wave = 1000 * np.sin(2 * np.pi * 0.5 * np.arange(4000) * 0.01)
    cell = passive(g=1e6, capacitance=1000)
    _, traces = step_response(wave, 40, "100 kHz", cell=cell, electrode={"resistance": 50}, filter="500 Hz")
    assert traces["a/V"][2000:].max() == pytest.approx(50 / np.sqrt(2), rel=0.005)


def test_each_channel_has_its_own_cell_and_scaling():
    amplifiers = {"ch1": "axoclamp-2b", "ch2": {"type": "generic", "voltage_gain": 50, "current_command": 100}}
    channels = {
        name: {"amplifier": amplifiers[name], "cell": passive(g=g, capacitance=10)}
        for name, g in (("ch1", 2), ("ch2", 5))
    }
    with Session({"daq": {"type": "virtual"}, "channels": channels}, fast=True) as session:
        cells = {"b": on_channel("ch2", -50), "a": on_channel("ch1", 100, x={"type": "leak", "g": 2})}
        traces = session.run(network(cells)).episodes[0]
    assert [traces["a/V"][-1], traces["b/V"][-1]] == pytest.approx([25, -10], abs=0.06)


def test_the_shipped_model_cell_has_its_stated_values():
    with Session("model-cell", fast=True) as session:
        traces = session.run(network({"a": on_channel("ch2", STEP_PA)}, 300)).episodes[0]
    assert traces["a/V"][[331, -1]] == pytest.approx(STEP_PA * 0.5 * np.array([1 - np.exp(-1), 1]), abs=MV_PER_STEP)


def test_a_virtual_cell_that_blows_up_stops_the_run():
    rig = {
        "daq": {"type": "virtual"},
        "channels": {"ch1": {"amplifier": "generic", "cell": driven(passive(g=-1000), 1)}},
    }
    with Session(rig, fast=True) as session, pytest.raises(RunError, match="virtual rig's cell is not finite at ch1"):
        session.run(network({"a": on_channel()}, 500))
