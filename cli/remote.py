"""`clampkit remote`: the two-computer set-up."""

from pathlib import Path
from typing import Annotated

import typer

from clampkit.cli.session import Name
from clampkit.core import InputError
from clampkit.core.actors import messages
from clampkit.core.actors.transport import COMPILING_S
from clampkit.core.client import directory
from clampkit.core.client.local import LocalConnection
from clampkit.core.remote import keys

app = typer.Typer(help="Command a rig computer's session from another.", no_args_is_help=True, rich_markup_mode=None)
Client = Annotated[str, typer.Argument(help="Your name for the other computer.")]
Rig = Annotated[str, typer.Argument(help="Your name for the rig computer.")]


@app.command()
def pair(
    client: Client,
    address: Annotated[str | None, typer.Option(metavar="HOST[:PORT]", help="This computer's; needed once.")] = None,
    out: Annotated[Path | None, typer.Option(help="The key file; by default CLIENT.key.")] = None,
) -> None:
    """On the rig computer: admit another, and write the key file to carry to it."""
    file = out or Path(f"{client}.key")
    pairing = keys.pair(client, address, file)
    print(
        f"Whoever has {file} can command the rig at {pairing.address}. Move it to the other computer, and there run:\n"
        f"  clampkit remote add rig {file.name}\nThen, for each session, run here: clampkit remote serve"
    )


@app.command()
def revoke(client: Client) -> None:
    """On the rig computer: shut a client out, at once."""
    keys.revoke(client)


@app.command()
def serve(name: Name = "default") -> None:
    """On the rig computer: open a running session to the paired clients, until it ends."""
    LocalConnection(directory.find(name)).link("supervisor").ask(messages.Serve(), object, COMPILING_S)
    own = keys.identity()
    assert own is not None
    print(f"Session '{name}' is served at {own.address} to: {', '.join(own.clients) or 'no one yet'}")


@app.command()
def add(
    rig: Rig,
    file: Annotated[Path, typer.Argument(help="The key file from `clampkit remote pair`.")],
    address: Annotated[str | None, typer.Option(metavar="HOST[:PORT]", help="If not the file's.")] = None,
) -> None:
    """On the other computer: keep a key file. RIG then serves as a session's name."""
    if rig == "default" or rig in directory.living():
        raise InputError(f"'{rig}' names a session of this computer. Choose another name.")
    pairing = keys.add(rig, file, address)
    print(f"'{rig}' is at {pairing.address}. Delete {file}, and try: clampkit session status --name {rig}")


@app.command()
def forget(rig: Rig) -> None:
    """On the other computer: delete a rig's key."""
    keys.forget(rig)


@app.command("list")
def list_pairings() -> None:
    """List the clients that this computer admits, and the rigs that it can reach."""
    own = keys.identity()
    lines = [f"Client {client} may come in at {own.address}" for client in own.clients] if own else []
    lines += [f"Rig {rig} is at {keys.pairing_of(rig).address}" for rig in keys.rigs()]
    print("\n".join(lines) or "Nothing is paired.")
