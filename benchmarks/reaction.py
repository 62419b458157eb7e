"""How long a stop, a dead engine and a turned gain knob take to act, on the virtual rig."""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from clampkit.core import Session

ROUNDS = 5
RIG = {
    "daq": {"type": "virtual"},
    "channels": {"ch1": {"amplifier": {"type": "axopatch-200b", "voltage_from": "scaled"}, "cell": {}}},
}
ENDLESS = {"settings": {"duration": "10 min"}, "cells": {"a": {"type": "biological"}}}


def median_ms(session: Session, act: Callable[[], object]) -> float:
    times = []
    for _ in range(ROUNDS):
        session.start(ENDLESS)
        time.sleep(0.3)
        began = time.perf_counter()
        act()
        times.append(1e3 * (time.perf_counter() - began))
        time.sleep(12 if times[-1] > 300 else 0)  # the supervisor gives up on an engine that keeps dying
    return statistics.median(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Session(RIG, Path(folder, "reaction.h5")) as session:

        def kill_engine() -> None:
            psutil.Process(session.status().processes["engine"].pid).kill()
            session.stop()  # returns once a new engine has zeroed the device

        print(f"From stop() to zeroed outputs: {median_ms(session, session.stop):.0f} ms")
        print(f"From a killed engine to zeroed outputs, at most: {median_ms(session, kill_engine):.0f} ms")
        run = session.start(ENDLESS)
        for gain in (2, 5, 10, 20, 50):
            time.sleep(0.3)
            session.set_rig({"channels.ch1.gain": gain})
        time.sleep(0.3)
        run.abort()
        waits = [line.value["settled_sample"] - line.sample for line in run.wait().log if line.kind == "amplifier"]
        print(f"From a turned gain knob to its new scale: {statistics.median(waits) / 20:.0f} ms")


if __name__ == "__main__":
    main()
