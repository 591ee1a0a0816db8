"""Which columns of which file hold each stream."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

from epivane.errors import ColumnError, DataError, did_you_mean, listed
from epivane.readers.columns.date_detection import holds_dates
from epivane.readers.columns.roles import Layout
from epivane.readers.columns.selection import Condition
from epivane.readers.formats.sheet import Column, no_such_column
from epivane.readers.formats.wide import name_words
from epivane.readers.options import DataOptions
from epivane.readers.parsing.text import fold, quoted
from epivane.readers.series import Kind, Request

_MAX_MEASURES = 200  # a column with more distinct texts holds places or dates, not the names of streams
_COUNT_NAME = re.compile(
    r"count(?![ry])|case|death|admi|hosp|confirm|total|value|freq|anzahl|f[aä]ll|^(n|new|number|reports?)$"
)


class NoValues(ColumnError):
    """The files have no column of numbers that a stream could take."""


@dataclass(frozen=True)
class ColumnMatch:
    """The columns that hold a requested series. With no `columns`, rows are counted by their dates in `counted`."""

    request: Request
    layout: Layout
    columns: tuple[Column, ...] = ()
    across: tuple[str, tuple[str, ...]] | None = None  # the axis whose labels head the columns, and each one's label
    counted: Column | None = None
    conditions: tuple[Condition, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        names = [quoted(column.name) for column in self.columns or [self.counted] if column]
        sheet, noun = self.layout.sheet, "columns" if len(names) > 1 else "column"
        return sheet.name if sheet.values else f"{sheet.name}, {noun} {listed(names, 3)}"


def match_all_columns(layouts: list[Layout], options: DataOptions) -> list[ColumnMatch]:
    """With no model: the series that --column and --count name, or else every numeric column."""
    named = [(name or column, column) for name, column in options.pairs("column")]
    counts = options.pairs("count")
    kind: Kind = "level" if options.keep_totals else "count"
    matches = [_match_column_flag(Request(name, kind), column, layouts) for name, column in named]
    for name, column in counts:
        name = name or (column if len(counts) > 1 else "count")
        matches.append(_match_count_flag(Request(name, kind), column, layouts))
    for layout in [] if matches else layouts:
        if not layout.numeric:
            raise _no_values(layout)
        others = [quoted(column.name) for column in layout.candidates if column.named and column not in layout.numeric]
        notes = (f"columns not read as values: {listed(others)}",) if others and not layout.sheet.values else ()
        for index, values in enumerate(layout.numeric):
            matches.append(ColumnMatch(Request(values.name, kind), layout, (values,), notes=() if index else notes))
    names = Counter(match.request.name for match in matches)
    by_name: dict[str, ColumnMatch] = {}
    for match in matches:
        name = match.request.name
        name = name if names[name] == 1 else f"{match.layout.sheet.name}:{name}"
        if name in by_name:
            raise ColumnError(
                f"{match.layout.sheet.name}: {names[match.request.name]} columns are named "
                f"{quoted(match.request.name)}. Give each its own name, or choose others with --column."
            )
        axes = tuple(axis for axis, column in options.pairs("axis") if match.layout.sheet.find(column))
        by_name[name] = replace(match, request=replace(match.request, name=name, axes=axes))
    return list(by_name.values())


def match_requests(layouts: list[Layout], options: DataOptions, requests: Sequence[Request]) -> list[ColumnMatch]:
    """A match for each request that the data can meet."""
    streams = [request for request in requests if request.kind != "input"]
    matches = []
    for request in requests:
        alone = streams == [request]
        if match := _match_flags(request, layouts, options, alone) or _match_by_name(request, layouts):
            matches.append(match)
    for flag in ("column", "count"):
        for name, column in options.pairs(flag):
            if not name and len(streams) > 1 and fold(column) not in [fold(request.name) for request in requests]:
                raise ColumnError(
                    f"--{flag} {quoted(column)} doesn't say which stream it is for: the model has "
                    f"{listed([stream.name for stream in streams])}. Write --{flag} {streams[0].name}={column}."
                )
    if streams and all(match.request.kind == "input" for match in matches):
        is_line_list = options.report_date and len(streams) == 1
        matches.append(
            _match_people(streams[0], layouts) if is_line_list else _match_only_numbers(streams, layouts, matches)
        )
    return matches


def _match_flags(request: Request, layouts: list[Layout], options: DataOptions, alone: bool) -> ColumnMatch | None:
    for flag, find in (("column", _match_column_flag), ("count", _match_count_flag)):
        words = [word for name, word in options.pairs(flag) if fold(name or word) == fold(request.name)]
        words = words or [word for name, word in options.pairs(flag) if alone and not name]
        if len(words) > 1 and not (request.axes and flag == "column"):
            raise ColumnError(f"--{flag} gives '{request.name}' both {listed([quoted(w) for w in words])}. Keep one.")
        if words:
            return find(request, ",".join(words), layouts)
    return None


def _columns_named(word: str, layouts: list[Layout], stream: str) -> list[tuple[Layout, Column]]:
    """The column that COLUMN or FILE:COLUMN names. The values of a wide file also match any word of its name."""
    hits = [(layout, column) for layout in layouts if (column := layout.sheet.find(word))]
    for layout in [] if hits else layouts:
        sheet, (file, _, name) = layout.sheet, word.rpartition(":")
        if file and fold(file) in fold(sheet.name) and (column := sheet.find(name)):
            hits.append((layout, column))
        elif sheet.values and (fold(word) in [*name_words(sheet.name), "value"] or sheet.name.endswith(word)):
            hits.append((layout, sheet.values))
    if len(hits) > 1:
        raise ColumnError(
            f"{listed([layout.sheet.name for layout, _ in hits])} each have {quoted(word)}. Say which to use with "
            f"--column {quoted(f'{stream}={hits[0][0].sheet.name}:{hits[0][1].name}', 300)}."
        )
    return hits


def _match_column_flag(request: Request, word: str, layouts: list[Layout]) -> ColumnMatch:
    for layout, column in _columns_named(word, layouts, request.name):
        return ColumnMatch(request, layout, (column,))
    for layout in layouts if request.axes else []:
        columns = [column for column in map(layout.sheet.find, word.split(",")) if column]
        lacking = [axis for axis in request.axes if layout.axis_column(axis) is None]
        if len(columns) == len(word.split(",")) and lacking:
            labels = tuple(layout.rename(column.name) for column in columns)
            return ColumnMatch(request, layout, tuple(columns), (lacking[0], labels))
    raise no_such_column(word, "--column", [layout.sheet for layout in layouts])


def _match_count_flag(request: Request, word: str, layouts: list[Layout]) -> ColumnMatch:
    for layout, column in _columns_named(word, layouts, request.name):
        return ColumnMatch(request, layout, counted=column)
    raise no_such_column(word, "--count", [layout.sheet for layout in layouts])


def _match_by_name(request: Request, layouts: list[Layout]) -> ColumnMatch | None:
    """Match the column with the stream's name, else a column for each label, else rows labelled with its name."""
    hits = _columns_named(request.name, layouts, request.name)
    named = [ColumnMatch(request, layout, (column,)) for layout, column in hits]
    indexed = [match for match in named if all(map(match.layout.axis_column, request.axes))]
    by_label = (_match_label_columns(request, layout, prefixed=True) for layout in layouts)
    stacked = (_match_labelled_rows(request, layout) for layout in layouts)
    return next(filter(None, chain(indexed, by_label, named, stacked)), None)


def _match_label_columns(request: Request, layout: Layout, prefixed: bool) -> ColumnMatch | None:
    """Columns such as cases[north] or cases_north; without `prefixed`, such as north."""
    lacking = [axis for axis in request.axes if layout.axis_column(axis) is None]
    if len(lacking) != 1 or layout.sheet.values:
        return None
    known = {fold(label) for label in request.labels.get(lacking[0], ())}
    pattern = rf"{re.escape(request.name)}(?:\[(.+)\]|[ _.:-]+(.+))" if prefixed else "(.+)"
    labels = {}
    for column in layout.candidates:
        parts = re.fullmatch(pattern, column.name, re.I)
        label = layout.rename(parts[parts.lastindex or 0]) if parts else ""
        if label and (fold(label) in known or (not known and column in layout.numeric)):
            labels[column] = label
    if not labels or (len(labels) == 1 and not known and not prefixed):
        return None
    unused = [quoted(column.name) for column in layout.numeric if column not in labels and not prefixed]
    notes = (f"not used, being no label of {lacking[0]}: {listed(unused)}",) if unused else ()
    return ColumnMatch(request, layout, tuple(labels), (lacking[0], tuple(labels.values())), notes=notes)


def _match_labelled_rows(request: Request, layout: Layout) -> ColumnMatch | None:
    if len(layout.numeric) != 1:
        return None
    for column in layout.sheet.columns:
        if len(column.raw_texts) <= _MAX_MEASURES and fold(request.name) in map(fold, column.texts):
            condition = Condition(column.name, "=", request.name)
            return ColumnMatch(request, layout, (layout.numeric[0],), conditions=(condition,))
    return None


def _match_only_numbers(streams: list[Request], layouts: list[Layout], inputs: list[ColumnMatch]) -> ColumnMatch:
    """When no stream matches by name, a model with one stream takes the only numeric column."""
    taken = [column for match in inputs for column in match.columns]
    free = [(layout, column) for layout in layouts for column in layout.numeric if column not in taken]
    indexed = [stream for stream in streams if stream.axes]
    for layout in layouts if len(indexed) == 1 else []:
        if (match := _match_label_columns(indexed[0], layout, prefixed=False)) and not set(match.columns) & set(taken):
            return match
    if len(streams) == 1 and len(free) == 1:
        layout, column = free[0]
        notes = () if layout.sheet.values else (f"taken from {quoted(column.name)}, the only column of numbers",)
        return ColumnMatch(streams[0], layout, (column,), notes=notes)
    if not free:
        raise _no_values(layouts[0])
    names, wanted = [column.name for _, column in free], [stream.name for stream in streams]
    raise ColumnError(
        f"{listed([layout.sheet.name for layout in layouts])}: no column is named {listed(wanted, word='or')}."
        f"{did_you_mean(wanted[0], names)} The columns of numbers are {listed([quoted(name) for name in names], 20)}. "
        f"Choose with --column {wanted[0]}=COLUMN."
    )


def _match_people(request: Request, layouts: list[Layout]) -> ColumnMatch:
    """A file with report dates, in which no flag or name points to counts, has a row for each person."""
    layout = next(layout for layout in layouts if layout.sheet.find(layout.options.report_date or ""))
    if counts := [column for column in layout.numeric if _COUNT_NAME.search(fold(column.name))]:
        raise ColumnError(
            f"{layout.sheet.name}: if {quoted(counts[0].name)} holds counts, give --column {quoted(counts[0].name)}. "
            f"If each row is one person, give --count {quoted(layout.dates.name)}."
        )
    unused = [quoted(column.name) for column in layout.numeric]
    notes = (f"not used: {listed(unused)}; if one holds counts, name it with --column",) if unused else ()
    return ColumnMatch(request, layout, counted=layout.dates, notes=notes)


def _no_values(layout: Layout) -> DataError:
    dated = next((quoted(column.name, 200) for column in layout.sheet.columns if holds_dates(column)), "DATE_COLUMN")
    return NoValues(
        f"{layout.sheet.name}: none of {listed([quoted(column.name) for column in layout.sheet.columns], 12)} is a "
        f"column of values. If each row is one person, give --count {dated}; otherwise name one with --column."
    )
