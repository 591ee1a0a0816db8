"""Reading the inputs that a forecast or a simulation is given."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epivane.compiler.requests import requests
from epivane.errors import EpivaneError, InputError, listed
from epivane.fitting.job import Job
from epivane.fitting.job_spec import JobSpec
from epivane.flags import sources_of
from epivane.language.model import Model
from epivane.readers.columns.matching import NoValues
from epivane.readers.loading import load_series
from epivane.readers.options import DataOptions
from epivane.readers.series import Series, Table


def input_series(
    sources: Any, model: Model, tables: Mapping[str, Table], options: DataOptions | None = None
) -> dict[str, Series]:
    """The model's inputs that these files or frames hold, each in the column with its name."""
    if not sources_of(sources):
        return {}
    wanted = [request for request in requests(model, tables) if request.kind == "input"]
    if not wanted:
        raise EpivaneError("--inputs: the model has no input. Leave the flag out.")
    if not (series := load_series(sources_of(sources), options or DataOptions(), wanted)):
        names = listed([request.name for request in wanted], word="or")
        raise InputError(f"--inputs: no column is named {names}. Give a column of dates, and one for each input.")
    return series


def simulation_job(spec: JobSpec, inputs: Any) -> Job:
    """The job of a simulation from the priors. Data that hold only the model's inputs are read as `inputs`."""
    model, sources = spec.model(), sources_of(inputs)
    try:
        job = spec.job()
    except NoValues:
        if not model.inputs:
            raise
        spec, sources = replace(spec, sources=[]), [*spec.sources, *sources]
        job = spec.job()
    options, input_options = spec.options, DataOptions(labels=spec.options.labels)
    if not spec.sources:
        named = {declared.name.casefold() for declared in model.inputs}
        periods = tuple(f"{name}={period}" for name, period in options.pairs("period") if name.casefold() in named)
        input_options = replace(options, period=periods)
        streams = ["", *named, *(stream.name.casefold() for stream in model.streams)]
        if unknown := [name for name, _ in options.pairs("period") if name.casefold() not in streams]:
            raise EpivaneError(f"--period names '{unknown[0]}', but the model has no such stream.")
        flags = replace(input_options, table=(), labels=None).flags()
        if not sources and (options.from_ or options.to or (flags and not options.table)):
            raise EpivaneError(f"{flags[0]} is about data, and none were given. For the dates, use --days and 'start'.")
    return replace(job, series=job.series | input_series(sources, model, job.tables, input_options))
