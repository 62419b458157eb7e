"""Peak memory of each process in an unpaced run, and in one ten times as long.

python benchmarks/memory.py
"""

import tempfile
from collections import defaultdict
from pathlib import Path

import psutil

from clampkit.core import Session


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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peak_megabytes(1, Path(folder, "warm-up.h5"))
        short, long = (peak_megabytes(seconds, Path(folder, f"{seconds}.h5")) for seconds in (200, 2000))
    for name in short:
        print(f"{name:<11} 200 s: {short[name]:.0f} MB, 2000 s: {long[name]:.0f} MB, {long[name] / short[name]:.2f}x")


if __name__ == "__main__":
    main()
