"""`clampkit rig`: setting a rig up, and checking it."""

import typer

from clampkit.cli.rig import check, learn, setup

app = typer.Typer(help="List devices; write, learn and check a rig file.", no_args_is_help=True, rich_markup_mode=None)
app.command("list")(setup.list_devices)
app.command()(setup.new)
app.command()(learn.learn)
app.command()(check.check)
