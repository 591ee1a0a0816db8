"""epivane app"""

from importlib.util import find_spec
from pathlib import Path

import click

from epivane.cli.help import Command
from epivane.cli.output import emit, tell
from epivane.errors import EpivaneError


@click.command(cls=Command)
@click.argument(
    "folder",
    type=Path,
    default=".",
    help="It is made if it is not there. Default: this one.",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Default: any that is free.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def app(folder: Path, port: int, no_browser: bool) -> None:
    """Open the workbench in a browser, on the models, data and fits in a folder."""
    if find_spec("nicegui") is None:
        raise EpivaneError("The workbench needs the extra 'app'. Install it with: pip install 'epivane[app]'")
    from epivane.workbench.server import serve

    def announce(address: str) -> None:
        emit(f"{address}\n")
        tell([f"The workbench is at that address, and its files are in {Path.cwd()}. Press Ctrl-C to stop it."])
        if not no_browser:
            click.launch(address)

    serve(folder, port, announce)
