"""`epivane.toml`: a command with its model, data and flags, which `epivane run` repeats."""

import datetime as dt
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epivane.errors import EpivaneError, JobError, Place, did_you_mean, listed
from epivane.files import set_aside, write_text
from epivane.flags import Flag, flag_of, sources_of
from epivane.language.source import read_text

JOB_FILE = "epivane.toml"
_HEADING = "# A job for 'epivane run'. Each key is a flag of the command, and paths start from this file's folder.\n"
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass(frozen=True)
class SavedJob:
    command: str
    arguments: dict[str, Any]  # the public function's own parameters that are no flags, such as the model and the data
    flags: dict[str, Any]  # by their Python names


def key_of(name: str) -> str:
    return flag_of(name).removeprefix("--")


def job_text(job: SavedJob) -> str:
    import tomli_w

    given = {key_of(name): _plain(name, x) for name, x in (job.arguments | job.flags).items() if x is not None}
    kept = {key: value for key, value in given.items() if value is not False and value not in ([], "")}
    return _HEADING + tomli_w.dumps({"command": job.command, **kept})


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(name, item) for key, item in value.items()}
    if name in ("model", "data") and isinstance(value, str) and (value == "-" or "\n" in value):
        raise JobError(f"--save-job needs the {name} in a file, so that it can be read again. Give the file's name.")
    if not isinstance(value, str | int | float | dt.date):
        raise JobError(f"--save-job can't save the {type(value).__name__} in '{name}'. Give a file's name.")
    return value


def write_job(text: str, path: Path = Path(JOB_FILE)) -> Path | None:
    """Returns the new name of another job that was there."""
    kept = set_aside(path) if path.is_file() and path.read_bytes() != text.encode(errors="replace") else None
    write_text(path, text.encode(errors="replace").decode())
    return kept


def read_job(path: Path, commands: Mapping[str, Callable[[], tuple[list[str], Mapping[str, Flag]]]]) -> SavedJob:
    """`commands` gives the names of each command's arguments, and its flags."""
    if not path.is_file():
        raise JobError(f"There is no job {path}. Write one with: epivane fit MODEL DATA --save-job")
    text = read_text(path, "job").removeprefix("\ufeff")
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = "Write key = value, with text in straight quotes, and a Windows path in 'single quotes'."
        raise JobError(f"{path} is not valid TOML: {error}. {fix}") from None
    command = values.pop("command", "fit")
    if not isinstance(command, str) or command not in commands:
        raise _error(path, text, "command", f"A job can run {listed(list(commands), 20, 'or')}.")
    arguments, flags = commands[command]()
    names = {key_of(name): name for name in (*arguments, *flags)}
    job = SavedJob(command, {}, {})
    for key, value in values.items():
        if (name := names.get(key_of(key))) is None:
            hint = did_you_mean(key, [*names, "command"]) or f" 'epivane {command} --help' lists them."
            raise _error(path, text, key, f"'{key}' is not a flag of 'epivane {command}'.{hint}")
        if name in job.arguments | job.flags:
            raise _error(path, text, key, f"'{key}' is given twice. Keep one.")
        try:
            (job.flags if name in flags else job.arguments)[name] = _checked(name, flags.get(name), value)
        except EpivaneError as error:
            raise _error(path, text, key, str(error)) from None
    _refuse_misplaced(path, text, values, names)
    if lacking := [name for name in arguments if name not in job.arguments and name != "data"]:
        raise JobError(f'{path} has no {lacking[0]}. Add a line such as: {lacking[0]} = "..."')
    return job


def _checked(name: str, flag: Flag | None, value: Any) -> Any:
    if flag is not None and flag.kind in _KINDS:
        if type(value) not in ((int, float) if flag.kind is float else (flag.kind,)):
            raise JobError(f"'{key_of(name)}' takes {_KINDS[flag.kind]}, with no quotes.")
    elif flag is None or flag.writes:
        if not all(isinstance(item, str) for item in sources_of(value)):
            raise JobError(f"'{key_of(name)}' takes text in quotes.")
    elif (
        isinstance(value, list | dict) and not flag.repeats and name not in ("labels", "generation", "delay", "weights")
    ):
        raise JobError(f"'{key_of(name)}' takes one value.")
    if flag is not None:
        flag.checked(name, value)
    return value


def _refuse_misplaced(path: Path, text: str, values: Mapping[str, Any], names: Mapping[str, str]) -> None:
    """A flag that is added at the end of a file falls into its last [table], and would pass for a name there."""
    for table in ("ask", "scenario"):
        for key, value in values[table].items() if isinstance(values.get(table), dict) else ():
            if not isinstance(value, str) or key in names:
                raise _error(path, text, key, f"This line is part of [{table}]. If it is a flag, move it above that.")


def _error(path: Path, text: str, key: str, message: str) -> EpivaneError:
    pattern = re.compile(rf"""\s*\[*\s*["']?({re.escape(key)})["']?\s*[=.\]]""")
    for number, line in enumerate(text.splitlines(), 1):
        if found := pattern.match(line):
            return JobError(Place(os.fspath(path), number, found.start(1) + 1, len(key), line).point(message))
    return JobError(f"{path}: {message}")
