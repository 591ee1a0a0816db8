"""`--constants`: a table with a row for each place, whose columns set the model's names."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from epivane.binding.job import Job
from epivane.data.cells import fold, label_key, quoted
from epivane.data.options import DataOptions
from epivane.data.renaming import Renaming
from epivane.data.tables import read_constants
from epivane.errors import DataError, did_you_mean, listed
from epivane.language.overrides import names_of, read_change
from epivane.language.reading import read_model
from epivane.model.model import Definition, Model, Prior

Constants = dict[str, Mapping[str, float] | str]  # for each place its values, or why it has none


def constants_of(
    source: Any, by: str, places: Sequence[str], models: Mapping[str, Job], options: DataOptions
) -> dict[str, Constants]:
    """For each model and place. Columns that name nothing in a model are ignored."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the frame of constants"
    table, rename = read_constants(source, by), Renaming(options)
    rows: dict[str, Mapping[str, float]] = {}
    for place, values in table.items():
        if rows.setdefault(label_key(rename(place)), values) is not values:
            raise DataError(f"{name}: several rows belong to {quoted(rename(place))}. Merge them into one.")
    columns = list(dict.fromkeys(column for values in table.values() for column in values))

    def row(place: str, used: Mapping[str, str]) -> Mapping[str, float] | str:
        if (values := rows.get(label_key(place))) is None:
            return f"{name} has no row for {quoted(place)}.{did_you_mean(place, table) or ' Add one.'}"
        if blank := [column for column in used if column not in values]:
            return f"{name} has no {listed(blank)} for {quoted(place)}. Fill it in."
        return {target: values[column] for column, target in used.items()}

    matched = {model: _matched(name, columns, job) for model, job in models.items()}
    return {model: {place: row(place, used) for place in places} for model, used in matched.items()}


def _matched(source: str, columns: Sequence[str], job: Job) -> dict[str, str]:
    """The model's name for each column that it uses."""
    model = read_model(job.text, job.file, job.overrides)
    names = ["population", *(name for name, each in model.declared.items() if isinstance(each, Definition | Prior))]
    used = {column: "population" if fold(column) == "population" else column for column in columns}
    used = {column: name for column, name in used.items() if name in names}
    if not used:
        raise DataError(
            f"{source}: no column of numbers is named after anything in {job.file}. It has "
            f"{listed([quoted(each) for each in columns], 12) or 'none'}; rename one to {listed(names, 12, 'or')}."
        )
    if twice := [name for name in used.values() if name in _set_by(model, job.overrides)]:
        raise DataError(f"Both --set and {source} give {listed(twice)}. Remove one of them.")
    return used


def _set_by(model: Model, changes: Sequence[str]) -> set[str]:
    names = {name for change in changes for name in names_of(read_change(model, change, "--set"))}
    return names | {"population" for change in changes if change.replace("=", " ").split()[0] == "population"}
