"""Delimited text to rows of cells, in any common encoding and with any common separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from epivane.errors import FormatError
from epivane.files import WESTERN_ENCODINGS, decode_text
from epivane.readers.formats.content import Content
from epivane.readers.formats.layout_error import LayoutError
from epivane.readers.formats.rows import require_within_limits
from epivane.readers.options import DataOptions
from epivane.readers.parsing.dates import is_date

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_OTHER_FORMATS = (
    (r"(?i)\s*<(!doctype|html|\?xml)", "a web page or XML (for a URL, use the link to the raw file)"),
    (r'\s*(\{\s*"|\[\s*[\[{])', "JSON"),
    (r"%PDF", "a PDF"),
    (r"version https://git-lfs", "a Git LFS pointer (fetch the file with 'git lfs pull')"),
    (r"(?s)([^\x01-\x08\x0e-\x1a]*[\x01-\x08\x0e-\x1a]){8}", "not text"),
)
_SAMPLE_LINES = 200  # enough to get past titles and notes
_MIN_SPLIT_SHARE = 0.25  # of lines; a separator that splits fewer evenly is only punctuation
_MIN_SPACED_SHARE = 0.8  # of lines; spaces also occur in titles and labels, so they need stronger evidence
_NON_COMMA_WEIGHT = 1.5  # a comma may be a decimal mark, so any other separator is favoured


def text_rows(content: Content, options: DataOptions) -> tuple[Iterator[list[str]], str]:
    """Every row, the empty ones too, and the separator."""
    require_within_limits(content.name, rows=max(map(content.data.count, (b"\n", b"\r"))))
    _convert_to_utf8(content, options.encoding)
    sample = list(islice(_lines(content), _SAMPLE_LINES))
    for pattern, what in _OTHER_FORMATS:
        if re.match(pattern, "".join(sample[:20])[:2000]):
            raise FormatError(f"{content.name} is {what}. Save the data as CSV, xlsx, ods or Parquet.")
    separator = _chosen_separator(options.separator) if options.separator else _separator(sample)
    require_within_limits(content.name, cells=content.data.count(separator.encode()) if separator != " " else 0)
    return chain.from_iterable(_batches(content, separator)), separator


def _lines(content: Content) -> Iterable[str]:
    return io.TextIOWrapper(io.BytesIO(content.data), "utf-8")


def _convert_to_utf8(content: Content, encoding: str | None) -> None:
    """Re-encode in place. Lines are then streamed from bytes, since a StringIO takes four bytes a character."""
    try:
        text, used = decode_text(content.data, encoding)
        content.data = text.encode()
    except UnicodeError:
        expected = f"{encoding} text" if encoding else "text in a known encoding"
        raise LayoutError(f"{content.name} is not {expected}.", "Give its encoding with --encoding.") from None
    except (LookupError, ValueError):
        raise FormatError(f"--encoding: '{encoding}' is not an encoding. Try utf-8, cp1252 or utf-16.") from None
    if not encoding and used in WESTERN_ENCODINGS:
        content.notes.append("read as Western European text, not being UTF-8; --encoding names another encoding")


def _chosen_separator(word: str) -> str:
    separator = _NAMED.get(word.lower(), word)
    if len(separator) != 1 or separator in '"\r\n':
        raise FormatError(f"--separator takes one character, 'tab' or 'space', not '{word}'.")
    return separator


def _separator(sample: list[str]) -> str:
    """The separator that splits the most lines into the same number of cells."""
    lines = [line for line in sample if line.strip() and not line.startswith("#")]
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0])):
        return declared[1]
    # '17:00:00,90' is a time and a count, not a fraction of a second.
    if sum(is_date(line.strip()) and not re.search(r":\d\d,\d", line) for line in lines) > len(lines) / 2:
        return "\t"  # one column of dates, whose commas and spaces separate nothing
    counts = {separator: _count_same_width(lines, separator) for separator in "\t;|,"}
    best = max(counts, key=lambda separator: counts[separator] * (1 if separator == "," else _NON_COMMA_WEIGHT))
    is_weak = counts[best] < _MIN_SPLIT_SHARE * len(lines)
    return " " if is_weak and _count_same_width(lines, " ") > _MIN_SPACED_SHARE * len(lines) else best


def _count_same_width(lines: list[str], separator: str) -> int:
    try:
        widths = Counter(len(row) for row in _reader(lines, separator) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    lines = map(str.strip, lines) if separator == " " else lines
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _batches(content: Content, separator: str) -> Iterator[list[list[str]]]:
    reader, count = _reader(_lines(content), separator), 0
    try:
        while batch := list(islice(reader, 1000)):
            count += len(batch)
            yield batch
    except csv.Error:
        count = -1
    if reader.line_num > count:
        _require_closed_quotes(content, separator)


def _require_closed_quotes(content: Content, separator: str) -> None:
    """Reread strictly after a cell spanned several lines, in case an unclosed quotation mark swallowed rows."""
    count = 0
    try:
        for _ in _reader(_lines(content), separator, strict=True):
            count += 1
    except csv.Error:
        raise LayoutError(
            f"{content.name}, row {count + 1}: a quotation mark is not closed, or a cell is far too long.",
            "Correct the row, or give --separator if the cells are separated by something unusual.",
        ) from None
