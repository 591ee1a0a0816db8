"""What a user is told when their input is wrong."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

_MIN_SIMILARITY = 0.65  # of a suggested name; one wrong letter in three still passes
# Control characters but the newline, which a terminal may obey; those that reorder text; and what is no character.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# The longest word, line and message, in characters. Each is beyond any real path, sentence or list of faults.
_MAX_WORD, _MAX_LINE, _MAX_MESSAGE = 500, 3000, 20_000


class EpivaneError(Exception):
    """Bad input. The message gives the place, the cause and the fix; the command line exits with status 2.

    `code` names the kind of error, which `epivane.explain` describes.
    """

    code = "bad-request"

    def __str__(self) -> str:
        return readable(super().__str__())

    def with_code(self, code: str) -> Self:
        """For an error that repeats one from a worker, which sends only its message and its code."""
        self.code = code
        return self


class DataError(EpivaneError):
    """A data file is wrong or ambiguous."""

    code = "bad-data"


class ModelError(EpivaneError):
    """A model is wrong. The message lists every fault that was found."""

    code = "invalid-model"


# The kinds of those three. Only their codes are public, and codes.toml explains each.
class WriteError(EpivaneError):
    code = "cannot-write"


class ResultError(EpivaneError):
    code = "unreadable-result"


class JobError(EpivaneError):
    code = "bad-job"


class PlotError(EpivaneError):
    code = "cannot-plot"


class ComparisonError(EpivaneError):
    code = "cannot-compare"


class HubError(EpivaneError):
    code = "hub-rules"


class FormatError(DataError):
    code = "unreadable-file"


class DownloadError(DataError):
    code = "download-failed"


class DateError(DataError):
    code = "unclear-dates"


class ColumnError(DataError):
    code = "unknown-column"


class NumberError(DataError):
    code = "unreadable-number"


class SeveralRowsError(DataError):
    code = "several-rows"


class PeriodError(DataError):
    code = "unclear-period"


class FallingTotalError(DataError):
    code = "total-falls"


class ReportDateError(DataError):
    code = "report-dates"


class LabelError(DataError):
    code = "unmatched-labels"


class InputError(DataError):
    code = "missing-input"


class ImpossibleValueError(DataError):
    code = "impossible-value"


class ModelSyntaxError(ModelError):
    code = "model-syntax"


class ScenarioError(ModelError):
    code = "bad-scenario"


class FitError(ModelError):
    code = "cannot-fit"


class StiffModelError(ModelError):
    code = "stiff-model"


class EpivaneWarning(UserWarning):
    """Something was probably not meant, but the work went on."""


@dataclass(frozen=True)
class Place:
    """A stretch of one line of a model. Lines and columns count from 1."""

    file: str = ""
    line: int = 0
    column: int = 1
    width: int = 1
    text: str = ""

    def point(self, message: str) -> str:
        """The message, followed by the line with a caret under this place."""
        if not self.line:
            return message
        skip = max(0, self.column - 80)
        shown = self.text.expandtabs(1).rstrip()[skip : skip + 160]
        indent = self.column - 1 - skip
        caret = " " * indent + "^" * max(1, min(self.width, len(shown) - indent))
        return f"{self.file}:{self.line}:{self.column}: {message}\n    {shown}\n    {caret}"


def warning(code: str, message: str) -> str:
    """A warning's text, which ends with its stable code: lower-case words joined by hyphens.

    Warnings are plain text wherever they go (JSON, result files, workers), so the code travels inside them.
    """
    return f"{message} [{code}]"


def warning_code(text: str) -> str | None:
    """None for a warning that was saved by a release which had no codes."""
    match = re.search(r" \[([a-z0-9]+(?:-[a-z0-9]+)+)\]$", text, re.MULTILINE)
    return match[1] if match else None


def unaccepted(warnings: Iterable[str], accepted: Collection[str]) -> list[str]:
    """The warnings but those whose codes were given to --accept."""
    return [text for text in warnings if warning_code(text) not in accepted]


def printable(text: str) -> str:
    """The text with a space for each character that is unsafe to print."""
    with suppress(UnicodeError):  # the bytes of a file's name that the locale could not decode
        text = text.encode(errors="surrogateescape").decode(errors="replace")
    return _UNPRINTABLE.sub(" ", text)


def readable(message: str) -> str:
    """A message as it is shown: printable, and without the middle of anything absurdly long that it echoes."""
    message = re.sub(r"\S+", lambda word: _shortened(word[0], _MAX_WORD, 30), printable(message))
    lines = (_shortened(line, _MAX_LINE, 300) for line in message.split("\n"))
    return _shortened("\n".join(lines), _MAX_MESSAGE, 2000)


def _shortened(text: str, most: int, kept: int) -> str:
    return text if len(text) <= most else f"{text[:kept]}...{text[-kept:]}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the nearest known name; empty when none is near."""
    by_fold = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), list(by_fold), n=1, cutoff=_MIN_SIMILARITY)
    return f" Did you mean '{by_fold[near[0]]}'?" if near else ""


def listed(items: Sequence[object], most: int = 8, word: str = "and") -> str:
    """'a, b and c', cut short after `most` items."""
    texts = [str(item) for item in items[:most]]
    if len(items) > most:
        texts.append(f"{len(items) - most} more")
    return "".join(texts) if len(texts) < 2 else f"{', '.join(texts[:-1])} {word} {texts[-1]}"
