"""What `rt` and `nowcast` print."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from epivane.output.text.batch import doubt_lines, failure_blocks, fit_label
from epivane.output.text.blocks import Block, Cell, Document, Lines, Table, formatted, interval, number, one_cell, share
from epivane.output.text.phrases import about, chance_words, day_label, day_words

_RT_ROWS, _NOWCAST_ROWS = 6, 14  # the latest weeks, and the latest rows
_LIKELY, _CLEAR = 0.8, 0.95  # chances


def fits_of(document: Document) -> Mapping[str, Document]:
    """Each place's answer. Without --by, the one place has no name."""
    return document.get("places") or {"": document}


def is_sound(fit: Document) -> bool:
    return fit["converged"] and not fit["doubts"]


def _with_ends(estimate: Document) -> str:
    return one_cell(interval(estimate))


def trend_words(chance_of_growth: float) -> str:
    if max(chance_of_growth, 1 - chance_of_growth) < _LIKELY:
        return "unclear"
    likely = "likely " * (max(chance_of_growth, 1 - chance_of_growth) < _CLEAR)
    return likely + ("growing" if chance_of_growth > 0.5 else "shrinking")


def _doubling(days: Document) -> str:
    if (median := days["median"]) is None:
        return "-"
    ends = sorted(abs(days[key]) for key in ("lower", "upper") if days[key] is not None)
    span = f"{number(ends[0])} to {number(ends[1])}" if ends[1:] else f"{number(ends[0])} to never"
    return f"{'doubling' if median > 0 else 'halving'} in {number(abs(median))} days ({span})"


def rt_sentences(fit: Document) -> list[str]:
    if not is_sound(fit):
        return ["The trend can't be stated.", *(doubt["message"] for doubt in fit["doubts"])]
    informed, now = fit["last_informed"], fit["now"]
    sentences = [
        f"On {day_words(informed['date'])}, Rt was {about(informed['Rt'])}, and the chance that infections were "
        f"growing is {chance_words(informed['chance_of_growth'])}."
    ]
    if informed["date"] != now["date"]:
        sentences.append(
            "Most later infections are not in the data yet, so the figures for later days mainly carry the trend on. "
            f"For {day_words(now['date'], False)}, Rt is {about(now['Rt'])}."
        )
    return sentences


def _latest_cells(day: Document) -> list[str]:
    rate = {key: None if x is None else 100 * x for key, x in day["growth_rate"].items()}
    cells = [_with_ends(day["Rt"]), share(day["chance_of_growth"]), _with_ends(rate), _doubling(day["doubling_time"])]
    return [*cells, _with_ends(day["infections"])]


def rt_tables(document: Document) -> list[Table]:
    if "places" in document:
        rows = [
            [
                fit_label(place, fit),
                day_label(day["date"]),
                *_latest_cells(day)[:3],
                trend_words(day["chance_of_growth"]) if is_sound(fit) else "-",
            ]
            for place, fit in document["places"].items()
            for day in [fit["last_informed"]]
        ]
        header = [document["by"], "date", "Rt", "chance of growth", "growth, % a day", "trend"]
        return [Table(header, rows, "On the last day of which most infections are in the data, with 95% intervals")]
    days = list({day["date"]: day for day in (document["last_informed"], document["now"])}.values())
    names = ["Rt", "chance of growth", "growth, % a day", "pace", "infections that will be reported"]
    header = ["", *(day_label(day["date"]) + " *" * i for i, day in enumerate(days))]
    weeks = [
        [day_label(row["date"]) + " *" * row["data_say_little"], *interval(row), share(row["chance_of_growth"])]
        for row in document["paths"]["Rt"][::-7][:_RT_ROWS][::-1]
    ]
    ahead = (
        document["forecast"][6::7] if document["period"] == "day" and document["forecast"][6:] else document["forecast"]
    )
    return [
        Table(
            header, list(zip(names, *map(_latest_cells, days), strict=True)), "The latest estimates, with 95% intervals"
        ),
        Table(["", "median", "95% interval", "chance of growth"], weeks, "Rt by day of infection"),
        Table(
            ["", "median", "95% interval"],
            [[day_label(x["date"]), *interval(x)] for x in ahead],
            _forecast_title(document),
        ),
    ]


def _forecast_title(fit: Document) -> str:
    return "Forecast of " + ("a day's cases" if fit["period"] == "day" else "the cases in a row that ends on each date")


def _blocks(document: Document, sentences: Callable[[Document], list[str]], tables: Sequence[Block]) -> list[Block]:
    if "places" in document:
        return [Lines([document["caveat"]]), *tables, doubt_lines(document["places"]), *failure_blocks(document)]
    findings = Lines([finding["message"] for finding in document["findings"]], "Where the model misses the data")
    return [Lines([document["caveat"], *sentences(document)]), *tables, findings, Lines([document["verdict"]])]


def rt_blocks(document: Document) -> list[Block]:
    is_marked = "places" not in document and any(row["data_say_little"] for row in document["paths"]["Rt"])
    return _blocks(
        document, rt_sentences, [*rt_tables(document), Lines(["* The data say little about this day."] * is_marked)]
    )


def nowcast_sentences(fit: Document) -> list[str]:
    if not is_sound(fit):
        return ["Do not rely on this nowcast.", *(doubt["message"] for doubt in fit["doubts"])]
    if (latest := fit["latest"]) is None:
        return []
    span, chance = f"the {fit['sum_days']} days to {day_words(latest['date'])}", fit["chance_of_decline"]
    sentences = [
        f"By {day_words(fit['now'])}, {latest['reported']:,.0f} had been reported for {span}. In the end there will be "
        f"{about(latest['total'], people=True)}."
    ]
    if chance is not None:
        sentences.append(
            f"The chance that this is fewer than in the {fit['sum_days']} days before is {chance_words(chance)}."
        )
    return sentences


def _count_cells(row: Document | None) -> list[str]:
    if row is None:
        return ["-"] * 3
    cells = [formatted(row["reported"], ",.0f")]
    for x in (row["to_come"], row["total"]):
        ends = Cell(f"{x['lower']:,.0f} to {x['upper']:,.0f}", lower=x["lower"], upper=x["upper"])
        cells.append(one_cell([formatted(x["median"], ",.0f"), ends]))
    return cells


def shown_rows(fit: Document) -> list[Document]:
    return fit["rows"] if fit["sums"] is None else fit["sums"]


def nowcast_title(fit: Document) -> str:
    if fit["sums"] is not None:
        return f"The {fit['sum_days']} days up to each date"
    return "Each day" if fit["period"] == "day" else "The week up to each date"


def nowcast_tables(document: Document) -> list[Table]:
    header = ["reported", "still to come", "total"]
    if "places" not in document:
        rows = [[day_label(row["date"]), *_count_cells(row)] for row in shown_rows(document)[-_NOWCAST_ROWS:]]
        return [Table(["", *header], rows, f"{nowcast_title(document)}, with 95% intervals")]
    rows = [
        [
            fit_label(place, fit),
            day_label(fit["rows"][-1]["date"]),
            *_count_cells(fit["latest"]),
            share(fit["chance_of_decline"]),
        ]
        for place, fit in document["places"].items()
    ]
    days = next(iter(document["places"].values()))["sum_days"]
    return [
        Table(
            [document["by"], "up to", *header, "chance of decline"], rows, f"The latest {days} days, with 95% intervals"
        )
    ]


def nowcast_blocks(document: Document) -> list[Block]:
    return _blocks(document, nowcast_sentences, nowcast_tables(document))


def quantile_rows(document: Document) -> list[list[Any]]:
    """A nowcast's eventual totals, with a header."""
    groups = [document["axis"]] if "places" in document else []
    rows = [
        [row["date"], *[place] * len(groups), level, value]
        for place, fit in fits_of(document).items()
        for row in shown_rows(fit)
        for level, value in zip(document["levels"], row["quantiles"], strict=True)
    ]
    return [["date", *groups, "quantile", "value"], *rows]
