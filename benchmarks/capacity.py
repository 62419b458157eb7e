"""The largest hybrid network that holds 20 kHz: squid cells, which all hear the virtual cell and one of which answers.

It holds if, in the median of three 1 s runs, fewer than 2% of its ticks are missed.
"""

import statistics
import tempfile
from pathlib import Path

from clampkit.core import RunError, Session

from .models import CHEMICAL, Table, squid_network

LADDER = (250, 375, 500, 750, 1000, 1250, 1500, 2000, 3000, 4000)


def hybrid(cells: int, inputs: int) -> Table:
    experiment = squid_network(cells, inputs, 1000, 20_000)
    experiment["settings"]["record"].append("real")
    experiment["cells"]["real"] = {"type": "biological"}
    experiment["synapses"]["out"] = CHEMICAL | {"pre": "real", "post": "axon"}
    experiment["synapses"]["in"] = CHEMICAL | {"pre": "axon_1", "post": "real", "g": 20}
    return experiment


def climb(session: Session, inputs: int) -> None:
    held = "none"
    for cells in LADDER:
        try:
            timings = [session.run(hybrid(cells, inputs)).timing for _ in range(3)]
        except RunError:  # too far behind
            break
        missed = statistics.median(each["missed"] / each["ticks"] for each in timings)
        work_us = statistics.median(each["work_median_us"] for each in timings)
        print(f"  {cells} cells: {work_us:.1f} µs of work, {missed:.2%} missed", flush=True)
        if missed < 0.02:
            held = str(cells)
        elif work_us > 35:
            break
    print(f"With {inputs} more synapses on each cell, the most that held: {held}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Session("bullfrog", Path(folder, "capacity.h5")) as opened:
        climb(opened, 0)
        climb(opened, 10)
