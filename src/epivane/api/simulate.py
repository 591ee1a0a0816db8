"""epivane.simulate"""

import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from epivane.api.answers import Fit, posterior_of
from epivane.api.base import warn
from epivane.api.guard import inputs_in, require_distinct
from epivane.api.keywords import takes
from epivane.api.paths import is_hdf5, require_data_file
from epivane.api.projection import Projection
from epivane.errors import EpivaneError
from epivane.fitting.settings import Changes, ModelSource
from epivane.flags import RUN_DAY_LIMITS, File, Flag, flag_of, sources_of, without_none
from epivane.forecasting.options import ProjectionOptions
from epivane.readers.options import DataOptions


@takes(ProjectionOptions, DataOptions)
def simulate(
    model: ModelSource | Fit,
    data: Any = None,
    *,
    days: Annotated[
        int | None, Flag("Days from the start. Default: as the data, or 100 units of time.", "N", limits=RUN_DAY_LIMITS)
    ] = None,
    set: Changes = None,
    out: Annotated[File | None, Flag("Write one draw's data as CSV, which 'fit' reads.", "FILE", writes=True)] = None,
    **options: Any,
) -> Projection:
    """Run a model from its priors or the values in `set`, or run a fit's draws again, from day 0 for `days`.

    With `data`, the streams take its rows and are compared with it. With `out`, the result has the `truth` behind them.
    """
    from epivane.fitting.job_spec import JobSpec
    from epivane.forecasting.data_export import export_data
    from epivane.forecasting.input_files import input_series, simulation_job
    from epivane.forecasting.simulation import simulate_fit, simulate_job

    asked = ProjectionOptions.take(options)
    queries = asked.queries()
    if out is not None:
        if queries.scenarios:
            raise EpivaneError("--out writes one set of data, so it takes no --scenario. Use --set, or --format csv.")
        require_data_file(out)
    if isinstance(model, Fit) or _is_saved_fit(model):
        if stray := list(without_none({"data": sources_of(data) or None, "set": set or None, **options})):
            what = "data" if stray[0] == "data" else flag_of(stray[0])
            raise EpivaneError(f"A fit has its own model and data, so it takes no {what}. Use --scenario or --inputs.")
        posterior, data_options = posterior_of(model), DataOptions()
        if out is not None:
            require_distinct(inputs_in(posterior.job.command, "an input of the fit"), [("--out", out)])
        inputs = input_series(asked.inputs, posterior.problem.model, posterior.job.tables)
        simulated = partial(simulate_fit, posterior, days, inputs=inputs, seed=asked.seed)
    else:
        spec = JobSpec.of(model, data, {"set": set, "seed": asked.seed, **options})
        data_options = spec.options
        simulated = partial(simulate_job, simulation_job(spec, asked.inputs), days, options=data_options)

    def project(queries: Any) -> Any:
        runs, draws = simulated(queries)
        return runs if out is None else export_data(runs, draws, Path(out), data_options, asked.paths)

    result = Projection(project, queries, asked, needs_paths=out is not None)
    warn(result["warnings"])
    return result


def _is_saved_fit(model: Any) -> bool:
    return isinstance(model, str | os.PathLike) and (os.fspath(model).endswith(".nc") or is_hdf5(model))
