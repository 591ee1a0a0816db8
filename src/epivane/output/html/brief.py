"""The brief: one printed page for a director.

Every list has a cap and every name a longest length, and the type is set smaller as the text grows, so that the page
never runs over. Whatever is left out is counted, and is in the full report.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

from epivane.errors import warning_code
from epivane.fitting.fit import Posterior
from epivane.language.fixed_values import fixed_values
from epivane.language.statements import Prior
from epivane.output.html.decision import ASSUMED, Decision
from epivane.output.html.fit import ReportOptions, model_title
from epivane.output.html.headlines import doubt_headline, trend
from epivane.output.html.page import Cards, Columns, Notice, Page, Part, Points, bullets
from epivane.output.html.reliability import not_converged_notice, reliability_notice
from epivane.output.plots.plot_data import fit_plot_data
from epivane.output.text.answers import main_outcomes, outcome_words, percent, runs_of, unit_words
from epivane.output.text.blocks import Document, Lines, Table, one_cell
from epivane.output.text.changes import change_sentences
from epivane.output.text.phrases import answer_words, chance_words, day_words, rounded, shortened
from epivane.readers.series import day_text

_MAX_QUESTIONS, _MAX_SCENARIOS, _MAX_POINTS, _MAX_CAUTIONS = 4, 7, 6, 3
_NAME, _SENTENCE = 60, 220  # the most characters
_CHARACTERS_AT = {
    9.5: 2100,
    9.0: 2800,
    8.5: 3500,
    8.0: 4200,
    7.5: 4900,
    7.0: 5600,
    6.5: 6500,
}  # that fit, for each size in points
_LINE = 55  # characters that each row, point and paragraph counts for, since its last line is seldom full


def brief_page(posterior: Posterior, summary: Document, options: ReportOptions) -> Page:
    decision, changes, title = options.decision, options.changes, options.title or model_title(posterior.job)
    assert decision is not None
    plot_data = fit_plot_data(posterior, 0, options.truth)
    warnings = list(dict.fromkeys([*summary["warnings"], *decision.document["warnings"]]))
    warnings = [text for text in warnings if warning_code(text) != "not-converged"]
    notice = (
        reliability_notice(replace(plot_data, stop=decision.runs.stop), summary, warnings)
        if summary["converged"]
        else not_converged_notice(summary, warnings)
    )
    notice = replace(notice, lines=_cut(notice.lines, 2, 2 * _SENTENCE), points=_cut(notice.points, _MAX_CAUTIONS))
    chart = replace(decision.chart(2, by_group=False), height=2.0)
    if summary["converged"] and not summary["doubts"]:
        lines = [(line.lead, shortened(line.detail, 2 * _SENTENCE)) for line in trend(plot_data, summary)]
        parts: list[Part] = [
            Points(lines),
            *_answers(decision),
            chart,
            *_scenarios(decision),
            _columns(decision, changes, summary),
            notice,
        ]
    else:
        doubt = [Points([(line.lead, line.detail)]) for line in [doubt_headline(summary)] if summary["doubts"]]
        withheld = Lines(["So this brief gives no answers. Ask the analyst who made it for the full report."])
        parts = [*doubt, notice, withheld, replace(chart, alerts=["Do not rely on this chart."])]
    caveat = shortened(summary["caveat"], _SENTENCE)
    legend = [*runs_of(decision.document), *(x.name for x in decision.runs.baseline.answers if x.threshold)]
    length = sum(min(len(name), _NAME) for name in legend) + 2 * len(title) + len(caveat) + sum(map(_length, parts))
    size = next((points for points, most in _CHARACTERS_AT.items() if length <= most), 6.0)
    return Page(shortened(title, 2 * _NAME), f"{_dates(posterior)} {caveat}".strip(), parts, [], size)


def _cut(sentences: Sequence[str], most: int, longest: int = _SENTENCE) -> list[str]:
    kept = [shortened(sentence, longest) for sentence in sentences[: most if len(sentences) <= most else most - 1]]
    return kept + [f"The full report has {len(sentences) - len(kept)} more."] * (len(sentences) > most)


def _length(part: Part) -> int:
    match part:
        case Columns(columns):
            return len(columns) * max(map(_length, columns))
        case Points(points):
            return sum(len(lead) + len(rest) + _LINE // 2 for lead, rest in points) + _LINE
        case Table(header, rows):
            return sum(
                max(2 * _LINE, len(row) * max(len(line) for cell in row for line in cell.split("\n"))) + _LINE
                for row in (header, *rows)
                if rows
            )
        case Cards(cards):
            return (
                len(cards) * max((len(x.label) + 2 * len(x.value) + len(x.detail) for x in cards), default=0) * 3 // 2
            )
        case Notice(title, lines, _, points):
            return sum(len(text) + _LINE for text in (title, *lines, *points))
        case Lines(lines):
            return sum(len(line) + _LINE for line in lines if line)
    return 0


def _dates(posterior: Posterior) -> str:
    problem, calendar = posterior.problem, posterior.problem.calendar
    ends = [series.file_end for series in posterior.job.series.values() if series.dated and series.file_end]
    last_row = max(
        (stream.rows.last[stream.observed_rows[-1]] for stream in problem.observed), default=problem.days - 1
    )
    is_later = bool(ends) and max(ends) > calendar.last_day(last_row)
    later = f", as they were known on {day_words(day_text(max(ends)))}" if is_later else ""
    today, last = day_words(dt.date.today().isoformat()), day_words(calendar.value(last_row))
    return f"Written on {today}. Based on data up to {last}{later}."


def _answers(decision: Decision) -> list[Part]:
    cards = decision.cards()
    overall = [card for card, x in zip(cards, decision.document["answers"], strict=True) if not x["label"]] or cards
    shown = [replace(x, label=shortened(x.label)) for x in overall[:_MAX_QUESTIONS]]
    more = f"The full report has {len(cards) - len(shown)} more answers." * (len(cards) > len(shown))
    return [Cards(shown, f"{decision.baseline_name}, {decision.period}"), Lines([more])]


def _scenarios(decision: Decision) -> list[Part]:
    """A row for each run, with its answers and the first outcome that it averts."""
    document, runs = decision.document, runs_of(decision.document)
    if not document["scenarios"]:
        return []
    outcomes = sorted(main_outcomes(document), key=lambda entry: entry["kind"] != "stream")[:1]
    questions = [x for x in document["answers"] if not x["label"]][: _MAX_QUESTIONS - 1 - bool(document["per"])]
    header = ["Scenario", *(shortened(x["name"] or x["question"], _NAME // 2) for x in questions)]
    for entry in outcomes:
        header += [f"{shortened(outcome_words(document, entry), _NAME // 2)}"]
        header += [f"For each {shortened(unit_words(document), _NAME // 2)}"] if document["per"] else []
        header += ["Chance of the fewest"]
    rows = []
    for name, run in list(runs.items())[:_MAX_SCENARIOS]:
        answers = {(x["question"], x["name"]): x for x in run["answers"] if not x["label"]}
        row = [shortened(decision.name_of(name))]
        row += [_answer_cell(answers.get((x["question"], x["name"]))) for x in questions]
        rows.append(row + [cell for x in outcomes for cell in _outcome_cells(document, name, x["scenarios"][name])])
    more = f" The full report has {len(runs) - len(rows)} more." * (len(runs) > len(rows))
    return [Table(header, rows, "Scenarios"), Lines([f"Ranges are 95% intervals. {ASSUMED}{more}"])]


def _answer_cell(answer: Document | None) -> str:
    if answer is None:
        return "-"
    value, ends = (
        answer_words(answer)[0],
        rounded(answer, _are_people(answer))[1] if answer["kind"] == "number" else "",
    )
    if answer["kind"] == "date" and answer["probability"] not in (None, 0, 1):
        ends = f"{chance_words(answer['probability'])} chance"
    return f"{value}\n({ends})" if ends else value + " chance" * (answer["kind"] == "probability")


def _outcome_cells(document: Document, name: str, figures: Document) -> list[str]:
    best = "-" if figures["best"] is None else chance_words(figures["best"])
    if name == document["against"]:
        return [f"{rounded(figures['value'], True)[0]} in all", *[""] * bool(document["per"]), best]
    share = figures["share"]["median"]
    words = _fewer(
        figures["averted"], _are_people(figures["averted"]), f", {percent({'median': abs(share)})}" if share else ""
    )
    return [words, *([_fewer(figures["per"], False)] if document["per"] else []), best]


def _are_people(estimate: Document) -> bool:
    return max(abs(estimate["lower"] or 0), abs(estimate["upper"] or 0)) > 50


def _fewer(averted: Document, people: bool, share: str = "") -> str:
    """'120 fewer (80 to 150)', or '40 more (10 fewer to 90 more)'."""
    if None in averted.values():
        return "-"
    median, lower, upper = (averted[key] for key in ("median", "lower", "upper"))
    low, high = (lower, upper) if median >= 0 else (upper, lower)

    def amount(value: float, with_word: bool) -> str:
        size = rounded(dict.fromkeys(averted, abs(value)), people)[0]
        return f"{size} {'fewer' if value >= 0 else 'more'}" if with_word else size

    if lower == upper:
        return amount(median, True) + share if median else "none"
    return f"{amount(median, True)}{share}\n({amount(low, lower < 0 < upper)} to {amount(high, lower < 0 < upper)})"


def _columns(decision: Decision, changes: Document | None, summary: Document) -> Columns:
    runs = decision.runs
    by_model = [fixed_values(run.problem.model, runs.titles, runs.queries.asked_names) for run in runs.scenarios]
    first = {value.description for value in by_model[0]}
    added = {
        x.description: {y.value for values in by_model for y in values if y.description == x.description}
        for values in by_model[1:]
        for x in values
        if x.description not in first
    }
    fixed = [f"{words}: {min(values)}" for words, values in added.items() if len(values) == 1]
    fixed += [f"{value.description}: {value.value}" for value in by_model[0]]
    from_priors = {name for x in summary["findings"] if x["kind"] == "prior_driven" for name in x["names"]}
    unlearned = [
        f"{runs.titles.words(name)}: {one_cell(rounded(estimate))} {runs.titles.unit(name)}".strip()
        for name, estimate in summary["parameters"].items()
        if name in from_priors and isinstance(runs.problem.model.declared.get(name.partition("[")[0]), Prior)
    ]
    assumed = bullets(
        _cut([*unlearned, *fixed], _MAX_POINTS + 2, 3 * _NAME // 2) or ["The model fixes no value."],
        "Assumptions" if unlearned else "Fixed assumptions",
    )
    sentences = change_sentences(changes) if changes else ["There is no earlier run to compare with."]
    return Columns([bullets(_cut(sentences, _MAX_POINTS), "What changed since last time"), assumed])
