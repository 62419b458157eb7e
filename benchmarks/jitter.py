"""Missed ticks of the demo at 20 kHz, with the loop's privileges and without, in turns.

python benchmarks/jitter.py
"""

import statistics
import tempfile
from pathlib import Path

from clampkit.core import Session

ROUNDS = 9


def main() -> None:
    missed: dict[bool, list[int]] = {True: [], False: []}
    with tempfile.TemporaryDirectory() as folder, Session("bullfrog", Path(folder, "jitter.h5")) as session:
        for realtime in [True, False] * ROUNDS:
            session.set_rig({"realtime": realtime})
            timing = session.run("demo", {"settings.duration": "3 s"}).timing
            missed[realtime].append(timing["missed"])
            if realtime:
                privileges, ticks = timing["privileges"], timing["ticks"]
    with_them, without = (statistics.median(missed[realtime]) for realtime in (True, False))
    print(f"Median missed of {ticks}: {with_them:g} with {', '.join(privileges)}; {without:g} without")
    print(f"Ratio: {with_them / max(without, 1):.2f}")


if __name__ == "__main__":
    main()
