"""`clampkit script`: the library of Vclamp scripts."""

from pathlib import Path
from typing import Annotated

import typer

from clampkit.core import InputError
from clampkit.core.config.documents import existing_file
from clampkit.core.config.text import read_text

app = typer.Typer(help="Save, list and preview Vclamp scripts.", no_args_is_help=True, rich_markup_mode=None)
PREVIEW_EPISODES = 50


@app.command("list")
def list_scripts() -> None:
    """List the saved scripts."""
    from clampkit.modules.experiments.vclamp.library import saved_scripts

    for name, path in saved_scripts().items():
        comment = next((line.strip("% \t") for line in read_text(path).splitlines() if "%" in line), "")
        print(f"{name:<16} {comment}  ({path})")


@app.command()
def save(name: str, file: Path, replace: Annotated[bool, typer.Option("--replace")] = False) -> None:
    """Check a script, and save it in your library."""
    from clampkit.modules.experiments.vclamp import library

    print(f"Saved {library.save(name, read_text(existing_file(file, Path.cwd())), replace)}")


@app.command()
def delete(name: str) -> None:
    """Delete one of your saved scripts."""
    from clampkit.modules.experiments.vclamp import library

    library.delete(name)


@app.command()
def preview(
    script: Annotated[str, typer.Argument(help="A file, or a saved script's name.")],
    out: Annotated[Path | None, typer.Option(help="The picture; by default named after the script.")] = None,
) -> None:
    """Draw the waveform of each episode, without running it."""
    import numpy as np

    from clampkit.cli.plot import new_figure, save_figure
    from clampkit.modules.experiments.vclamp import language, library

    path = existing_file(Path(script), Path.cwd(), library.saved_scripts())
    try:
        parsed = language.parse(read_text(path))
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    figure, (axis,) = new_figure(1, height=4)
    shown = np.unique(np.linspace(0, parsed.episodes - 1, PREVIEW_EPISODES).round())
    waves = [parsed.waveform(int(episode))[0] for episode in shown]
    for wave in waves:
        axis.step(np.arange(len(wave)) * 1e3 / parsed.rate_hz, wave, where="post", linewidth=0.9)
    axis.set_ylabel("Command (mV or pA)")
    length_ms, low, high = len(waves[0]) * 1e3 / parsed.rate_hz, min(map(np.min, waves)), max(map(np.max, waves))
    print(f"{parsed.episodes} episode(s) of {length_ms:g} ms at {parsed.rate_hz:g} Hz, from {low:g} to {high:g}")
    print(f"Plot: {save_figure(figure, out or Path(f'{path.stem}.png'))}")
