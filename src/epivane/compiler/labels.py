"""Each axis's labels, matched by name across tables and data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epivane.errors import LabelError, did_you_mean, listed
from epivane.language.expressions import Call, Name
from epivane.language.model import Model
from epivane.language.statements import TableName
from epivane.readers.series import Series, Table

MAX_GROUPS = 100_000  # beyond this, one run of the state no longer fits in memory
VARIANT_AXIS = "infection flow"  # of Rt, where variants are separate compartments; it comes last
Labels = dict[str, tuple[str, ...]]


def contact_axis(axis: str) -> str:
    """The name of a square table's second axis: the contact, or where a person goes."""
    return f"{axis}_contact"


def axis_labels(model: Model, tables: Mapping[str, Table], series: Mapping[str, Series]) -> Labels:
    """The labels of every axis, in the order of a `labels` line or else sorted, so that no file's order matters."""
    by_axis = known_labels(model, tables, series)
    for axis in model.axes:
        if axis not in by_axis:
            hint = f'Give a table or data with that axis, or add a line such as: labels {axis} = "a", "b"'
            raise LabelError(f"{model.file}: nothing says which labels '{axis}' has. {hint}")
    if (cells := int(np.prod([float(len(by_axis[axis])) for axis in model.all_strata]))) > MAX_GROUPS:
        raise LabelError(f"The strata make {cells:,} groups, and the limit is {MAX_GROUPS:,}. Merge some labels.")
    square = {table.axes[0] for table in model.tables if len(table.axes) == 2 and len(set(table.axes)) == 1}
    square |= {axis for flow in model.transitions for axis in flow.to_each}
    labels = {axis: by_axis[axis] for axis in model.axes}
    return labels | {contact_axis(axis): by_axis[axis] for axis in model.axes if axis in square}


def _mixes(model: Model, axis: str) -> bool:
    """Whether one label may affect another's paths or data. What is only reported, such as a sum, doesn't count."""
    if any(table.axes.count(axis) > 1 for table in model.tables):
        return True
    if axis in model.all_strata and (
        axis not in model.shared_strata or any(x.changes_label for x in model.transitions)
    ):
        return True
    reported = {id(definition.value) for definition in model.definitions}
    matrices = {table.name for table in model.tables if axis in table.axes and len(table.axes) > 1}
    parts = (part for x in model.expressions() if id(x) not in reported for part in model.reached(x))
    for call in (part for part in parts if isinstance(part, Call)):
        if (
            call.function == "allocate"
            or call.function == "total"
            and (len(call.args) == 1 or Name(axis) in call.args[1:])
        ):
            return True
        if call.function == "mix" and matrices & model.names_reached(call.args[0]):
            return True
    return False


def cut_to_data(model: Model, tables: Mapping[str, Table], series: Mapping[str, Series]) -> dict[str, Table]:
    """The tables without the labels that the data lack, on each axis along which nothing mixes."""
    in_data = {axis: labels for read in series.values() for axis, labels in read.axes.items()}
    fixed, tables = {listing.axis for listing in model.labels}, dict(tables)
    for declared in (declared for declared in model.tables if declared.name in tables):
        table = tables[declared.name]
        for dim, axis in enumerate(_file_order(declared, table, in_data)):
            mine, wanted = table.labels[dim], set(in_data.get(axis, table.labels[dim]))
            if wanted < set(mine) and axis not in fixed and not _mixes(model, axis):
                kept = [index for index, label in enumerate(mine) if label in wanted]
                labels = (*table.labels[:dim], tuple(mine[index] for index in kept), *table.labels[dim + 1 :])
                note = f"left out each {axis} that the data lack: {listed([x for x in mine if x not in wanted])}"
                table = replace(table, labels=labels, values=table.values.take(kept, dim), notes=(*table.notes, note))
        tables[declared.name] = table
    return tables


def known_labels(model: Model, tables: Mapping[str, Table], series: Mapping[str, Series]) -> Labels:
    """The labels of the axes that these tables and series have. Every source must agree."""
    by_axis: Labels = {listing.axis: listing.labels for listing in model.labels}
    origins = dict.fromkeys(by_axis, model.file)

    def record(axis: str, labels: Sequence[str], origin: str) -> None:
        known = by_axis.setdefault(axis, tuple(sorted(labels, key=_natural_sort_key)))
        if sorted(known) != sorted(labels):
            raise LabelError(_mismatch(model, axis, known, origins[axis], labels, origin))
        origins.setdefault(axis, origin)

    for declared in model.tables:
        if declared.name not in tables:
            flag = f"--table {declared.name}=FILE" + (":COLUMN" if len(declared.axes) == 1 else "")
            raise LabelError(declared.place.point(f"The table '{declared.name}' has no values. Give them with {flag}."))
    for declared in sorted(model.tables, key=lambda each: len(set(each.axes))):
        table = tables[declared.name]
        for axis, labels in zip(_file_order(declared, table, by_axis), table.labels, strict=True):
            record(axis, labels, f"the table '{declared.name}' ({table.source})")
    for name in [*(stream.name for stream in model.streams), *(declared.name for declared in model.inputs)]:
        for axis, labels in series[name].axes.items() if name in series else ():
            record(axis, labels, f"the data ({series[name].source})")
    return by_axis


def _file_order(declared: TableName, table: Table, by_axis: Labels) -> tuple[str, ...]:
    """The axes of a table's rows and columns. A matrix with two different axes may be saved either way round."""

    def agreement(axes: tuple[str, ...]) -> int:
        return sum(
            len(set(labels) & set(by_axis.get(axis, ()))) for axis, labels in zip(axes, table.labels, strict=True)
        )

    return max(declared.axes, declared.axes[::-1], key=agreement)


def _natural_sort_key(label: str) -> tuple[list[tuple[float, str]], str]:
    """'<5' before '5-9' before '10-14'."""
    parts = re.findall(r"[0-9]+|[^0-9]+", label.casefold())
    return [
        (-1.0, "") if p.strip() == "<" else (float(p), "") if p[0] in "0123456789" else (np.inf, p) for p in parts
    ], label


def _mismatch(model: Model, axis: str, known: Sequence[str], first: str, labels: Sequence[str], second: str) -> str:
    extra = [label for label in labels if label not in known]
    absent = [label for label in known if label not in labels]
    sides = [(first, absent), (second, extra)]
    lines = [f"  only in {where}: {listed([repr(label) for label in only], 20) or 'none'}" for where, only in sides]
    near = did_you_mean(extra[0], absent) if extra else ""
    fix = f"Rename or merge labels with --labels FILE, or drop rows with --where.{near}"
    if not extra and _mixes(model, axis):
        cause = f"The model mixes or sums along '{axis}', so no label can be left out"
        fix = f"{cause}. Keep every label in the data, with blanks where nothing is known, or cut the table too."
    return "\n".join([f"The labels of '{axis}' don't match.", *lines, fix])


def arranged(values: np.ndarray, axes: Mapping[str, Sequence[str]], labels: Labels) -> np.ndarray:
    """Values whose last dimensions have their `axes` axes and labels, in the model's order of both."""
    lead = values.ndim - len(axes)
    for dim, (axis, mine) in enumerate(axes.items(), lead):
        position = {label: i for i, label in enumerate(mine)}
        values = values.take([position[label] for label in labels[axis]], dim)
    values = values.transpose(*range(lead), *(lead + list(axes).index(axis) for axis in labels if axis in axes))
    return values.reshape(
        values.shape[:lead] + tuple(len(names) if axis in axes else 1 for axis, names in labels.items())
    )


def table_values(declared: TableName, table: Table, labels: Labels) -> tuple[np.ndarray, tuple[str, ...]]:
    """A table in the model's layout, and its axes. A square table's rows are the person and its columns the contact."""
    axes = _file_order(declared, table, labels)
    if len(set(axes)) < len(axes):
        axes = (axes[0], contact_axis(axes[0]))
    return arranged(table.values, dict(zip(axes, table.labels, strict=True)), labels), axes
