"""The base class of offline analyses."""

from collections.abc import Mapping
from typing import Any

from clampkit.core.config.registry import Plugin
from clampkit.core.recording.contents import Recording


class Analysis(Plugin, kind="analysis"):
    """A measurement on a file, for `clampkit analyze`. Its parameters are set with `--set`."""

    def analyze(self, recording: Recording) -> dict[str, Any]:
        """The results, as plain data. Raise InputError if the file does not allow them."""
        raise NotImplementedError

    def table(self, results: Mapping[str, dict[str, Any]]) -> list[list[Any]]:
        """The rows for `--tsv`, headings first, from each file's results."""
        return summary_table(results)

    def draw(self, results: Mapping[str, dict[str, Any]], figure: Any) -> None:
        """For `--plot`, on a matplotlib Figure. By default, each number of the summary against its row."""
        headings, *rows = summary_table(results)
        columns = [n for n in range(len(headings)) if any(isinstance(row[n], float) for row in rows)]
        columns = columns or [n for n in range(len(headings)) if any(isinstance(row[n], int) for row in rows)]
        axes = figure.subplots(max(len(columns), 1), sharex=True, squeeze=False)[:, 0]
        for axis, column in zip(axes, columns, strict=False):
            axis.plot(range(1, len(rows) + 1), [row[column] for row in rows], "o-")
            axis.set_ylabel(headings[column])
        axes[-1].set_xlabel("Row of the table")
        axes[-1].locator_params(axis="x", integer=True, min_n_ticks=1)


def summary_table(results: Mapping[str, dict[str, Any]]) -> list[list[Any]]:
    """The single values of each file or, if its results have a list "runs", of each item of that."""
    rows = [
        {key: value for key, value in row.items() if not isinstance(value, list | dict) and not key.startswith("_")}
        | {"file": file}
        for file, found in results.items()
        for row in (found["runs"] if isinstance(found.get("runs"), list) else [found])
    ]
    headings = [*dict.fromkeys(key for row in rows for key in row if key != "file"), "file"]
    return [headings, *([row.get(key) for key in headings] for row in rows)]
