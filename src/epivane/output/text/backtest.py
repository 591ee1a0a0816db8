"""The tables of scores that `backtest` prints."""

from collections.abc import Sequence
from typing import Any

from epivane.errors import listed
from epivane.output.text.batch import failure_blocks
from epivane.output.text.blocks import Block, Document, Lines, Table, formatted, number
from epivane.output.text.phrases import day_label
from epivane.readers.parsing.text import plural

_COLUMNS = {
    "forecasts": ("forecasts", ",d"),
    "wis": ("WIS", ""),
    "relative_wis": ("relative", ".3f"),
    "wis_log": ("log WIS", ".3f"),
    "relative_wis_log": ("relative", ".3f"),
    "crps": ("CRPS", ""),
    "relative_crps": ("relative", ".3f"),
    "bias": ("bias", "+.2f"),
    "coverage_50": ("in 50%", ".1%"),
    "coverage_95": ("in 95%", ".1%"),
}
_WIS_PARTS = {"dispersion": "spread", "overprediction": "too high", "underprediction": "too low"}


def backtest_blocks(document: Document) -> list[Block]:
    rounds, late = document["rounds"], document["nowcast_days"]
    span = " to ".join(dict.fromkeys(map(day_label, (rounds[0], rounds[-1]))))
    blocks: list[Block] = [Lines([document["caveat"]])]
    for stream in dict.fromkeys(score["stream"] for score in document["overall"]):
        overall = [score for score in document["overall"] if score["stream"] == stream]
        model = overall[0]["model"]
        what = (
            f"Nowcasts of {stream}, for the last {late} days"
            if late
            else f"Forecasts of {stream}, {document['days']} days ahead"
        )
        title = f"{what}, in {plural(len(rounds), 'round')} ({span})"
        blocks += [_score_table(overall, "model", title), _wis_parts_table(overall)]
        for key in ("horizon", "place"):
            scores = [score for score in document[f"by_{key}"] if (score["model"], score["stream"]) == (model, stream)]
            blocks.append(_score_table(scores, key, f"By {key}, for {model}" if len(overall) > 2 else f"By {key}"))
        blocks.append(Lines([_verdict(overall[0], bool(late))]))
    for ranking in document.get("ranking", ()):
        blocks += _ranking_blocks(ranking)
    return [*blocks, _weight_table(document["weights"]), Lines(document["notes"]), *failure_blocks(document)]


def _cell(value: Any, spec: str) -> str:
    return formatted(value, spec) if spec else number(value)


def _score_table(scores: Sequence[Document], key: str, title: str) -> Table:
    rows = [[str(score[key]), *(_cell(score[name], spec) for name, (_, spec) in _COLUMNS.items())] for score in scores]
    return Table(["", *(heading for heading, _ in _COLUMNS.values())], rows, title)


def _wis_parts_table(scores: Sequence[Document]) -> Table:
    names = [name + scale for scale in ("", "_log") for name in _WIS_PARTS]
    rows = [[score["model"], *(number(score[name]) for name in names)] for score in scores]
    header = ["", *_WIS_PARTS.values(), *(f"log: {part}" for part in _WIS_PARTS.values())]
    return Table(header, rows, "The parts of the WIS")


def _verdict(overall: Document, is_nowcast: bool) -> str:
    counts, logs = overall["relative_wis"], overall["relative_wis_log"]
    if counts is None or logs is None:
        return ""
    result = "beat" if max(counts, logs) < 1 else "did not beat" if min(counts, logs) >= 1 else "did not clearly beat"
    what, baseline = ("nowcasts", "the counts as reported") if is_nowcast else ("forecasts", "the flat baseline")
    return (
        f"These {what} {result} {baseline}: their WIS is {counts:.2f} times the baseline's on counts, and "
        f"{logs:.2f} times on the log scale. Their 95% intervals covered {overall['coverage_95']:.0%} of the outcomes."
    )


def _ranking_blocks(ranking: Document) -> list[Block]:
    names = ("forecasts", "relative_wis_log", "relative_wis", "coverage_50", "coverage_95")
    rows = [
        [f"{place}. {model['model']}", *(_cell(model[name], _COLUMNS[name][1]) for name in names)]
        for place, model in enumerate(ranking["models"], 1)
    ]
    title = f"Among the hub's teams, on '{ranking['target']}': place {ranking['rank']} of {len(rows)}"
    scale = f"that of {ranking['baseline']}" if ranking["baseline"] else "that of the typical model"
    few = ranking["too_few_forecasts"]
    lines = [
        f"The WIS is pairwise and relative, where 1 is {scale}. Lower is better.",
        f"Left out, with under 75% of these forecasts: {listed(few)}." if few else "",
    ]
    return [Table(["", "forecasts", "WIS on logs", "WIS", "in 50%", "in 95%"], rows, title), Lines(lines)]


def _weight_table(rounds: Sequence[Document]) -> Table:
    rows = [[day_label(row["round"]), *(f"{weight:.2f}" for weight in row["weights"].values())] for row in rounds]
    return Table(["", *(rounds[0]["weights"] if rounds else ())], rows, "Stacking weights, as known at each round")
