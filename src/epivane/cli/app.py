"""The `epivane` command: its list of subcommands, and what becomes of an error."""

import errno
import gc
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

import typer

from epivane import __version__
from epivane.cli.flags import Command
from epivane.errors import EpivaneError

# Each is a function of that name in the module epivane.cli.<name>, or is written 'module:function'.
# All are imported at every start, so they import the API inside the function.
COMMANDS = [
    "example",
    "fitting:check",
    "data",
    "fitting:fit",
    "fitting:summary",
    "forecasting:simulate",
    "forecasting:forecast",
    "compare",
    "track",
    "backtest",
    "calibrate",
    "report:plot",
    "report",
]

app = typer.Typer(
    name="epivane",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epivane {__version__}")
        raise typer.Exit


@app.callback()
def _epivane(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Bayesian inference for compartmental epidemic models."""


for _entry in COMMANDS:
    _module, _, _name = _entry.partition(":")
    _function = getattr(importlib.import_module(f"epivane.cli.{_module}"), _name or _module)
    app.command(_name or _module, cls=Command)(_function)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line in this process and return its exit status. A bug's exception is not caught."""
    try:
        try:
            app(args=None if arguments is None else [os.fspath(each) for each in arguments], prog_name="epivane")
        finally:
            sys.stdout.flush()
    except SystemExit as stop:
        # Typer turns a broken pipe into status 1, which here would mean a bug.
        return 141 if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or 0)
    except BrokenPipeError:
        return 141
    except KeyboardInterrupt:
        return 130
    except EpivaneError as error:
        print(error, file=sys.stderr)
        return 2
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        print("Can't write the output: no space is left. Free some, or write somewhere else.", file=sys.stderr)
        return 2
    return 0


def main() -> None:
    # The cores go to chains. And collecting garbage among the many objects of imports is a fifth of a small fit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 20, 20)
    # Results are UTF-8 wherever they are piped, and no label can make printing fail.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        status = run()
    except Exception:
        traceback.print_exc()
        print("This is a bug in epivane. Please report it, with the command and the lines above.", file=sys.stderr)
        status = 1
    try:
        sys.stdout.flush()
    except OSError:  # Python would flush again as it exits, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if status == 130:  # a normal exit would wait for threads that are still sampling
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
