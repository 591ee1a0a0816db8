"""From models, data and flags to the source of a batch's jobs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from epivane.batch.carried_priors import require_carriable
from epivane.batch.constants import constants_of
from epivane.batch.job_source import JobSource
from epivane.batch.options import PlaceOptions, TrackOptions
from epivane.batch.tracking import Tracking
from epivane.compiler.requests import requests
from epivane.errors import EpivaneError
from epivane.fitting.job import Job
from epivane.fitting.job_spec import JobSpec
from epivane.fitting.settings import ModelSource
from epivane.flags import Texts, command_words, flags_of, several
from epivane.language.parser import read_model
from epivane.readers.loading import Loader


def job_source_of(
    models: Iterable[ModelSource],
    data: Any,
    options: Mapping[str, Any],
    as_of: str | None = None,
    ahead: Texts = None,
    reserved: Collection[str] = (),
) -> JobSource:
    """Check the models, and read the tables, the constants and the data.

    A model is named for its file, with a number if that name is taken or `reserved`.
    """
    keywords = dict(options)
    places = PlaceOptions.take(keywords)
    if places.constants is not None and places.by is None:
        raise EpivaneError("--constants has a row for each place, so it needs --by COLUMN. For one place, use --set.")
    specs = [JobSpec.of(model, data, keywords) for model in models]
    if not specs or not specs[0].sources:
        raise EpivaneError("Give a model and the data to fit it to.")
    first, parsed = specs[0], [spec.model() for spec in specs]
    declared = {table.name for model in parsed for table in model.tables}
    jobs: dict[str, Job] = {}
    wanted = {}
    for spec, model in zip(specs, parsed, strict=True):
        unused = declared - {table.name for table in model.tables}
        tables = tuple((name, source) for name, source in spec.options.table if name not in unused)
        spec = replace(spec, options=replace(spec.options, table=tables))
        name = f"{spec.file} ({len(jobs) + 1})" if spec.file in (*jobs, *reserved) else spec.file
        jobs[name] = replace(replace(spec, sources=[]).job(), command=spec.command())
        wanted[name] = requests(model, jobs[name].tables)
    learns = any(x.max_delay or x.revised_days for requests in wanted.values() for x in requests)
    reading = replace(first.options, as_of=as_of) if as_of and learns else first.options
    source = JobSource(jobs, wanted, Loader(first.sources, reading), places.by, {}, as_of, several(ahead))
    if not source.streams:
        cause = (
            "The models observe no stream in common"
            if len(jobs) > 1
            else f"{first.file} has no 'observe' line for a stream"
        )
        raise EpivaneError(f"{cause}, so there is nothing to fit. Add one, such as 'observe cases ~ Poisson(onset)'.")
    if places.constants is None or places.by is None:
        return source
    constants, warnings = constants_of(places.constants, places.by, source.places, jobs, first.options)
    return replace(source, constants=constants, constants_warnings=warnings)


def batch_command(verb: str, job: Job, flags: Mapping[str, Any], options: Mapping[str, Any]) -> list[str]:
    """The command line that repeats a batch: one fit's words, the batch's `flags`, and the places in `options`."""
    places = {name: options.get(name) for name in flags_of(PlaceOptions)}
    return ["epivane", verb, *job.command[2:], *command_words({**flags, **places})]


def plan_tracking(
    model: ModelSource, data: Any, refits: TrackOptions, options: Mapping[str, Any]
) -> tuple[Tracking, list[str]]:
    """The refits, not yet run, and the command line that repeats them."""
    carried = list(dict.fromkeys(name.strip() for word in several(refits.carry) for name in str(word).split(",")))
    if carried and refits.window is None:
        raise EpivaneError("--carry needs --window DAYS: a fit to all the rows already knows what the last one did.")
    ahead = several(refits.known_ahead)
    as_of = options.get("as_of")
    source = job_source_of([model], data, {**options, "as_of": None}, as_of, ahead)
    (job,) = source.models.values()
    require_carriable(parsed := read_model(job.text, job.file, job.overrides), carried)
    if carried and parsed.figures:
        cause = f"each refit would count the figure '{parsed.figures[0].name}' again"
        raise EpivaneError(f"--carry can't be used: {cause}. Leave out the flag, or the figure.")
    flags = vars(refits) | {"carry": ",".join(carried), "known_ahead": ahead, "as_of": as_of}
    tracking = Tracking(source, refits.every, refits.first, refits.window, carried)
    return tracking, batch_command("track", job, flags, options)
