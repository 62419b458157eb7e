"""`clampkit export`."""

from pathlib import Path
from typing import Annotated

import typer

from clampkit.cli import batch
from clampkit.core import InputError

File = Annotated[Path, typer.Argument(help="A session file, or a recording of another program.")]


def export(
    file: File,
    out: Annotated[Path, typer.Argument(help="Its ending chooses the format: .tsv, .svg, .pdf or .png.")],
    run: Annotated[int | None, typer.Option(help="Only this run of a session.")] = None,
    sweep: Annotated[list[int] | None, typer.Option(help="Only this sweep; it can be repeated.")] = None,
    trace: Annotated[list[str] | None, typer.Option(help="Only this trace or cell; it can be repeated.")] = None,
    overwrite: batch.Overwrite = False,
    interval: batch.Interval = None,
    units: batch.Units = "mV,pA",
) -> None:
    """Write a recording as a table or a figure."""
    from clampkit.core.formats import export, figure, output, tsv
    from clampkit.core.formats.recordings import open_recording

    suffix = out.suffix.lower()
    if suffix not in (".tsv", *figure.SUFFIXES):
        raise InputError(f"{out}: there is no export to '{out.suffix}'. End the name in .tsv, .svg, .pdf or .png.")
    output.check_free(out, overwrite, [file])
    recording = open_recording(file, **batch.reading_options(interval, units))
    with output.whole_file(out) as scratch:
        try:
            sweeps = export.choose_sweeps(recording, run, sweep or [])
            names = export.choose_names(sweeps, trace or [])
            if suffix == ".tsv":
                tsv.write_sweeps(scratch, sweeps, names)
            else:
                export.write_figure(scratch, sweeps, names)
        except InputError as error:
            raise InputError(batch.about(file, str(error))) from None
    print(f"Wrote {out}")
