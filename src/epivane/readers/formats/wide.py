"""Files with a column for each date, turned into a row for each date."""

import re
from dataclasses import replace

import numpy as np

from epivane.errors import FormatError
from epivane.readers.formats.header import dates_across
from epivane.readers.formats.sheet import Column, Sheet, factorize
from epivane.readers.parsing.text import fold, quoted

_MEASURES = ("confirmed", "cases", "deaths", "recovered", "admissions", "tests", "doses")


def to_long_form(sheet: Sheet) -> Sheet:
    """The sheet in long form if its header holds dates, and otherwise as it is."""
    date_indices = dates_across([column.name for column in sheet.columns])
    if not date_indices:
        return sheet
    for column in sheet.columns[date_indices[0] : date_indices[-1]]:
        if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", column.name) and not dates_across([column.name, "2000-01-01"]):
            raise FormatError(f"{sheet.name}: the column name {quoted(column.name)} is not a date. Correct it.")
    dated, rows = [sheet.columns[index] for index in date_indices], len(sheet.lines)
    positions = set(date_indices)
    labels = [
        replace(column, raw_codes=np.tile(column.raw_codes, len(dated)))
        for index, column in enumerate(sheet.columns)
        if index not in positions
    ]
    dates = Column("date", [column.name for column in dated], np.repeat(np.arange(len(dated)), rows))
    texts, new_codes = factorize(text for column in dated for text in column.raw_texts)
    offsets = np.cumsum([0, *(len(column.raw_texts) for column in dated[:-1])])
    codes = np.concatenate([column.raw_codes + offset for column, offset in zip(dated, offsets, strict=True)])
    values = Column(_measure_name(sheet.name), texts, new_codes[codes])
    columns, lines = [*labels, dates, values], np.tile(sheet.lines, len(dated))
    return replace(sheet, columns=columns, lines=lines, dates=dates, values=values, country=_jhu_country(labels))


def name_words(name: str) -> list[str]:
    """The words of a file's name, without its folder."""
    return re.findall(r"[^\W_]+", re.split(r"[/\\]", name)[-1].casefold())


def _measure_name(name: str) -> str:
    """A name for the values. A wide file's header has none, but its file name often does."""
    return next((word for word in name_words(name) if word in _MEASURES), "value")


def _jhu_country(labels: list[Column]) -> Column | None:
    by_name = {fold(column.name).replace("/", " "): column for column in labels}
    return by_name.get("country region") if by_name.keys() & {"province state", "lat"} else None
