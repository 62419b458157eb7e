"""The loop's work in a tick, from input to output, under the full loads of G-clamp and StdpC.

It is the run's own `work_median_us`, on the virtual rig at 20 kHz, and includes one reading of the clock.
"""

import statistics
import tempfile
from pathlib import Path

from clampkit.core import Session
from clampkit.core.config.documents import load

from .models import SIX_CONDUCTANCES, Table

ROUNDS, BRIEFLY = 21, {"settings.duration": "250 ms"}
FIRING = {"dc": {"type": "constant", "amplitude": 300}}


def gclamp_load() -> Table:
    currents = {name: {"type": name, "g": 1} for name in SIX_CONDUCTANCES}
    synapse = {"type": "double-exponential", "post": "a", "rate": 20, "g": 10}
    cell = {"type": "biological", "currents": currents, "electrodes": FIRING}
    return {"cells": {"a": cell}, "synapses": {"excite": synapse, "inhibit": synapse | {"reversal": -80}}}


def stdpc_load(rule: str, depression: float) -> Table:
    currents = {f"hh{n}": {"type": "stdpc-hh", "g": 1, "m": {"v_threshold": -50 + n}} for n in range(3)}
    cell = {"type": "biological", "currents": currents, "electrodes": FIRING}
    synapse = {"type": "chemical", "g": 2, "depression": depression, "plasticity": {"type": rule}}
    return {
        "cells": {"a": cell, "b": cell | {"channel": "ch2"}},
        "synapses": {f"s{n}": synapse | {"pre": "ab"[n % 2], "post": "ba"[n % 2]} for n in range(6)},
    }


def main() -> None:
    loads = {
        "Six conductances, two event synapses": gclamp_load(),
        "Two cells, six conductances, six synapses with STDP": stdpc_load("stdp", 0),
        "The same, with depression too": stdpc_load("stdp", 1),
        "The same, with depression and the ODE rule": stdpc_load("abarbanel", 1),
    }
    rig = load("bullfrog", "rig").table
    rig["channels"]["ch2"] = rig["channels"]["ch1"]
    with tempfile.TemporaryDirectory() as folder, Session(rig, Path(folder, "work.h5")) as session:
        rounds = [
            {name: session.run(each, BRIEFLY).timing["work_median_us"] for name, each in loads.items()}
            for _ in range(ROUNDS)
        ]
    for name in loads:
        print(f"{name}: {statistics.median(each[name] for each in rounds):.3f} µs")


if __name__ == "__main__":
    main()
