"""How a public function takes flags as keywords."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_args

from epivane import _FITTING_COMMANDS
from epivane.api.base import warn
from epivane.api.guard import Guarded, guard
from epivane.batch.options import PlaceOptions, RunnerOptions
from epivane.errors import EpivaneError, warning
from epivane.fitting.settings import ModelOptions, Settings
from epivane.flags import FOR_FLAG, Flag, flags_of, sources_of
from epivane.output.progress import progress_bar
from epivane.output.table_files import require_table_file, write_tables
from epivane.readers.options import DataOptions
from epivane.units import days_of

if TYPE_CHECKING:
    from epivane.batch.runner import Runner

P = ParamSpec("P")
R = TypeVar("R")
FIT_GROUPS = (ModelOptions, DataOptions, Settings)
BATCH_GROUPS = (PlaceOptions, RunnerOptions, *FIT_GROUPS)
_OUT_TABLE = Flag(
    "Write the first table as .csv or .parquet, or all as .xlsx.", "FILE", writes=True, check_name=require_table_file
)
_WITHOUT_TABLES = ("bind", "data", "example", "export", "methods", "plot", "report", "run")
SAVE_JOB = Flag("Also write this command to epivane.toml, for 'epivane run'.", kind=bool, default=False)


def takes(*groups: type, **defaults: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function's flags those of its own parameters and of the `groups`, which arrive in its `**options`.

    All appear in its signature and docstring. Its own are checked at each call, and a group's when the group is built.
    A group's flag given as None is not passed on, and `defaults` replaces a group's defaults. With `days` goes `for_`.
    Before each call, the guard checks the files that it names. A command that fits also takes `save_job`,
    and one that prints a table takes `out_table`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature, declared = inspect.signature(function), flags_of(function)
        flags = dict(declared)
        for group in groups:
            flags |= flags_of(group, omit=flags)
        flags |= {name: replace(flags[name], default=value) for name, value in defaults.items()}
        if function.__name__ in _FITTING_COMMANDS:
            flags["save_job"] = SAVE_JOB
        if function.__name__ not in _WITHOUT_TABLES:
            flags["out_table"] = _OUT_TABLE
        if "days" in flags:
            names = list(flags)
            flags["for_"] = replace(FOR_FLAG, panel=flags["days"].panel)
            names.insert(names.index("days") + 1, "for_")
            flags = {name: flags[name] for name in names}

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            job = _job_text(call, arguments, keywords) if "save_job" in flags and keywords.get("save_job") else None
            if "save_job" in flags and "save_job" not in declared:
                keywords.pop("save_job", None)
            if "for_" in flags and (length := keywords.pop("for_", None)) is not None:
                keywords["days"] = days_of(keywords.get("days"), length)
            if keywords.get("until") is not None and keywords.get("days") is not None:
                raise EpivaneError("--until and --days or --for both say how long to run. Keep one.")
            given = {
                name: declared[name].checked(name, value) if name in declared else value
                for name, value in keywords.items()
                if value is not None or name in signature.parameters
            }
            inputs = guard(flags, signature.bind_partial(*arguments).arguments | given)
            table_file = given.pop("out_table", None) if "out_table" in flags else None
            answer: Any = function(*arguments, **(defaults | given))
            later = [] if table_file is None else write_tables(table_file, answer.to_frames())
            if later := later + ([] if job is None else _save_job(job, given)):
                answer._add_warnings(later)
                warn(later, depth=1)
            return answer._remember(inputs) if isinstance(answer, Guarded) else answer

        parameters = [
            parameter.replace(annotation=get_args(parameter.annotation)[0]) if name in declared else parameter
            for name, parameter in signature.parameters.items()
            if parameter.kind is not parameter.VAR_KEYWORD
        ]
        for name, flag in flags.items():
            if name not in declared:
                parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=flag.default))
        lines = "".join(f"\n    {name}: {flag.description()}" for name, flag in flags.items())
        call.__doc__ = f"{inspect.getdoc(function)}\n\nKeywords, which are the command's flags:{lines}"
        vars(call).update(__signature__=signature.replace(parameters=parameters), flags_taken=flags)
        return call

    return decorate


def arguments_of(function: Callable[..., Any]) -> dict[str, str]:
    """The parameters of a public function that are no flags, by their keys in a job's file."""
    names = [name for name in inspect.signature(function).parameters if name not in flags_of(function)]
    return {"model" if name in ("fits", "models") else name: name for name in names}


def _job_text(function: Callable[..., Any], arguments: Any, keywords: dict[str, Any]) -> str:
    from epivane.routine.job_file import SavedJob, job_text

    given = inspect.signature(function).bind_partial(*arguments).arguments | keywords
    own = {key: given.pop(name, None) for key, name in arguments_of(function).items()}
    unsaved = dict.fromkeys(
        ["save_job", "now", *(["out", "report"] if "brief" in flags_of(function) else [])]
    )  # a run's own
    if not sources_of(own.get("data")):
        raise EpivaneError("--save-job repeats a fit on newer data. Give a model and its data.")
    return job_text(SavedJob(function.__name__, own, given | unsaved))


def _save_job(text: str, flags: dict[str, Any]) -> list[str]:
    from epivane.routine.job_file import JOB_FILE, write_job

    warnings = []
    if kept := write_job(text):
        warnings.append(warning("job-replaced", f"{JOB_FILE} held another job, which is kept as {kept}."))
    if flags.get("to"):
        cause = "The job keeps --to, so its runs will never read later rows"
        warnings.append(warning("job-with-end", f"{cause}. Remove 'to' from {JOB_FILE}, or use --drop-last."))
    return warnings


@contextmanager
def runner_of(options: dict[str, Any]) -> Iterator["Runner"]:
    """A runner with a progress bar. Its flags are removed from `options`."""
    from epivane.batch.runner import Runner

    with progress_bar() as progress:
        yield Runner(**vars(RunnerOptions.take(options)), progress=progress)
