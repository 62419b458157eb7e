"""Time from `clampkit run` to the first sample, with a warm cache."""

import statistics
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from clampkit.core import read_session

REPEATS = 9


def seconds_to_first_sample(experiment: str, out: Path) -> float:
    command = [sys.executable, "-P", "-m", "clampkit.cli", "run", experiment, "--out", str(out)]
    began = time.time()
    subprocess.run([*command, "--set", "settings.duration=10 ms"], check=True, capture_output=True)
    return datetime.fromisoformat(read_session(out).runs[0].started).timestamp() - began


def main(experiment: str = "demo") -> None:
    with tempfile.TemporaryDirectory() as folder:
        _warm_up, *times = (seconds_to_first_sample(experiment, Path(folder, f"{n}.h5")) for n in range(REPEATS + 1))
    print(f"{experiment}: median {statistics.median(times):.2f} s, longest {max(times):.2f} s, of {REPEATS}")


if __name__ == "__main__":
    main(*sys.argv[1:])
