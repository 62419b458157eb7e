"""The set-up of 1,000 cells, and time and memory at ten times the duration, the events or the cells."""

import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil

from clampkit.core import Session

from .models import SQUID, Table, squid_network

ROUNDS = 3


def setup_s(session: Session, experiment: Table) -> float:
    began = time.perf_counter()
    run = session.start(experiment)
    elapsed_s = time.perf_counter() - began
    run.wait()
    return elapsed_s


def running_s(session: Session, experiment: Table) -> float:
    began = time.perf_counter()
    session.run(experiment)
    return time.perf_counter() - began


def with_events(count: int, folder: Path) -> Table:
    file = folder / f"{count}.evt"
    np.savetxt(file, np.random.default_rng(0).uniform(0, 1000, count), "%.3f")
    synapse = {"type": "alpha", "post": "axon_1", "g": 0.001, "file": str(file)}
    return squid_network(1, 0, 1000) | {"synapses": {"s": synapse}}


def peak_megabytes(duration_s: int, out: Path) -> dict[str, float]:
    peaks: dict[str, float] = defaultdict(float)
    with Session(out=out, fast=True) as session:
        run = session.start("demo", {"settings.duration": f"{duration_s} s"})
        processes = {name: psutil.Process(actor.pid) for name, actor in session.status().processes.items()}

        def measure(_: object) -> None:
            for name, process in processes.items():
                peaks[name] = max(peaks[name], process.memory_info().rss / 1e6)

        run.wait(on_progress=measure)
    return peaks


def main(folder: Path) -> None:
    setups = {
        "as a population": squid_network(1000, 0, 1),
        "each written out": squid_network(1, 0, 1) | {"cells": {f"axon_{n + 1}": SQUID for n in range(1000)}},
        "as a population with 10,000 synapses": squid_network(1000, 10, 1),
    }
    pairs = {
        "duration": (squid_network(1, 0, 50_000), squid_network(1, 0, 500_000)),
        "events": (with_events(30_000, folder), with_events(300_000, folder)),
        "cells": (squid_network(300, 0, 1000), squid_network(3000, 0, 1000)),
    }
    with Session(out=folder / "time.h5") as session:
        for name, experiment in setups.items():
            _warm_up, *times = (setup_s(session, experiment) for _ in range(ROUNDS + 1))
            print(f"Set-up of 1,000 cells, {name}: {statistics.median(times):.2f} s", flush=True)
        for name, (small, large) in pairs.items():
            ratio = statistics.median(running_s(session, large) / running_s(session, small) for _ in range(ROUNDS))
            print(f"Time at ten times the {name}, set-up included: {ratio:.1f}x", flush=True)
    peak_megabytes(1, folder / "warm-up.h5")
    short, long = (peak_megabytes(seconds, folder / f"{seconds}.h5") for seconds in (200, 2000))
    for name in short:
        print(f"Peak memory of {name}: {short[name]:.0f} MB in 200 s, {long[name] / short[name]:.2f}x in 2000 s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
