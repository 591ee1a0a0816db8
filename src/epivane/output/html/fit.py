"""The report of one fit: first what a decision maker needs, then what a modeller would check."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import PurePath

import numpy as np

from epivane.compiler.problem import Problem
from epivane.diagnostics.check import equations
from epivane.diagnostics.checks.mixing import matrix_notes
from epivane.diagnostics.estimates import estimate
from epivane.errors import EpivaneError, listed, warning_code
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.verdict import MAX_DIVERGENT, MAX_R_HAT, MIN_ESS
from epivane.forecasting.queries import Queries
from epivane.forecasting.true_values import TrueValues
from epivane.language.expansion import lines_of
from epivane.language.expressions import text
from epivane.language.fixed_values import fixed_values
from epivane.language.statements import Definition, Prior
from epivane.language.titles import Titles
from epivane.language.transmission import transmission
from epivane.output.html.decision import Decision, decision_section
from epivane.output.html.diagram import diagram_of
from epivane.output.html.headlines import headlines
from epivane.output.html.page import Cards, Page, Part, Points, Section, bullets, caveat_notice
from epivane.output.html.reliability import not_converged_notice, reliability_notice
from epivane.output.html.stream_forecast import forecast_table
from epivane.output.plots.chart import Chart, fit_alerts
from epivane.output.plots.parameters import parameter_chart
from epivane.output.plots.plot_data import PlotData, fit_plot_data
from epivane.output.plots.time_charts import time_chart
from epivane.output.text.blocks import Document, Lines, Table, formatted, interval
from epivane.output.text.changes import change_sentences, changes_blocks
from epivane.output.text.phrases import day_words, span_words, withheld_sentences
from epivane.output.text.summary import figure_table, finding_blocks
from epivane.readers.parsing.text import plural
from epivane.readers.series import Series
from epivane.units import DAYS_IN, USUAL_DAYS, days_to_forecast

_MAX_ROWS, _MAX_PARAMETER_PANELS, _MAX_COMPARTMENT_PANELS = 200, 16, 12  # more make the page long and slow to build
_MAX_CARDS, _MAX_ANSWERS = 4, 8  # one row, and two
_LONGEST_TITLE = 70  # characters: about two lines
_BRACKETS = "Ranges in brackets are 95% intervals: the model gives a 1 in 20 chance of a value outside them."
_FORECAST_DAYS = {"month": 62, "quarter": 184, "year": 366}  # by default, so that whole rows are forecast


@dataclass(frozen=True)
class ReportOptions:
    """The options of `report`. `flags` are the command-line words that would repeat them."""

    days: int | None
    inputs: Mapping[str, Series]
    title: str | None
    log: bool
    truth: TrueValues
    flags: Sequence[str]
    queries: Queries = Queries()
    decision: Decision | None = None
    changes: Document | None = None


def fit_page(posterior: Posterior, summary: Document, options: ReportOptions) -> Page:
    problem, converged, decision = posterior.problem, summary["converged"], options.decision
    plot_data, forecast_note = _report_data(posterior, options)
    days, results = plot_data.stop - problem.days, headlines(plot_data, summary)
    shown_elsewhere = fit_alerts(summary["caveat"], False)
    warnings = [*summary["warnings"], *(alert for alert in plot_data.alerts if alert not in shown_elsewhere)]
    later = (
        (text for text in decision.document["warnings"] if warning_code(text) != "not-converged") if decision else ()
    )
    warnings, is_sound = list(dict.fromkeys([*warnings, *later])), converged and not summary["doubts"]
    answers = (
        Cards(decision.cards()[:_MAX_ANSWERS], f"{decision.baseline_name}, {decision.period}") if decision else None
    )
    title = "What the fit shows" if converged else "What the fit shows (not reliable)"
    opening: list[Part] = [
        *([] if converged else [not_converged_notice(summary, warnings)]),
        *caveat_notice(summary["caveat"]),
        *([answers] if answers and is_sound else []),
        Cards(
            [line.card for line in results if line.card and converged][: _MAX_CARDS * (not (answers and answers.cards))]
        ),
        Points([(line.lead, line.detail) for line in results], title),
        Lines([_BRACKETS] if results and not summary["doubts"] else []),
        *([reliability_notice(plot_data, summary, warnings)] if converged else []),
    ]
    length = [] if options.queries.until else ["--days", str(int(days * DAYS_IN[problem.calendar.period]))]
    doubts = [f"Do not rely on this chart. {doubt['message']}" for doubt in summary["doubts"]]
    sections = [
        *([decision_section(decision, options.log, doubts)] if decision else []),
        *([_changes_section(options.changes)] if options.changes else []),
        *([_fit_section(plot_data, options.log, forecast_note, doubts)] if problem.streams else []),
        *([_figure_section(summary["figures"])] if problem.figures else []),
        _rt_section(plot_data, summary, doubts),
        _parameter_section(posterior, summary, options.truth),
        _model_section(plot_data, options.log),
        _data_section(problem, summary),
        _diagnostic_section(posterior, summary, warnings),
        _repeat_section(posterior, [*length, *options.flags]),
    ]
    return Page(options.title or model_title(posterior.job), _subtitle(problem, days), opening, sections)


def _report_data(posterior: Posterior, options: ReportOptions) -> tuple[PlotData, str]:
    """The series that the page shows, and a note if the default forecast had to be shortened or left out."""

    def computed(days: int) -> PlotData:
        plot_data = fit_plot_data(posterior, days, options.truth, options.inputs, options.queries)
        shown = ("stream", "compartment", "flow")
        plot_data.timelines([key for key in plot_data.axes if key[0] in shown or key == ("derived", "Rt")])
        return plot_data

    if options.days is not None:
        return computed(options.days), ""
    try:
        days, note = usual_days(posterior.problem, bool(options.inputs))
        return computed(days), note
    except EpivaneError as error:
        return computed(0), f"There is no forecast. {error}"


def usual_days(problem: Problem, has_inputs: bool) -> tuple[int, str]:
    """How far a page forecasts by default, and a note if that is cut short."""
    cadences = {stream.series.cadence for stream in problem.observed if stream.series}
    weeks = min(max(problem.days // 14, 1), 4)  # half the data, in one to four weeks
    days = max(7 * weeks, *(_FORECAST_DAYS.get(cadence, 0) for cadence in cadences), 0)
    days = days if problem.model.unit == "day" else max(days, days_to_forecast(USUAL_DAYS, problem.model.unit))
    wanted = problem.calendar.covering(days)
    if not has_inputs and 0 < (reach := problem.horizon(problem.days + wanted) - problem.days) < wanted:
        return int(reach * DAYS_IN[problem.calendar.period]), "The forecast ends early, because the model's inputs end."
    return days, ""


def model_title(job: Job) -> str:
    """The comment that opens the model, cut at punctuation if it is long; otherwise the file's name."""
    comments = takewhile(lambda line: line.startswith("#"), job.text.strip().splitlines())
    words = " ".join(line.lstrip("# ") for line in comments)
    for separator in (". ", " (", ", after ", ": ", "; ", ", "):
        if separator == ". " or len(words) > _LONGEST_TITLE:
            words = words.partition(separator)[0]
    return words.rstrip(". ") if 0 < len(words) <= 2 * _LONGEST_TITLE else PurePath(job.file).name


def _subtitle(problem: Problem, days: int) -> str:
    value = problem.calendar.value
    ahead = f", with a forecast to {day_words(value(problem.days + days - 1))}" if days else ""
    if not problem.observed:
        return f"A model fitted to {plural(len(problem.figures), 'figure')}{ahead}."
    first = min(stream.rows.first[stream.observed_rows[0]] for stream in problem.observed)
    return f"A model fitted to data from {span_words(value(first, first=True), value(problem.days - 1))}{ahead}."


def _changes_section(changes: Document) -> Section:
    tables = [block for block in changes_blocks(changes) if isinstance(block, Table)]
    return Section("What changed", [bullets([*change_sentences(changes), *changes["notes"]]), *tables])


def _fit_section(plot_data: PlotData, log: bool, note: str, doubts: Sequence[str]) -> Section:
    chart = time_chart(plot_data, "streams", log=log)
    table = [] if doubts else _first_rows(forecast_table(plot_data))
    return Section(chart.title, [_untitled(chart, doubts), Lines([note]), *table])


def _figure_section(figures: Document) -> Section:
    table = figure_table(figures)
    words = (
        "About one figure in twenty lies outside the last interval by chance. One far outside conflicts with the rest."
    )
    return Section(table.title, [replace(table, title=""), Lines([words])])


def _untitled(chart: Chart, doubts: Sequence[str]) -> Chart:
    """A chart for a section that has its title."""
    return replace(chart, title="", alerts=[*doubts, *chart.alerts])


def _first_rows(table: Table) -> list[Part]:
    note = f"These are the first {_MAX_ROWS} of {len(table.rows):,} rows; the command line prints them all."
    return [replace(table, rows=table.rows[:_MAX_ROWS]), Lines([note] if len(table.rows) > _MAX_ROWS else [])]


def _rt_section(plot_data: PlotData, summary: Document, doubts: Sequence[str]) -> Section:
    problem, title = plot_data.problem, "Reproduction number"
    withheld = withheld_sentences(summary["withheld"])
    if ("derived", "Rt") not in plot_data.axes:
        return Section(title, [Lines(withheld)])
    meaning = "Rt is how many people each infected person infects. Above 1 the outbreak grows, and below 1 it shrinks."
    rows = []
    for expression, draws in plot_data.changes.items():
        when = estimate(draws, problem.calendar.clock)
        ends = "fixed by the model" if np.ptp(draws) == 0 else span_words(when["lower"], when["upper"])
        rows.append([expression, day_words(when["median"]), ends])
    changes = Table(["in the model", "begins", "95% interval"], rows, "Dates of change", left=3)
    chart = _untitled(time_chart(plot_data, "rt"), doubts)
    return Section(title, [Lines([meaning, *withheld]), chart, *_first_rows(changes)])


def _source(problem: Problem, element: str) -> str:
    """The prior of an element such as `beta[new]`, or the line of its definition that holds for its label."""
    name, _, label = element.removesuffix("]").partition("[")
    if isinstance(declared := problem.model.declared[name], Prior):
        return text(declared.distribution)
    assert isinstance(declared, Definition)
    lines = sorted(lines_of(declared).values(), key=lambda line: len(line[0]))
    return f"= {text([value for labels, value in lines if not labels or label in labels][-1])}"


def _parameter_section(posterior: Posterior, summary: Document, truth: TrueValues) -> Section:
    titled = Titles.read(summary).with_name
    rows = [[titled(name), _source(posterior.problem, name), *interval(x)] for name, x in summary["parameters"].items()]
    if not rows:
        return Section("Parameters", [Lines(["All of this model's parameters change with time, so none is listed."])])
    table = Table(["", "prior or definition", "median", "95% interval"], rows, left=2)
    chart = parameter_chart(posterior, "parameters", (), False, truth, _MAX_PARAMETER_PANELS)
    return Section("Parameters", [*_first_rows(table), chart])


def _model_section(plot_data: PlotData, log: bool) -> Section:
    model = plot_data.problem.model
    equation_lines = Lines(equations(model), "Equations", code=True)
    if not model.transitions:
        return Section("The model", [equation_lines])
    rates = "expected rates" if model.dynamics.stochastic else "rates"
    words = f"People move between these compartments {model.dynamics.adverb}, at the {rates} below, "
    words += f"in people a {model.unit}."
    if transmission(model).infected:
        words += " Compartments with a heavy outline hold infected people."
    words += " A dashed arrow is an event, in which people move at an instant." * bool(model.events)
    words += " A loop is a move between labels." * any(flow.is_label_move for flow in model.transitions)
    words += "".join(f" Each compartment is split by {axis}." for axis in model.strata)
    words += "".join(f" {listed(x.compartments)}: split by {listed(x.axes)}." for x in model.own_strata)
    chart = time_chart(plot_data, "compartments", log=log, most=min(len(model.compartments), _MAX_COMPARTMENT_PANELS))
    rows = [[value.description, value.value] for value in fixed_values(model, plot_data.titles)]
    fixed = Table(["", "value"], rows[:_MAX_ROWS], "Assumed, and not learned from the data", left=2)
    named = (x for x in (*model.compartments, *model.declared) if x in plot_data.titles.by_name)
    key = Table(["name", "meaning"], [[name, plot_data.titles.with_unit(name)] for name in named], left=2)
    return Section("The model", [Lines([words]), diagram_of(model), equation_lines, key, fixed, chart])


def _data_section(problem: Problem, summary: Document) -> Section:
    notes = [*summary["notes"], *matrix_notes(problem)]
    notes += [f"The labels of {axis}: {', '.join(problem.labels[axis])}." for axis in problem.model.axes]
    return Section("How the data were read", [bullets(notes)])


def _diagnostic_section(posterior: Posterior, summary: Document, warnings: list[str]) -> Section:
    sampler, settings = summary["sampler"], posterior.job.settings
    r_hat, divergent = (
        formatted(sampler["r_hat"], ".3f", "undefined"),
        formatted(sampler["divergent"], ".1%", "undefined"),
    )
    figures = [["Largest R-hat: do the chains agree?", r_hat, f"at most {MAX_R_HAT}"]]
    for key, part in (("ess_bulk", "bulk"), ("ess_tail", "tails")):
        size = formatted(sampler[key], ",.0f", "undefined")
        figures.append([f"Fewest effective draws, in the {part}", size, f"at least {MIN_ESS}"])
    if sampler["name"] == "nuts":
        figures.append(["Divergent draws", divergent, f"at most {MAX_DIVERGENT:.0%}"])
    run = f"There are {posterior.model_draws.count:,} draws in {posterior.chains} chains, from seed {settings.seed}."
    parts: list[Part] = [
        Lines([" ".join([summary["verdict"], run, *sampler["story"]])]),
        Table(["", "value", "should be"], figures),
        *finding_blocks(summary["findings"]),
        bullets(warnings, "Warnings"),
    ]
    sampled = {name: value for name, value in summary["parameters"].items() if name not in posterior.problem.constants}
    if worst := sorted(sampled, key=lambda name: -(sampled[name]["r_hat"] or np.inf))[:4]:
        chart = parameter_chart(posterior, "ranks", worst, False, TrueValues())
        parts.append(replace(chart, title="The chains, for the parameters with the largest R-hat", alerts=()))
    return Section("Diagnostics", parts)


def _repeat_section(posterior: Posterior, flags: list[str]) -> Section:
    job, versions = posterior.job, posterior.result.record["versions"]
    commands = [shlex.join([*job.command, "--out", "fit.nc"])] if job.command else []
    commands += [shlex.join(["epivane", "report", "fit.nc", *flags, "--out", "report.html"])]
    frames = "Replace <frame> with a file of the data that were passed in Python." if "<frame>" in job.command else ""
    used = "Fitted with " + ", ".join(f"{name} {version}" for name, version in versions.items()) + "."
    model = Lines(job.text.strip().splitlines(), f"The model file, {PurePath(job.file).name}", code=True)
    return Section("How to repeat it", [Lines(commands, code=True), Lines([frames, used]), model])
