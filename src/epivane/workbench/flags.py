"""The flags that the workbench offers, and reading them from a command or from a message's advice."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from epivane.errors import EpivaneError, did_you_mean
from epivane.fitting.settings import ModelOptions, Settings
from epivane.flags import command_words, flag_of, flags_of
from epivane.readers.options import OPTIONAL_STREAM, DataOptions

Keywords = dict[str, Any]
DATA_FLAGS = flags_of(DataOptions)
MODEL_FLAGS = DATA_FLAGS | flags_of(ModelOptions)
FIT_FLAGS = MODEL_FLAGS | flags_of(Settings)
_BY_WORD = {flag_of(name): name for name in FIT_FLAGS}
_WORD = r"""(?:'[^']*'|"[^"]*"|[^\s,;()'"])+(?:,[^\s,;()]+)*"""
_FLAG = rf"(--[a-z][a-z-]*(?:={_WORD})?)(?: (?!--)({_WORD}))?"
_ANY_COLUMN = re.compile(r"(?:DATE_)?COLUMN$")
_DATE_ORDERS = ("dmy", "mdy", "ymd")


def among(keywords: Mapping[str, Any], flags: Collection[str]) -> Keywords:
    return {name: value for name, value in keywords.items() if name in flags}


def keywords_of(words: Sequence[str]) -> Keywords:
    """The flags of a command line, checked. A flag that repeats gives a list."""
    keywords: Keywords = {}
    rest = list(words)
    while rest:
        word, equals, value = rest.pop(0).partition("=")
        if (name := _BY_WORD.get(word)) is None:
            raise EpivaneError(f"The workbench has no {word}.{did_you_mean(word, _BY_WORD)}")
        flag = FIT_FLAGS[name]
        if not equals and flag.kind is not bool:
            value = "*" if flag.metavar == OPTIONAL_STREAM else rest.pop(0) if rest else ""
        keywords = merged(keywords, keyword(name, value))
    return keywords


def keyword(name: str, text: str) -> Keywords:
    """One flag with its value as it was typed, checked."""
    flag = FIT_FLAGS[name]
    text = text.strip() or ("*" if flag.metavar == OPTIONAL_STREAM else "")
    try:
        value: Any = True if flag.kind is bool else flag.kind(text)
    except ValueError:
        value = ""
    if value == "":
        raise EpivaneError(f"{flag_of(name)} takes {flag.metavar}. {flag.description()}")
    (DataOptions.of if name in DATA_FLAGS else ModelOptions if name in MODEL_FLAGS else Settings)(**{name: value})
    return {name: [value] if flag.repeats else value}


def merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> Keywords:
    """A new value replaces one that it would override, and otherwise joins it."""
    result = dict(old)
    for name, value in new.items():
        if isinstance(value, list):
            overridden = [_stream(word) for word in value] if getattr(FIT_FLAGS[name], "per_stream", False) else []
            is_kept = name == "cumulative" or not overridden
            value = [*(x for x in old.get(name, ()) if is_kept or _stream(x) not in overridden), *value]
        result[name] = list(dict.fromkeys(value)) if isinstance(value, list) else value
    return result


def _stream(word: str) -> str:
    return word.rpartition("=")[0]


def words_of(keywords: Mapping[str, Any]) -> list[str]:
    data = DataOptions.of(**among(keywords, DATA_FLAGS)).flags()
    return [*data, *command_words({name: x for name, x in keywords.items() if name not in DATA_FLAGS})]


@dataclass(frozen=True)
class Choice:
    """Flags that a message advises. With `options`, the user picks one of those."""

    label: str
    keywords: Keywords
    options: Mapping[str, str] = field(default_factory=dict)  # values of the first flag, and what is shown for each


def choices_in(message: str, columns: Mapping[str, Sequence[str]]) -> list[Choice]:
    """`columns` holds the values of each column of the data. Flags that stand side by side make one choice."""
    groups = re.finditer(rf"(?<![\w-]){_FLAG}(?: {_FLAG})*", message)
    found = (choice for group in groups for choice in _choice(group[0], columns))
    return list({choice.label: choice for choice in found}.values())


def _choice(advice: str, columns: Mapping[str, Sequence[str]]) -> Iterator[Choice]:
    keywords: Keywords = {}
    for flag, value in re.findall(_FLAG, advice):
        with suppress(EpivaneError, ValueError):  # a flag that is only mentioned, with prose after it
            keywords = merged(keywords, keywords_of(_advised_words(flag.rstrip(".:"), value.rstrip(".:"))))
    if not keywords:
        return
    name, value = next(iter(keywords.items()))
    word = str(value[0] if isinstance(value, list) else value)
    column, equals, _ = word.partition("=")
    if _ANY_COLUMN.search(word):
        start = _ANY_COLUMN.sub("", word)
        label = f"Choose the column for {start.rstrip('=') or flag_of(name)}"
        yield Choice(label, keywords, {start + column: column for column in columns})
    elif name == "where" and equals and len(columns.get(column, ())) > 1:
        yield Choice(f"Choose one {column}", keywords, {f"{column}={label}": label for label in columns[column]})
    else:
        yield Choice(f"Use {shlex.join(words_of(keywords))}", keywords)


def _advised_words(flag: str, value: str) -> list[str]:
    name = _BY_WORD.get(flag)
    if name is None or FIT_FLAGS[name].kind is bool or FIT_FLAGS[name].metavar == OPTIONAL_STREAM:
        return shlex.split(flag)
    is_prose = value.isalpha() and value.islower() and not FIT_FLAGS[name].choices and value not in _DATE_ORDERS
    is_placeholder = value.rpartition("=")[2] in ("FILE", "NAME", "VALUE", "DATE", "N")
    return [] if is_prose or is_placeholder else shlex.split(f"{flag} {value}")
