"""What a forecast or a simulation is asked for: questions, scenarios, and how to compare those."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from epivane.compiler.calendar import Calendar
from epivane.errors import EpivaneError, did_you_mean, listed
from epivane.flags import several, word_of
from epivane.forecasting.series_draws import SeriesId
from epivane.forecasting.sweeps import Sweep, read_sweep
from epivane.language.scenario_text import BASELINE, Scenario, joined, read_scenario, split_name
from epivane.readers.parsing.dates import read_date
from epivane.samplers.monitor import Progress

MAX_SCENARIOS = 100  # each is run for every draw


class Asked(NamedTuple):
    words: str
    name: str = ""


class Unit(NamedTuple):
    """`--per '1000 vaccination'`: so many of a flow's total, or of a named question's answer."""

    size: float
    name: str


@dataclass(frozen=True)
class Queries:
    questions: tuple[Asked, ...] = ()
    scenarios: tuple[Scenario, ...] = ()
    given: Scenario = Scenario(BASELINE)  # the baseline's changes, on which the scenarios build
    against: str = BASELINE
    per: Unit | None = None
    sweep: Sweep | None = None
    until: str | None = None
    scenario_names: frozenset[str] = frozenset()  # the words in the scenarios, which may use what --given defines
    asked_names: frozenset[str] = frozenset()  # the words in the questions
    draws: int | None = None
    wanted: Collection[SeriesId] | None = None  # the series to keep, if not all
    paths: bool = True  # if not, a model with streams gives its other series for the last day alone
    progress: Progress | None = field(default=None, compare=False)

    @property
    def asks_anything(self) -> bool:
        return bool(self.questions or self.scenarios or self.given.statements)

    @property
    def baseline_only(self) -> "Queries":
        return replace(self, scenarios=(), against=BASELINE, per=None, sweep=None)

    def stop(self, calendar: Calendar, days: int, first: int = 0) -> int:
        """The end of a run that follows `first` periods, and lasts `days` or until the date asked for."""
        if self.until is None:
            return first + calendar.covering(days, first)
        date = read_date(self.until) if calendar.dated and re.match(r"\d{4}-", self.until) else None
        if not (date if calendar.dated else re.fullmatch(r"-?[0-9]{1,7}", self.until)):
            expected = "a date such as 2020-03-18" if calendar.dated else "a number, since there are no dates"
            raise EpivaneError(f"--until takes {expected}, not '{self.until}'.")
        stop = int(calendar.position(date.day if date else int(self.until)) // 1) + 1
        if not first < stop <= calendar.limit:
            span = f"from {calendar.text(first, first=True)} to at most {calendar.text(calendar.limit - 1)}"
            raise EpivaneError(f"--until is {self.until}, but this run can last {span}. Give a day between those.")
        return stop


def read_queries(ask: Any, given: Any, until: Any, scenario: Any, against: Any, per: Any, sweep: Any) -> Queries:
    """From the flags of those names."""
    questions = dict.fromkeys(
        Asked(words.strip(), name) if name else Asked(*split_name(words)[::-1]) for name, words in _named(ask)
    )
    _require_distinct("--ask", [question.name for question in questions if question.name], "question")
    scenarios = [read_scenario(words, name) for name, words in _named(scenario)]
    shared = joined(BASELINE, (read_scenario(words, name, "--given") for name, words in _named(given)))
    sweep = None if sweep is None else read_sweep(str(sweep), scenarios)
    scenarios = scenarios if sweep is None else list(sweep.scenarios)
    names = [BASELINE, *(x.name for x in scenarios)]
    _require_distinct("--scenario", names, "scenario")
    if len(scenarios) > MAX_SCENARIOS:
        raise EpivaneError(f"That makes {len(scenarios):,} scenarios, and the limit is {MAX_SCENARIOS}. Ask for fewer.")
    if not scenarios and (against or per):
        raise EpivaneError(f"--{'per' if per else 'against'} compares scenarios. Add one with --scenario.")
    if (against := str(against or BASELINE)) not in names:
        hint = did_you_mean(against, names) or f" Choose {listed(names, 20, 'or')}."
        raise EpivaneError(f"--against: there is no scenario '{against}'.{hint}")
    until = None if until is None else str(until).strip().removesuffix(" 00:00:00")
    words = _words(line for x in scenarios for line in x.written), _words(x.words for x in questions)
    return Queries(tuple(questions), tuple(scenarios), shared, against, _unit(per), sweep, until, *words)


def _words(texts: Iterable[str]) -> frozenset[str]:
    return frozenset(word for text in texts for word in re.findall(r"\w+", text))


def _named(texts: Any) -> Iterator[tuple[str, str]]:
    """Each text with its name, which only a mapping gives apart."""
    for name, words in texts.items() if isinstance(texts, Mapping) else (("", x) for x in several(texts)):
        if not isinstance(words, str) and not hasattr(words, "__fspath__"):
            raise EpivaneError("Questions and scenarios are text, as in ask='highest(I) > 300'.")
        yield str(name).strip(), word_of(words)


def _require_distinct(flag: str, names: Sequence[str], what: str) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise EpivaneError(f"{flag}: the name '{twice[0]}' is taken. Give each {what} a name of its own.")


def _unit(words: Any) -> Unit | None:
    if words is None:
        return None
    sized = re.fullmatch(r"\s*([1-9][0-9]{0,2}(?:[,_]?[0-9]{3})*)\s+(.+)", str(words))
    return Unit(float(re.sub("[,_]", "", sized[1])), sized[2].strip()) if sized else Unit(1, str(words).strip())
