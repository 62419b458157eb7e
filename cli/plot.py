"""A picture of a run."""

import itertools
from pathlib import Path

from clampkit.core import SavedRun


def plot_run(run: SavedRun, file: Path) -> Path:
    """Draw each cell's voltage, and each injected current, into a new PNG beside the session file."""
    from matplotlib.figure import Figure

    traces = run.episodes[0]
    cells = run.experiment["cells"]
    names = [f"{cell}/V" for cell in cells] + [f"{cell}/I" for cell in cells if "channel" in cells[cell]]
    figure = Figure(figsize=(10, 1.8 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axis, name in zip(axes, names, strict=True):
        axis.plot(traces.time_ms, traces[name], linewidth=0.8, color="C0" if name.endswith("/V") else "C3")
        axis.set_ylabel(f"{name} ({traces.units[name]})")
        axis.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel("Time (ms)")
    candidates = (file.with_name(f"{file.stem}{f'-{n}' if n > 1 else ''}.png") for n in itertools.count(1))
    path = next(path for path in candidates if not path.exists())
    figure.savefig(path, dpi=110)
    return path
