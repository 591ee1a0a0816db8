"""A file's rows summed to one value for each date and label."""

from dataclasses import dataclass

import numpy as np

from epivane.errors import SeveralRowsError, warning
from epivane.readers.cleaning.cells import ABSENT, summable_bounds
from epivane.readers.cleaning.detection_limit import censored_below
from epivane.readers.cleaning.late_parts import late_parts
from epivane.readers.cleaning.repeated_rows import exact_copies, repeated_date_error
from epivane.readers.columns.date_column import Timeline
from epivane.readers.columns.matching import ColumnMatch
from epivane.readers.formats.sheet import Column
from epivane.readers.parsing.text import fold, is_missing, is_total, plural, quoted
from epivane.readers.series import MAX_CELLS, Series, day_text

_LONG_ROWS_PER_DATE = 1.5  # above this a file has several rows for each date, not one with a few repeats
_TOTAL_TOLERANCE = 0.002  # how near half of the sum a part must be to look like a total, allowing for rounding


@dataclass
class Aggregator:
    """Sums the rows of one series. With `needs_all_parts`, as for totals and levels, a partial sum is missing."""

    match: ColumnMatch
    timeline: Timeline
    needs_all_parts: bool
    differenced_from: int | None = None  # for running totals that will be differenced, the first day that is kept
    detection_limit: float | None = None

    def __post_init__(self) -> None:
        self.layout, self.sheet = self.match.layout, self.match.layout.sheet
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.used = np.zeros(0, int)  # the rows that were summed
        self.numbers = [self.layout.selector.numbers(column) for column in self.match.columns]
        if (limit := self.detection_limit) is not None:
            self.numbers = [censored_below(numbers, limit) for numbers in self.numbers]
            self.notes.append(f"values under the detection limit are read as <{limit:.10g}")
        across = self.match.across[0] if self.match.across else None
        self.axes = {axis: self._axis_column(axis) for axis in self.match.request.axes if axis != across}
        named = [column for condition in self.match.conditions if (column := self.sheet.find(condition.column))]
        accounted = [*self.layout.summed, *self.layout.selected, *named]
        kept_apart = [*self.axes.values(), self.timeline.column]
        self.summed = [column for column in dict.fromkeys(accounted) if column not in kept_apart]
        if wrong := [column for column in self.layout.summed if column in self.match.columns]:
            raise SeveralRowsError(
                f"{self.sheet.name}: --sum names the columns of labels to add up over, such as a region or a sex, "
                f"but {quoted(wrong[0].name)} holds the values. Run without --sum to see the columns of labels."
            )

    def _axis_column(self, axis: str) -> Column:
        if column := self.layout.axis_column(axis):
            return column
        raise SeveralRowsError(
            f"{self.sheet.name}: '{self.match.request.name}' has a value for each {axis}, but no column is named "
            f"'{axis}'. Name the column of labels with --axis {axis}=COLUMN, or give a column for each label with "
            f"--column {self.match.request.name}=COLUMN,COLUMN."
        )

    def leave_out_undated(self, rows: np.ndarray) -> None:
        """Report rows with no date. They are normal in a long file or a line list, and an error in any other file."""
        column = self.timeline.column
        is_long = bool(self.layout.selected) and len(self.sheet.lines) > _LONG_ROWS_PER_DATE * len(column.texts)
        if self.match.counted or self.layout.summed or self.axes or is_long:
            self._report_left_out(rows, "date")
        elif not np.isnan(self.values(rows)[0]).all():
            raise SeveralRowsError(
                f"{self.sheet.name}, {self.sheet.row_list(rows)}: the date in column {quoted(column.name)} is blank. "
                f"Fill it in, or leave such rows out with --where {quoted(f'{column.name}!={column.text(rows[0])}')}."
            )
        else:
            self.notes.append(f"skipped {self.sheet.row_list(rows)}, with neither a date nor a value")

    def _report_left_out(self, rows: np.ndarray, lacking: str) -> None:
        people = np.nansum(np.maximum(self.values(rows)[0], 0))
        count, where = plural(len(rows), "row"), self.sheet.row_list(rows)
        self._warn(
            warning("rows-left-out", f"left out {count} with no {lacking}, holding {people:,.10g} in all ({where}).")
        )

    def _warn(self, message: str) -> None:
        self.warnings.append(f"{self.match.source}: {message}")

    def values(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper ends, of shape (rows, columns)."""
        if not self.match.columns:
            return np.ones((len(rows), 1)), np.ones((len(rows), 1))
        lower, upper = zip(*(numbers.at(rows) for numbers in self.numbers), strict=True)
        return np.stack(lower, axis=1), np.stack(upper, axis=1)

    def series(self, rows: np.ndarray, days: np.ndarray) -> Series:
        """A row for each distinct day. Its period is not known yet, so `first` and `last` are both that day."""
        rows, days = self._drop_copies(*self._drop_unlabelled(rows, days))
        self.used = rows
        dates, earliest, date_index = np.unique(days, return_index=True, return_inverse=True)
        parts = self._parts(rows, date_index) if self.match.columns else np.zeros(len(rows), int)
        axes, cells = self.cells(rows, date_index)
        shape = (len(dates), *map(len, axes.values()))
        if np.prod(shape, dtype=float) > MAX_CELLS:
            raise SeveralRowsError(
                f"{self.match.source}: more than {MAX_CELLS:,} dates times labels. Merge with --labels."
            )
        lower, upper = self._summed(rows, cells, parts, shape)
        if self.needs_all_parts and parts.any():
            history = self._late_history(rows, cells, parts, dates, lower)
            lower, upper = lower + history, upper + history
        alone = np.bincount(date_index) == 1
        lines = np.where(alone, self.sheet.lines[rows[earliest]], 0)
        return Series(
            self.match.request.name, dates, dates, lower, upper, dated=self.timeline.dated, axes=axes,
            source=self.match.source, lines=lines, notes=tuple(self.notes), warnings=tuple(self.warnings),
            date_column=self.timeline.column.name, origin="counted" if self.match.counted else "",
        )  # fmt: skip

    def _drop_unlabelled(self, rows: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for axis, column in self.axes.items():
            known = {fold(label) for label in self.match.request.labels.get(axis, ())}
            labels = self.layout.selector.labels(column)
            # NA is Namibia where the model knows that label, or knows none; otherwise it is a blank.
            blank = np.array([not x or bool(known and is_missing(x) and fold(x) not in known) for x in labels])
            if (lacking := blank[column.codes[rows]]).any():
                self._report_left_out(rows[lacking], quoted(column.name))
                rows, days = rows[~lacking], days[~lacking]
            if not len(rows):
                raise SeveralRowsError(
                    f"{self.sheet.name}: column {quoted(column.name)} is blank. Name another with --axis."
                )
        return rows, days

    def _drop_copies(self, rows: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep one of identical rows, unless each is a person: counted, or with a value that is mostly 1."""
        if self.match.counted or not (copies := exact_copies(self.match, rows, days)).any():
            return rows, days
        values = self.values(rows)[0]
        if (values == 1).sum() > (values > 1).sum():
            return rows, days
        message = f"left out {self.sheet.row_list(rows[copies])}, which an earlier row equals in every column."
        people = f" If instead each row is one person, give --count {quoted(self.timeline.column.name)}."
        self._warn(warning("repeated-rows", f"{message} Delete the copies.{'' if self.sheet.values else people}"))
        return rows[~copies], days[~copies]

    def _late_history(
        self, rows: np.ndarray, cells: np.ndarray, parts: np.ndarray, dates: np.ndarray, sums: np.ndarray
    ) -> np.ndarray:
        """Warn of parts that join late. Returns what earlier totals must gain for a part's first to be a baseline."""
        values, width, start = self.values(rows)[0].ravel(), cells.shape[1], self.differenced_from
        by_date = sums.reshape(len(dates), -1)
        history, late = np.zeros(by_date.shape), []
        for position, cell in late_parts(values, cells.ravel(), parts.repeat(width), by_date, start is not None):
            date, label = divmod(cell, by_date.shape[1])
            if start is not None:
                history[:date, label] += values[position]
            if start is None or dates[date] >= start:
                late.append((values[position], rows[position // width], dates[date]))
        if late:
            value, row, day = max(late)
            columns = [column for column in self.summed if np.ptp(column.codes[rows])]
            part = max(columns, key=lambda column: len(column.texts), default=None)
            fix = f" Leave it out with --where {quoted(f'{part.name}!={part.text(row)}')}." if part else ""
            more = f", as do {len(late) - 1} more" if len(late) > 1 else ""
            effect = "The sum jumps there" if start is None else "That is its baseline, and not new cases"
            name, line = quoted(part.text(row)) if part else "a part", self.sheet.row_list(np.array([row]))
            cause = f"{name} joins the sum late, with {value:,.10g} on {day_text(day, self.timeline.dated)} ({line})"
            self._warn(warning("part-starts-late", f"{cause}{more}. {effect}. The earlier rows lack it.{fix}"))
        return history.reshape(sums.shape)

    def cells(self, rows: np.ndarray, date_index: np.ndarray) -> tuple[dict[str, tuple[str, ...]], np.ndarray]:
        """Each axis' labels, and for each row and column its position in the flattened result."""
        axes, cells = {}, np.repeat(date_index[:, None], max(1, len(self.match.columns)), axis=1)
        for axis in self.match.request.axes:
            if axis in self.axes:
                column = self.axes[axis]
                codes, positions = np.unique(column.spellings[column.codes[rows]], return_inverse=True)
                names, positions = [self.layout.selector.labels(column)[code] for code in codes], positions[:, None]
            else:
                names = list(self.match.across[1]) if self.match.across else []
                positions = np.arange(len(names))[None, :]
            order = {label: index for index, label in enumerate(dict.fromkeys(names))}
            if len(order) < len(names):
                self.notes.append(f"summed {len(names)} labels of {axis} into {len(order)}, as --labels says")
            axes[axis] = tuple(order)
            cells = cells * len(order) + np.array([order[name] for name in names])[positions]
        return axes, cells

    def _parts(self, rows: np.ndarray, date_index: np.ndarray) -> np.ndarray:
        """Each row's part: an index for its combination of labels. Raises if a part has two rows for one date."""
        summed = [column for column in self.summed if np.ptp(column.spellings[column.codes[rows]])]
        keys = [column.spellings[column.codes[rows]] for column in (*summed, *self.axes.values())]
        if self.sheet.country is not None:
            keys.append(self._provinces(rows))
        parts = np.zeros(len(rows), np.int64)
        for key in keys:
            parts = np.unique(parts * (int(key.max()) + 1) + key, return_inverse=True)[1]
        combined = parts * (date_index.max() + 1) + date_index
        distinct, counts = np.unique(combined, return_counts=True)
        if counts.max() > 1:
            repeated = rows[combined == distinct[counts.argmax()]]
            day = day_text(self.timeline.at(repeated[:1])[0][0], self.timeline.dated)
            raise repeated_date_error(self.match, repeated, day)
        if summed := [column for column in summed if _varies_within(column.codes[rows], date_index)]:
            self._report_sums(rows, summed)
        return parts

    def _provinces(self, rows: np.ndarray) -> np.ndarray:
        """A key for each row of a JHU file. A country's provinces are summed by default, but countries are not."""
        country, lines = self.sheet.country, self.sheet.lines[rows]
        if country and np.ptp(country.codes[rows]) and country not in (*self.summed, *self.axes.values()):
            raise SeveralRowsError(
                f"{self.sheet.name} holds {len(np.unique(country.codes[rows]))} countries. Choose one with "
                f"--where {quoted(f'{country.name}={country.text(rows[0])}')}, or add them up with "
                f"--sum {quoted(country.name)}."
            )
        if (count := len(np.unique(lines))) > 1:
            self.notes.append(f"summed {count} rows of provinces and territories")
        return lines

    def _report_sums(self, rows: np.ndarray, summed: list[Column]) -> None:
        values = np.nan_to_num(np.maximum(self.values(rows)[0], 0)).sum(axis=1)
        for column in summed:
            codes = column.spellings[column.codes[rows]]
            present, totals = np.unique(codes), np.bincount(codes, values)
            note = f"summed over {plural(len(present), 'value')} of {quoted(column.name)}"
            if blank := [code for code in present if not column.texts[code]]:
                note += f", including {totals[blank[0]]:,.10g} in rows where it is blank"
            self.notes.append(note)
            largest = column.texts[totals.argmax()]
            is_half = totals.max() > 0 and abs(2 * totals.max() / totals.sum() - 1) < _TOTAL_TOLERANCE
            if largest and (is_total(largest) or (is_half and len(present) > 2)):
                self._warn(
                    warning(
                        "total-among-parts",
                        f"{quoted(largest)} looks like the total of the other rows, so the sum may "
                        f"count everyone twice. Leave it out with --where {quoted(f'{column.name}!={largest}')}.",
                    ),
                )

    def _summed(
        self, rows: np.ndarray, cells: np.ndarray, parts: np.ndarray, shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        size, (lower, upper) = int(np.prod(shape)), self.values(rows)
        counts = np.bincount(cells.ravel(), minlength=size)
        if counts.max() > 1 and self.match.columns:
            lower, upper = summable_bounds(lower, upper)
            blanks = np.bincount(cells.ravel(), np.isnan(lower).ravel(), size)
            if partly := int(((blanks > 0) & (blanks < counts)).sum()):
                self._warn(warning("sum-with-blank", f"{plural(partly, 'sum')} with a blank part left missing."))
        ends = [np.bincount(cells.ravel(), bound.ravel(), size) for bound in (lower, upper)]
        if self.match.columns and parts.any():
            lacking = (counts > 0) & (counts < _parts_started(cells, parts, shape))
            if lacking.any() and self.needs_all_parts:
                ends = [np.where(lacking, np.nan, bound) for bound in ends]
                self._warn(warning("sum-lacks-row", f"{plural(lacking.sum(), 'sum')} lacking a row left missing."))
            elif lacking.any():
                self.notes.append("a part with no row on a date adds nothing to that date's sum")
        lower, upper = (np.where(counts > 0, end, fill).reshape(shape) for end, fill in zip(ends, ABSENT, strict=True))
        return lower, upper


def _varies_within(codes: np.ndarray, groups: np.ndarray) -> bool:
    sample = np.zeros(groups.max() + 1, codes.dtype)
    sample[groups] = codes
    return bool((sample[groups] != codes).any())


def _parts_started(cells: np.ndarray, parts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each cell, how many of its parts have had a row by its date."""
    size = int(np.prod(shape))
    first = np.full((parts.max() + 1, cells.shape[1]), size)
    np.minimum.at(first, parts, cells)
    return np.bincount(first.ravel(), minlength=size).reshape(shape).cumsum(axis=0).ravel()
