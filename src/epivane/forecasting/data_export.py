"""Writing one draw's simulated data, for `simulate --out`."""

import os
import shlex
from dataclasses import replace
from pathlib import Path

from epivane.errors import EpivaneError
from epivane.files import keeping_edits, write_text
from epivane.fitting.model_draws import ModelDraws
from epivane.forecasting.data_file import data_file
from epivane.forecasting.scenario_runs import ScenarioRuns
from epivane.forecasting.synthetic import synthetic
from epivane.readers.options import DataOptions


def export_data(runs: ScenarioRuns, draws: ModelDraws, out: Path, options: DataOptions, paths: bool) -> ScenarioRuns:
    """Write the file, and return the runs with the true values and the command that fits them."""
    dataset = synthetic(draws, runs.stop)
    if not runs.problem.streams:
        raise EpivaneError(f"{runs.job.file} has figures but no stream, so there is no file to write. Leave out --out.")
    if not dataset.series:
        length = runs.problem.calendar.length(runs.stop)
        raise EpivaneError(f"No row ends in these {length}, so there are no data to write. Raise --days.")
    file = data_file(runs.problem, dataset.job(runs.job))
    with keeping_edits(out, "was there already, and may be real data") as kept:
        write_text(out, file.text)
    warnings = [*runs.warnings, *file.warnings, *kept]
    tables = DataOptions(table=options.table, labels=options.labels).flags()
    command = shlex.join(["epivane", "fit", runs.job.file, os.fspath(out), *tables, *file.flags])
    extras = runs.extras | {"truth": dataset.truth(), "fit_command": command}
    if paths:
        extras["true_paths"] = dataset.true_paths()
    note = f"One draw's data are in {out}. To fit them: {command}"
    return replace(runs, notes=(*runs.notes, note), warnings=tuple(warnings), extras=extras)
