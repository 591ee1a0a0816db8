"""Data files and flags to the series that a model asks for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np

from epivane.errors import DataError, did_you_mean, listed, warning
from epivane.readers.cleaning.date_window import Window, WindowOverride
from epivane.readers.cleaning.pipeline import SeriesBuilder
from epivane.readers.columns.date_detection import holds_dates
from epivane.readers.columns.decimal_years import decimal_year_reader
from epivane.readers.columns.matching import ColumnMatch, match_all_columns, match_requests
from epivane.readers.columns.relabelling import Renaming
from epivane.readers.columns.roles import Layout, require_columns
from epivane.readers.columns.selection import Condition, Selector, parse_condition
from epivane.readers.formats.detection import read_sheets
from epivane.readers.formats.sheet import Sheet, require_column
from epivane.readers.formats.wide import to_long_form
from epivane.readers.options import PER_STREAM, DataOptions, flag_of
from epivane.readers.parsing.text import as_text, clean, fold, plural, quoted
from epivane.readers.series import Request, Series, day_text

_MAX_LEFT_OUT = 120  # rows; no usual forecast is longer


def load_series(sources: Any, options: DataOptions, requests: Sequence[Request] | None = None) -> dict[str, Series]:
    """The requested series that the sources hold; with no requests, every numeric column."""
    return Loader(sources, options).series(requests)


class Loader:
    """Parses its sources once, then builds series for any number of selections of rows."""

    def __init__(self, sources: Any, options: DataOptions) -> None:
        sources = list(sources) if isinstance(sources, list | tuple) else [sources]
        self.options = options
        self._rename = Renaming(options)
        self._sheets = [
            to_long_form(sheet)
            for number, source in enumerate(sources, 1)
            for sheet in read_sheets(source, options, f"data frame {number}" if len(sources) > 1 else "the data frame")
        ]
        if options.has_instants:
            _require_whole_times(self._sheets, options)
        self._selectors = [Selector(sheet, options, self._rename) for sheet in self._sheets]
        self._conditions = [parse_condition(word, self._sheets) for word in options.where]
        self._matches: dict[str, list[ColumnMatch]] = {}

    def distinct(self, name: str) -> list[str]:
        """A column's values among the rows that --where keeps: dates sorted and in ISO form, labels in file order.

        A blank is not a value; `unlabelled` says how many rows have one.
        """
        values: dict[str, None] = {}
        for selector, rows in self._rows_of_files_with(name):
            column = selector.sheet.find(name)
            assert column is not None
            if holds_dates(column):
                days, blank = selector.timeline(column).at(rows)
                values = dict.fromkeys(sorted({*values, *map(day_text, np.unique(days[~blank]))}))
            else:
                values |= dict.fromkeys(selector.labels(column)[code] for code in np.unique(column.codes[rows]))
        return [value for value in values if value]

    def unlabelled(self, name: str) -> list[str]:
        """Warnings about the rows that no value of `distinct(name)` selects, with what they hold."""
        warnings = []
        for selector, rows in self._rows_of_files_with(name):
            sheet, column = selector.sheet, selector.sheet.find(name)
            if column and "" in column.texts and not self._rename(""):
                rows = rows[column.codes[rows] == column.texts.index("")]
                numeric = [] if self.options.count else Layout(selector, [Condition(name, "=", "")], []).numeric
                sums = [f"{np.nansum(selector.numbers(col).at(rows)[1]):,.10g} {col.name}" for col in numeric[:4]]
                held = f", holding {listed(sums)}" if sums else ""
                message = f"left out {plural(len(rows), 'row')} with no {quoted(column.name)}{held}."
                warnings += [warning("rows-left-out", f"{sheet.name}: {message}")] if len(rows) else []
        return warnings

    def _rows_of_files_with(self, column: str) -> list[tuple[Selector, np.ndarray]]:
        require_column(column, "a flag", self._sheets)
        selectors = [selector for selector in self._selectors if selector.sheet.find(column)]
        return [(selector, selector.rows([c for c in self._conditions if not c.stream])) for selector in selectors]

    def also_where(self, words: Sequence[str]) -> Self:
        """Also apply those of another file's --where conditions whose columns exist here."""
        for word in words:
            with suppress(DataError):
                self._conditions.append(parse_condition(word, self._sheets))
        return self

    def lacking(self, column: str) -> list[str]:
        """The names of the files that have no such column."""
        return [sheet.name for sheet in self._sheets if not sheet.find(column)]

    def series(
        self,
        requests: Sequence[Request] | None,
        where: Mapping[str, Any] | None = None,
        override: WindowOverride | None = None,
        now: int | None = None,
        drops_last: bool = True,
    ) -> dict[str, Series]:
        """The requested series, from the rows that --where keeps and that have the values in `where`."""
        if not self._sheets:
            return {}
        chosen = [Condition(column, "=", clean(as_text(value))) for column, value in (where or {}).items()]
        key = repr((requests, [condition.column for condition in chosen]))
        if key not in self._matches:
            self._matches[key] = self._match_columns(requests, chosen)
        matches, series = self._matches[key], {}
        for match in matches:
            name = match.request.name
            conditions = [condition for condition in self._conditions if fold(condition.stream) in ("", fold(name))]
            beside = [other for other in matches if other.layout is match.layout and other.request.kind != "input"]
            series[name] = SeriesBuilder(match, conditions, chosen, override, beside, now, drops_last).series()
        _require_one_calendar(list(series.values()))
        return series

    def left_out(self, requests: Sequence[Request], kept: Mapping[str, Series]) -> dict[str, Series]:
        """Each stream's rows that follow those `kept`, if --to or --drop-last cut any, and they can be read."""
        later, streams = {}, [replace(x, max_delay=0) for x in requests if x.name in kept]
        with suppress(DataError):  # a fault in those rows may be why they were cut
            if self.options.to or self.options.drop_last:
                whole = self.series(streams, override=lambda _, cut: Window(cut.start), drops_last=False)
                for name in (x.name for x in streams if x.kind != "input" and len(kept[x.name].last)):
                    rows = np.flatnonzero(whole[name].first > kept[name].last[-1])[:_MAX_LEFT_OUT]
                    if len(rows) and (whole[name].axes, whole[name].cadence) == (kept[name].axes, kept[name].cadence):
                        later[name] = replace(whole[name].rows(rows), notes=(), warnings=())
        return later

    def _match_columns(self, requests: Sequence[Request] | None, chosen: list[Condition]) -> list[ColumnMatch]:
        for condition in chosen:
            require_column(condition.column, "a flag", self._sheets)
        axes = [axis for request in requests or () for axis in request.axes]
        flagged = [axis for axis, _ in self.options.pairs("axis")]
        layouts = [Layout(selector, self._conditions + chosen, axes + flagged) for selector in self._selectors]
        require_columns(layouts, self.options)
        if requests is None:
            matches = match_all_columns(layouts, self.options)
            self._require_streams([match.request.name for match in matches])
            return matches
        self._require_streams([request.name for request in requests])
        if unknown := [axis for axis in flagged if axis not in axes]:
            raise DataError(
                f"--axis names '{unknown[0]}', but no stream has that axis.{did_you_mean(unknown[0], axes)}"
            )
        return match_requests(layouts, self.options, requests)

    def _require_streams(self, names: list[str]) -> None:
        """Refuse a flag that names an unknown stream, which would otherwise be ignored silently."""
        named = [(flag, stream) for flag in ("column", "count", *PER_STREAM) for stream, _ in self.options.pairs(flag)]
        for flag, stream in named + [("where", condition.stream) for condition in self._conditions]:
            if stream and stream.casefold() not in [name.casefold() for name in names]:
                raise DataError(
                    f"{flag_of(flag)} names {quoted(stream)}, but there is no such stream."
                    f"{did_you_mean(stream, names)} The streams are {listed(names, 20)}."
                )


def _require_whole_times(sheets: list[Sheet], options: DataOptions) -> None:
    for sheet in sheets:
        for column in filter(None, map(sheet.find, options.date or ("t", "ts", "time", "times", "day", "week"))):
            if decimal_year_reader(column):
                continue
            if time := next((text for text in column.texts if re.fullmatch(r"-?\d*[.,]\d*[1-9]0*", text)), None):
                raise DataError(
                    f"{sheet.place(column.first_row(time), column)}: the time {quoted(time)} is not whole, and paths "
                    "are kept only at whole times. Round the times, or multiply them all by a number that makes them "
                    "whole and divide the model's rates by it."
                )


def _require_one_calendar(all_series: list[Series]) -> None:
    sources = {series.dated: series.source for series in all_series}
    if len(sources) > 1:
        raise DataError(f"{sources[True]} has dates, but {sources[False]} numbers its days. Give both of them dates.")
