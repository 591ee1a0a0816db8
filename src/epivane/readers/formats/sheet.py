"""A file as named columns of text. Each distinct text is stored, and later parsed, only once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epivane.errors import ColumnError, DataError, did_you_mean, listed
from epivane.readers.parsing.column_names import says_quarter
from epivane.readers.parsing.dates import calendar_year, join_parts, season_year
from epivane.readers.parsing.text import clean, fold, is_missing, label_key, quoted


def factorize(texts: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """The distinct texts in order of appearance, and each text's index among them."""
    code_of: dict[str, int] = {}
    codes = np.array([code_of.setdefault(text, len(code_of)) for text in texts], np.int32)
    return list(code_of), codes


@dataclass(eq=False)
class Column:
    """Row `i` holds `texts[codes[i]]`. Tidying is put off until a column is used, since most never are."""

    name: str
    raw_texts: list[str]
    raw_codes: np.ndarray
    named: bool = True

    @cached_property
    def _tidied(self) -> tuple[list[str], np.ndarray]:
        texts, new_codes = factorize(map(clean, self.raw_texts))
        return texts, self.raw_codes if len(texts) == len(new_codes) else new_codes[self.raw_codes]

    @property
    def texts(self) -> list[str]:
        return self._tidied[0]

    @property
    def codes(self) -> np.ndarray:
        return self._tidied[1]

    def text(self, row: int | np.integer) -> str:
        return self.texts[self.codes[row]]

    def first_row(self, text: str) -> int:
        return int(np.argmax(self.codes == self.texts.index(text)))

    def share(self, test: Callable[[str], bool], ignore: Callable[[str], bool]) -> float:
        """The share of about 100 distinct texts that pass a test; NaN when all are ignored."""
        sample = map(clean, self.raw_texts[:: 1 + len(self.raw_texts) // 100])
        passed = [test(text) for text in sample if not ignore(text)]
        return sum(passed) / len(passed) if passed else np.nan

    @cached_property
    def spellings(self) -> np.ndarray:
        """For each text, the code of the commonest spelling of the same label."""
        keys, commonest = list(map(label_key, self.texts)), {}
        for code in np.argsort(-np.bincount(self.codes, minlength=len(keys)), kind="stable")[::-1].tolist():
            commonest[keys[code]] = code
        return np.array([commonest[key] for key in keys])

    @cached_property
    def rows_by_code(self) -> list[np.ndarray]:
        ends = np.cumsum(np.bincount(self.codes, minlength=len(self.texts)))
        return np.split(np.argsort(self.codes, kind="stable"), ends[:-1])


@dataclass(eq=False)
class Sheet:
    """A table of text columns. `lines` holds each row's number as an editor or a spreadsheet shows it."""

    name: str
    columns: list[Column]
    lines: np.ndarray
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    counts_from_1904: bool = False  # a workbook whose day 0 is 1904-01-01, as in old versions of Excel for Mac
    # These describe a file that had a column for each date.
    values: Column | None = None
    dates: Column | None = None
    country: Column | None = None  # set for the JHU layout alone

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        by_name: dict[str, list[Column]] = {}
        for column in self.columns:
            by_name.setdefault(fold(column.name), []).append(column)
        return by_name

    def find(self, name: str) -> Column | None:
        """The column with this name, in any letter case. A name such as 'year+week' gives those columns joined."""
        similar = self._by_name.get(fold(name), [])
        if not similar and "+" in name:
            parts = [part for word in name.split("+") if (part := self.find(word))]
            has_year = any(part.share(_is_year, is_missing) >= 0.5 for part in parts)
            return self.joined(parts) if has_year and len(parts) > name.count("+") else None
        same = [column for column in similar if column.name == name] or similar
        if any(other.texts != same[0].texts or (other.codes != same[0].codes).any() for other in same[1:]):
            raise ColumnError(f"{self.name}: {len(same)} columns are named {quoted(name)}. Rename all but one of them.")
        return same[0] if same else None

    def joined(self, parts: list[Column]) -> Column:
        """One column of texts such as 2020-03-05, 2020-10 or '2022-23 week 51', from the columns of a date's parts."""
        if len(parts) == 1:
            return parts[0]
        name = "+".join(part.name for part in parts)
        if fold(name) not in self._by_name:
            distinct, codes = np.unique(np.stack([part.codes for part in parts], axis=1), axis=0, return_inverse=True)
            cells = ([part.texts[code] for part, code in zip(parts, row, strict=True)] for row in distinct)
            texts = [join_parts(row, says_quarter(parts[1].name)) for row in cells]
            self._by_name[fold(name)] = [Column(name, *factorize(texts[code] for code in codes.ravel().tolist()))]
        return self._by_name[fold(name)][0]

    def split_names(self, argument: str) -> list[str]:
        """The column names in a flag's argument: separated by commas, unless one column has the whole as its name."""
        return [argument] if self.find(argument) else argument.split(",")

    def place(self, row: int | np.integer, column: Column | None = None) -> str:
        """The beginning of a message about one row or cell."""
        if self.dates is not None and column in (self.values, self.dates):
            return f"{self.name}, row {self.lines[row]}, column {quoted(self.dates.text(row))}"
        return f"{self.name}, row {self.lines[row]}" + (f", column {quoted(column.name)}" if column else "")

    def row_list(self, rows: np.ndarray) -> str:
        lines = np.unique(self.lines[rows]).tolist()
        return f"{'rows' if len(lines) > 1 else 'row'} {listed(lines, 5)}"


def _is_year(text: str) -> bool:
    return bool(calendar_year(text) or season_year(text))


def require_column(name: str, flag: str, sheets: list[Sheet]) -> None:
    if not any(sheet.find(name) for sheet in sheets):
        raise no_such_column(name, flag, sheets)


def no_such_column(name: str, flag: str, sheets: list[Sheet]) -> DataError:
    names = list(dict.fromkeys(column.name for sheet in sheets for column in sheet.columns))
    return ColumnError(
        f"{listed([sheet.name for sheet in sheets])}: {flag} names {quoted(name)}, but there is no such column."
        f"{did_you_mean(name, names)} The columns are {listed([quoted(known) for known in names], 20)}."
    )
