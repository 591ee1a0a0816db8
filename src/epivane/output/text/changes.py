"""What changed between two fits: as tables for `changes`, and as sentences for a page."""

from collections.abc import Iterator, Sequence

from epivane.language.titles import Titles
from epivane.output.text.answers import answer_cells
from epivane.output.text.blocks import Block, Document, Lines, Table, interval, number, one_cell
from epivane.output.text.phrases import about, answer_words, day_label, day_words, rounded, shortened, span_words
from epivane.readers.parsing.text import plural

_MAX_ROWS = 12  # of revisions and of the forecast's rows; --json has them all


def changes_blocks(changes: Document) -> list[Block]:
    then, now = (day_label(changes[which]["last_date"]) for which in ("old", "new"))
    titles, has_revised = Titles.read(changes), any(x["revised"] for x in (*changes["rt"], *changes["answers"]))
    columns = ["then", "revised", "now"] if has_revised else ["then", "now"]
    header = ["", *("with revisions alone" if which == "revised" else which for which in columns)]
    answers = [
        [_question(x), *(one_cell(answer_cells(x[which])) if x[which] else "-" for which in columns)]
        for x in changes["answers"]
    ]
    rts = [[x["name"], *(one_cell(interval(x[which] or {})) for which in (*columns, "latest"))] for x in changes["rt"]]
    return [
        Lines(
            [changes["caveat"], f"Then, the data ended on {then}. Now they end on {now}.", *_model_sentence(changes)]
        ),
        Lines(changes["attention"], "Worth a look"),
        Table(header, answers, "Answers, each for the days after its own data"),
        Table([*header, f"on {now}"], rts, f"Rt on {then}"),
        Lines([_rows_sentence(titles.words(name), rows) for name, rows in changes["rows"].items()], "The data"),
        *(_revision_table(titles.with_name(name), rows["revised"]) for name, rows in changes["rows"].items()),
        Lines(list(_forecast_sentences(changes)), "The last forecast"),
        *(_forecast_table(titles.with_name(name), check["rows"]) for name, check in changes["forecast"].items()),
    ]


def _question(answer: Document) -> str:
    return (answer["name"] or answer["question"]) + f" [{answer['label']}]" * bool(answer["label"])


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:,.0f}" if value % 1 == 0 or abs(value) > 100 else number(value)


def _revision_table(name: str, rows: Sequence[Document]) -> Table:
    def size(row: Document) -> float:
        return float("inf") if str in (type(row["then"]), type(row["now"])) else abs(row["now"] - row["then"])

    largest = sorted(sorted(rows, key=size, reverse=True)[:_MAX_ROWS], key=lambda row: row["date"])
    cells = [[str(row["date"]), row["label"], _value(row["then"]), _value(row["now"])] for row in largest]
    title = f"The largest revisions of {name}" if len(rows) > _MAX_ROWS else f"Revisions of {name}"
    return Table(["date", "", "then", "now"], cells, title, left=2)


def _forecast_table(name: str, rows: Sequence[Document]) -> Table:
    cells = [
        [str(row["date"]), row["label"], *interval(row), _value(row["observed"]), _marks(row)]
        for row in rows[-_MAX_ROWS:]
    ]
    title = f"The last forecast of {name}" + f", in its last {_MAX_ROWS} values" * (len(rows) > _MAX_ROWS)
    return Table(["date", "", "forecast", "95% interval", "happened", ""], cells, title, left=2)


def _marks(row: Document) -> str:
    return ", ".join(["outside"] * (row["inside"] is False) + ["with late reports estimated"] * row["estimated"])


def _model_sentence(changes: Document) -> list[str]:
    return [] if changes["same_model"] else ["The model has changed too, which may explain part of each difference."]


def _rows_sentence(title: str, rows: Document) -> str:
    def span(cells: Sequence[Document]) -> str:
        return span_words(cells[0]["date"], cells[-1]["date"], False)

    parts = [f"{plural(len(rows['new']), 'new value')} ({span(rows['new'])})" if rows["new"] else "no new value"]
    if revised := rows["revised"]:
        plain = [row for row in revised if str not in (type(row["then"]), type(row["now"]))]
        before, after = (_value(sum(row[which] for row in plain)) for which in ("then", "now"))
        parts.append(f"{len(revised):,} revised" + f", together from {before} to {after}" * bool(plain))
    else:
        parts.append("none revised")
    parts += [f"{len(rows['removed']):,} dropped ({span(rows['removed'])})"] if rows["removed"] else []
    return f"{title}: {'; '.join(parts)}."


def _forecast_sentences(changes: Document) -> Iterator[str]:
    for name, check in changes["forecast"].items():
        if (overall := check["overall"])["median"] is not None:
            forecast = about(overall, people=overall["observed"] % 0.5 == 0 and overall["upper"] > 5)
            seen = "The estimate with late reports is" if overall["estimated"] else "The data show"
            when = span_words(overall["from"], overall["to"], False)
            where = "inside" if overall["inside"] else "below" if overall["observed"] < overall["lower"] else "above"
            yield (
                f"The last forecast of {Titles.read(changes).words(name)} for {when} was {forecast}. "
                f"{seen} {_value(overall['observed'])}, {where} that range."
            )


def change_sentences(changes: Document) -> list[str]:
    """For a reader who is not a modeller, with the most important first."""
    sentences, titles = _model_sentence(changes), Titles.read(changes)
    if not changes["converged"]:
        return [*sentences, "One of the two fits did not converge, so their answers are not compared."]
    for answer in (x for x in changes["answers"] if x["then"] and not x["label"]):
        then, now = (answer_words(answer[which])[0] for which in ("then", "now"))
        alone = answer["revised"] and answer_words(answer["revised"])[0]
        due = f" Revisions alone would have made it {alone}." if alone and then != now else ""
        sentences.append(
            f"{shortened(_question(answer))}: " + (f"still {now}." if then == now else f"was {then}, now {now}.{due}")
        )
    for rt in (x for x in changes["rt"] if x["now"] and len(changes["rt"]) == 1):
        then, now = (rounded(rt[which])[0] for which in ("then", "now"))
        due = f" ({rounded(rt['revised'])[0]} from revisions alone)" if rt["revised"] else ""
        day = day_words(changes["old"]["last_date"], False)
        sentences.append(f"Rt on {day} was put at {then}, and is now put at {now}{due}.")
    rows = (_rows_sentence(titles.words(name), rows) for name, rows in changes["rows"].items())
    return [*sentences, *_forecast_sentences(changes), *rows]
