"""The `epivane` command: its list of subcommands, and the exit status of each kind of error."""

import errno
import gc
import importlib
import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from epivane import _COMMANDS, __version__
from epivane.cli.help import write_tasks
from epivane.cli.output import tell
from epivane.errors import EpivaneError, EpivaneWarning, did_you_mean

_BUG, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141  # exit statuses; the last two are 128 + the signal
_MODULES = {"app": "workbench"} | {name: name for name in _COMMANDS}  # `app` has no public function
_WRITE_FAILURES = {
    errno.ENOSPC: "no space is left. Free some",
    errno.EDQUOT: "your disk quota is used up. Free some space",
    errno.EFBIG: "it is over the limit on a file's size, and is cut short. Raise the limit (ulimit -f)",
    errno.EBADF: "standard output is not open for writing. Open it",
}


class _Commands(click.Group):
    """Each command is imported only when it is wanted."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_paragraph()
        formatter.write("'epivane COMMAND --help' gives an example and the flags. See also --version.\n")

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(f"{self.help}\n")
        write_tasks(formatter)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _MODULES and not name.startswith("-"):
            raise click.UsageError(f"No such command '{name}'.{did_you_mean(name, _MODULES)}", ctx)
        return getattr(importlib.import_module(f"epivane.cli.{_MODULES[name]}"), name) if name in _MODULES else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, message="epivane %(version)s", help="Print the version and exit.")
def app() -> None:
    """Bayesian inference for compartmental epidemic models."""


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line in this process and return its exit status. A bug's exception is not caught."""
    try:
        if sys.stdout is None:
            raise EpivaneError("Standard output is closed, so results can't be printed. To discard them: > /dev/null")
        try:
            # Commands print the warnings that their answers list.
            with warnings.catch_warnings(action="ignore", category=EpivaneWarning):
                words = None if arguments is None else list(map(os.fspath, arguments))
                return app.main(words, "epivane", standalone_mode=False) or 0
        finally:
            sys.stdout.flush()
    except (BrokenPipeError, SystemExit):  # Click exits by itself only at a broken pipe, with a bug's status
        return _BROKEN_PIPE
    except (KeyboardInterrupt, click.Abort):
        return _INTERRUPTED
    except click.ClickException as error:  # its message may echo the words that were given
        error.show(message := io.StringIO())
        return _fail(message.getvalue().rstrip(), _BAD_INPUT)
    except EpivaneError as error:
        gap = "\n" if "\n" in str(error) else " "  # a message of one line stays one line, as logs expect
        return _fail(f"{error}{gap}(More: epivane explain {error.code})", _BAD_INPUT)
    except OSError as error:
        if error.errno not in _WRITE_FAILURES:
            raise
        return _fail(f"Can't write the output: {_WRITE_FAILURES[error.errno]}, or write somewhere else.", _BAD_INPUT)


def _fail(message: str, status: int) -> int:
    with suppress(OSError):  # standard error may be what failed
        tell([message])
    return status


def _set_up_streams() -> None:
    # An unbuffered stream, as under PYTHONUNBUFFERED, ignores a write that is cut short. Every result is flushed.
    if isinstance(getattr(sys.stdout, "buffer", None), io.RawIOBase):
        sys.stdout = open(sys.stdout.fileno(), "w", encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
    # Results are UTF-8 wherever they are piped, and no label can make printing fail.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def main() -> None:
    # The cores go to chains. And collecting garbage among the many objects of imports is a fifth of a small fit.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 20, 20)
    _set_up_streams()
    try:
        status = run()
    except Exception:
        report = "This is a bug in epivane. Please report it, with the command and the lines above."
        status = _fail(traceback.format_exc() + report, _BUG)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # Python would flush again as it exits, and complain
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if status == _INTERRUPTED:  # a normal exit would wait for threads that are still sampling
        os._exit(status)
    gc.freeze()
    sys.exit(status)
