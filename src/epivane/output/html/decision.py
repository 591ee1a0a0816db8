"""A page's questions and scenarios: the runs behind them, their answers in words, and their tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, get_args

from epivane.fitting.fit import Posterior
from epivane.forecasting.document import forecast_document
from epivane.forecasting.forecast import forecast_fit
from epivane.forecasting.queries import Asked, Queries
from epivane.forecasting.scenario_runs import ScenarioRuns, draw_count
from epivane.forecasting.series_draws import Kind
from epivane.forecasting.true_values import TrueValues
from epivane.language.scenario_text import BASELINE
from epivane.output.html.page import Card, Part, Section, bullets
from epivane.output.plots.chart import Chart
from epivane.output.plots.decisions import averted_chart, sweep_chart
from epivane.output.plots.plot_data import scenario_plot_data
from epivane.output.plots.time_charts import asked_series, series_chart
from epivane.output.plots.time_panels import PanelSeries
from epivane.output.text.answers import answer_table, averted_tables, sweep_table
from epivane.output.text.blocks import Document, Lines
from epivane.output.text.phrases import answer_words, day_words, shortened, span_words
from epivane.output.text.questions import question_words
from epivane.readers.series import Series

_MAX_LINES = 5  # runs in one chart; more can't be told apart
ASSUMED = (
    "A scenario is the model's answer to an assumed change. The data can't say whether a measure would achieve it."
)


@dataclass(frozen=True, eq=False)
class Decision:
    """The figures are those that `forecast` gives for the same flags."""

    runs: ScenarioRuns
    document: dict[str, Any]

    @classmethod
    def of(cls, posterior: Posterior, days: int, queries: Queries, inputs: Mapping[str, Series]) -> Self:
        problem = posterior.problem
        length = queries.stop(problem.calendar, days, problem.days) - problem.days
        count = draw_count(problem, posterior.model_draws.count, queries, length)
        names = {*queries.asked_names, *(stream.name for stream in problem.streams)}
        wanted = {(kind, name) for kind in get_args(Kind) for name in names}
        runs = forecast_fit(posterior, days, replace(queries, draws=count, wanted=wanted), inputs, peaks=False)
        return cls(runs, forecast_document(runs, paths=False))

    @property
    def baseline_name(self) -> str:
        return "With the shared changes only" if self.document["given"] else "As things are"

    @property
    def period(self) -> str:
        return span_words(self.document["from"], self.document["to"])

    def baseline_questions(self) -> tuple[Asked, ...]:
        """Those that name nothing which only a scenario has."""
        added = {name for run in self.runs.scenarios for name in run.problem.paths} - set(self.runs.problem.paths)
        return tuple(x for x in self.runs.queries.questions if added.isdisjoint(re.findall(r"\w+", x.words)))

    def name_of(self, run: str) -> str:
        return self.baseline_name if run == BASELINE else run

    def unit_of(self, answer: Document) -> str:
        return self.runs.titles.unit(answer["subject"]) if answer["kind"] == "number" else ""

    def cards(self) -> list[Card]:
        """The baseline's answer to each question, and for each label."""
        asked = {
            (x.question, x.name): shortened(question_words(x, self.runs.titles), 90) for x in self.runs.baseline.answers
        }
        cards = []
        for answer in self.document["answers"]:
            words, (value, detail) = (
                asked[answer["question"], answer["name"]],
                answer_words(answer, self.unit_of(answer)),
            )
            label = ", ".join(filter(None, [answer["name"] or words, answer["label"]]))
            on = "" if answer["on"] is None else f", on {day_words(answer['on'])}"
            meaning = f"{words}{on}." if answer["name"] else f"On {day_words(answer['on'])}." * bool(on)
            cards.append(
                Card(label, value + " chance" * (answer["kind"] == "probability"), f"{meaning} {detail}".strip())
            )
        return cards

    def chart(self, most: int, log: bool = False, by_group: bool = True) -> Chart:
        """The series that questions compare with a threshold, and then the streams, summed over their groups."""
        shown = self.runs.scenarios[: 1 if self.document["sweep"] else _MAX_LINES]
        renamed = tuple(replace(run, scenario=replace(run.scenario, name=self.name_of(run.name))) for run in shown)
        plot_data = scenario_plot_data(replace(self.runs, scenarios=renamed), TrueValues())
        asked = [x for x in asked_series(plot_data) if by_group or x.column is None or not plot_data.axes[x.id]]
        streams = [
            PanelSeries(("stream", stream.name), stream.name, None if stream.axes else 0)
            for stream in sorted(self.runs.problem.streams, key=lambda stream: not stream.is_observed.any())
            if ("stream", stream.name) in plot_data.axes
            and (not stream.axes or (stream.family.discrete and not stream.family.is_joint))  # whose total is given
        ]
        if not (selected := list(dict.fromkeys([*asked[: max(1, most - bool(streams))], *streams]))[:most]):
            return Chart("", [])
        note = f"Only the first {_MAX_LINES - 1} scenarios are drawn." * (
            len(shown) == _MAX_LINES < len(self.runs.scenarios)
        )
        return replace(series_chart(plot_data, selected, log=log, note=note), title="", alerts=())


def decision_section(decision: Decision, log: bool, doubts: Sequence[str]) -> Section:
    document = decision.document
    title = "Questions and scenarios" if document["scenarios"] else "Questions"
    if doubts:
        return Section(title, [Lines(["No answer is given until the doubt at the top of this page is settled."])])
    return Section(title, list(_parts(decision, log)))


def _parts(decision: Decision, log: bool) -> Iterator[Part]:
    document = decision.document
    yield Lines([f"All of these are for {decision.period}.", ASSUMED * bool(document["scenarios"])])
    yield decision.chart(6, log)
    if document["sweep"]:
        yield sweep_table(document)
        if document["averted"] or any(not answer["label"] for answer in document["answers"]):
            yield replace(sweep_chart(document), title="", alerts=())
    else:
        yield answer_table(document)
        if document["averted"]:
            yield replace(averted_chart(document), alerts=())
        yield from averted_tables(document)
    yield bullets([f"{x['name']}: {x['question']}" for x in document["answers"] if x["name"]][:50], "The questions")
    yield Lines(document["given"], "Changes that the baseline and all scenarios share", code=True)
    for name, scenario in list(document["scenarios"].items())[: 1 if document["sweep"] else None]:
        yield Lines(scenario["changes"], f"The scenario '{name}'", code=True)
