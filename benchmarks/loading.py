"""How long it takes to load a module into a running session, and for a failed one to lose its channel."""

import statistics
import tempfile
import time
from pathlib import Path

import psutil

from clampkit.core import Session

MODULES = ("network", "vclamp", "seal-test", "membrane-test", "threshold-gsyn", "synaptic-gain", "strip-chart")
ROUNDS = 5


def load_times_s(session: Session) -> list[float]:
    times = []
    for name in MODULES:
        began = time.perf_counter()
        module = session.load(name)
        times.append(time.perf_counter() - began)
        module.unload()
    return times


def release_s(session: Session, fate: str) -> float:
    module = session.load("seal-test")
    module.start({})
    process = psutil.Process(session.status().processes[module.name].pid)
    began = time.perf_counter()
    getattr(process, fate)()
    while "ch1" in session.status().leases:
        time.sleep(0.005)
    elapsed_s = time.perf_counter() - began
    if fate == "suspend":
        process.kill()
    return elapsed_s


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Session("model-cell", Path(folder, "loading.h5")) as session:
        for label in ("idle", "during a run"):
            times = load_times_s(session)
            print(f"Loading a module, {label}: median {statistics.median(times):.2f} s, longest {max(times):.2f} s")
            session.start("strip-chart")
        for fate in ("kill", "suspend"):
            print(f"Channel free after {fate}: longest {max(release_s(session, fate) for _ in range(ROUNDS)):.2f} s")


if __name__ == "__main__":
    main()
