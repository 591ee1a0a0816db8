"""What `loglik`, `optimize` and `profile` print."""

from epivane.output.text.blocks import Block, Cell, Document, Lines, Table, formatted, number

_MAX_ROWS = 40  # about a screenful
_MAX_COLUMNS = 8
_WORST_ROWS = 5


def best_point(document: Document) -> Document:
    return max((x for x in document["points"] if x["log_likelihood"] is not None), key=lambda x: x["log_likelihood"])


def log_likelihood_text(found: Document) -> str:
    if (value := found["log_likelihood"]) is None:
        return f"impossible at {found['impossible_on']}" if found.get("impossible_on") is not None else "impossible"
    error = found["standard_error"]
    if error == 0:
        return formatted(value, ".3f")
    return Cell(f"{value:.2f} (standard error {formatted(error, '.2g', 'unknown')})", value=value, se=error)


def _precise(value: float | None) -> str:
    return formatted(value, ".5g", "any")


def loglik_blocks(document: Document) -> list[Block]:
    points, best = document["points"], best_point(document)
    how = (
        f"By {document['replicates']} runs of a filter with {document['particles']:,} particles."
        if document["particles"]
        else ""
    )
    if len(points) > 1:
        names = list(best["parameters"])[:_MAX_COLUMNS]
        ranked = sorted(
            range(len(points)), key=lambda i: (points[i]["log_likelihood"] is None, -(points[i]["log_likelihood"] or 0))
        )
        rows = [
            [str(i + 1), *(_precise(points[i]["parameters"][name]) for name in names), log_likelihood_text(points[i])]
            for i in sorted(ranked[:_MAX_ROWS])
        ]
        cut = f"Only the best {_MAX_ROWS} points are shown; --json has them all." if len(points) > _MAX_ROWS else ""
        table = Table(["point", *names, "log-likelihood"], rows)
        return [Lines([document["caveat"]]), table, Lines([f"The best is point {ranked[0] + 1}. {how}", cut])]
    header = ["last day", "log-likelihood", *["effective particles"] * bool(how)]
    worst = sorted(best.get("rows", []), key=lambda row: row["effective_particles"] or row["log_likelihood"])
    rows = [
        [str(x["date"]), f"{x['log_likelihood']:.2f}", formatted(x["effective_particles"], ",.0f")][: len(header)]
        for x in worst[:_WORST_ROWS]
    ]
    title = "Where the filter struggles most" if how else "The least likely rows"
    return [
        Lines([document["caveat"], f"Log-likelihood: {log_likelihood_text(best)}", how]),
        Table(header, rows, title),
    ]


def agreement(document: Document) -> str:
    within = f"came within {document['tolerance']:.2g} log units of the maximum"
    return f"Of {document['starts']} starts, {document['starts_agreeing']} {within}, by {document['method']}."


def optimize_blocks(document: Document) -> list[Block]:
    agreeing, dates = [x["parameters"] for x in document["searches"] if x["agrees"]], document["dates"]

    def shown(name: str, value: float | None) -> str:
        return Cell(_precise(value) + (f" ({dates[name]})" if name in dates else ""), value=value)

    def span(name: str) -> str:
        values = [x[name] for x in agreeing if x[name] is not None]
        if len(values) < 2:
            return ""
        return Cell(f"{number(min(values))} to {number(max(values))}", lowest=min(values), highest=max(values))

    rows = [[name, shown(name, value), span(name)] for name, value in document["parameters"].items()]
    title = "The posterior's mode" if document["objective"] == "posterior" else "The maximum likelihood"
    return [
        Lines([document["caveat"]]),
        Table(["", "value", "among the starts that agree"], rows[:_MAX_ROWS], title),
        Table(
            ["", "value"], [[name, shown(name, x)] for name, x in document["derived"].items()][:_MAX_ROWS], "Derived"
        ),
        Lines([f"Only {_MAX_ROWS} of {len(rows)} values are shown; --json has them all." * (len(rows) > _MAX_ROWS)]),
        Lines([f"Log-likelihood: {log_likelihood_text(document)}", agreement(document)]),
    ]


def interval_text(document: Document) -> str:
    ends = [document[key] for key in ("estimate", "lower", "upper")]
    spread = 0.0 if None in ends else (ends[2] - ends[1]) / 10
    estimate, lower, upper = (
        str(document["dates"].get(key, number(document[key], spread))) for key in ("estimate", "lower", "upper")
    )
    limits = {(True, True): f"{lower} to {upper}", (True, False): f"over {lower}", (False, True): f"under {upper}"}
    found = limits.get((ends[1] is not None, ends[2] is not None), "with no limit found")
    return f"{document['name']}: {estimate}, {100 * document['level']:g}% confidence interval {found}"


def profile_blocks(document: Document) -> list[Block]:
    rows = [[_precise(x["value"]), log_likelihood_text(x)] for x in document["points"]]
    top = document["log_likelihood"]
    cutoff = f"It holds the values within {document['cutoff']:.2f} log units of the maximum, {top:.2f}."
    if document["method"] == "iterated filtering":
        cutoff += " The curve is smoothed, and that cutoff allows for Monte Carlo error."
    return [
        Lines([document["caveat"]]),
        Table([document["name"], "log-likelihood"], rows, "The profile", left=0),
        Lines([interval_text(document), cutoff, agreement(document)]),
    ]
