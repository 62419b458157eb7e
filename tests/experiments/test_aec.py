"""Active electrode compensation on a virtual 80 MΩ electrode."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from clampkit.core import InputError, Session
from support import network, on_channel, passive, scripted

CALIBRATION = {"module": "aec-calibration", "cells": {"a": on_channel()}}


def rig(pipette_pF, g, capacitance, **more):
    electrode = {"resistance": 80, "capacitance": pipette_pF}
    channel = {"amplifier": "axoclamp-2b", "electrode": electrode, "cell": passive(g, capacitance, -65)} | more
    return {"daq": {"type": "virtual"}, "channels": {"ch1": channel}}


@pytest.mark.parametrize(
    ("pipette_pF", "g", "capacitance", "noise"), [(2, 10, 100, 0), (4, 10, 200, 0.2), (1, 2, 33, 0)]
)
def test_it_recovers_the_resistance_and_cuts_the_error_tenfold(pipette_pF, g, capacitance, noise):
    command = np.repeat(np.random.default_rng(5).uniform(-300, 300, 500), 20)
    with Session(rig(pipette_pF, g, capacitance, voltage_noise=noise), fast=True) as session:
        results = session.run(CALIBRATION, {"settings.save_as": Path("kernel.txt").resolve()}).results
        episodes = [{"duration": 500, "pause": 300, "command": {"a": command}}]
        traces = session.run(scripted({"a": on_channel() | {"aec": results["kernel_file"]}}, episodes)).episodes[0]
    assert results["electrode_MOhm"] == pytest.approx(80, rel=0.05)
    assert results["membrane_tau_ms"] == pytest.approx((capacitance + pipette_pF) / g, rel=0.1)
    access = 1 / 0.080
    a = [[-access / pipette_pF, access / pipette_pF], [access / capacitance, -(access + g) / capacitance]]
    circuit = signal.lti(a, [[1 / pipette_pF], [0]], [[0, 1]], [[0]])
    true_mV = signal.lsim(circuit, np.r_[0, command[:-1]], traces.time_ms, interp=False)[1] - 65
    assert np.std(traces["a/V"] - true_mV) < np.std(traces["a/measured"] - true_mV) / 10
    assert np.mean(traces["a/V"] - true_mV) == pytest.approx(0, abs=0.1)


def test_a_virtual_conductance_sees_the_membrane_and_not_the_electrode():
    cell = on_channel(x={"type": "leak", "g": 10, "reversal": -25})
    with Session(rig(2, 10, 100), fast=True) as session:
        session.run(CALIBRATION)
        traces = session.run(network({"a": cell | {"aec": "aec-ch1.txt"}}, 200)).episodes[0]
        assert traces["a/I"][-1] == pytest.approx(200, rel=0.02)  # 143 pA without compensation
        for change, complaint in (({"rate": "10 kHz"}, "measured at 20000 Hz"), ({"free_running": True}, "fixed rate")):
            with pytest.raises(InputError, match=complaint):
                session.start(network({"a": cell | {"aec": "aec-ch1.txt"}}) | change)
        with pytest.raises(InputError, match="would distort the kernel"):
            session.start(CALIBRATION | {"cells": {"a": cell}})
        Path("notes.txt").write_text("precious")
        with pytest.raises(InputError, match="no earlier kernel"):
            session.start(CALIBRATION, {"settings.save_as": "notes.txt"})
        assert session.run(CALIBRATION).status == "finished"
