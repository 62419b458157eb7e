from pathlib import Path

import numpy as np

from clampkit.core import Session
from support import network, on_channel

RIG = {
    "daq": {"type": "virtual"},
    "channels": {"ch1": {"amplifier": "generic", "cell": {}}},
    "inputs": {"loop": {"loopback": "aux"}},
    "outputs": {"aux": {}},
}


def test_pulses_fuse_and_repeat_in_each_episode_also_outside_the_clamp_window():
    Path("x.evt").write_text("6\n5\n1\n1\n9.9\n50\n")
    triggers = {"laser": {"type": "events", "output": "aux", "file": "x.evt", "amplitude": "2500 mV"}}
    settings = {"before": 3, "repeats": 2, "pause": 5, "initialize_to_last_point": True}
    with Session(RIG, fast=True) as session:
        run = session.run(network({"a": on_channel()}, 7, triggers=triggers, settings=settings, rate="10 kHz"))
    expected = [0] * 10 + [2.5] * 10 + [0] * 30 + [2.5] * 20 + [0] * 29 + [2.5]
    for traces in run.episodes:
        assert traces["triggers/laser/volts"].tolist() == expected
        assert np.array_equal(traces["inputs/loop"], [0, 0, *expected[:-2]])
