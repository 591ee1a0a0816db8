"""The tables that `summary` and `check` print."""

from collections.abc import Iterator, Sequence

from epivane.language.titles import Titles
from epivane.output.text.blocks import Block, Cell, Document, Lines, Table, as_shown, formatted, interval, number, share
from epivane.output.text.phrases import day_label, late_report_sentence, withheld_sentences
from epivane.units import ADJECTIVE

# When more than these shares of draws are still rising at the end of the search for a peak, its median or the upper
# end of its 95% interval is only a lower bound.
MEDIAN_RISING, UPPER_RISING = 0.5, 0.025
_PEAK_HEADER = ("date", "95% interval", "height", "95% interval", "passed", "none by then")
_TRENDS = ("Rt", "growth_rate", "doubling_time")


def summary_blocks(summary: Document) -> list[Block]:
    titles = Titles.read(summary)

    def titled(by_name: Document) -> Document:
        return {titles.with_name(name): value for name, value in by_name.items()}

    parameters = [
        [name, *interval(estimate), formatted(estimate["ess_bulk"], ",.0f"), formatted(estimate["r_hat"], ".3f")]
        for name, estimate in titled(summary["parameters"]).items()
    ]
    now, doubts = summary["now"], [doubt["message"] for doubt in summary["doubts"]]
    peaks: Block = peak_table(titled(summary["peaks"]), summary["peaks_sought_to"], summary["time"]["period"])
    if doubts:
        now = {name: estimate for name, estimate in as_shown(now).items() if name.partition("[")[0] not in _TRENDS}
        advice = "So Rt, the growth rate and the peaks are left out; --json has them. Follow the finding or warning."
        peaks = Lines([*doubts, advice], "This fit can't say whether the outbreak is growing")
    latest = _latest_rows(titled(now), summary["time"]["unit"])
    return [
        Lines([summary["caveat"]]),
        Table(["", "median", "95% interval", "ESS", "R-hat"], parameters),
        figure_table(titled(summary["figures"])),
        Table(["", "median", "95% interval"], latest, f"On {day_label(summary['last_date'])}"),
        Lines(withheld_sentences(summary["withheld"])),
        Lines([late_report_sentence(titles.words(name), late) for name, late in summary["late_reports"].items()]),
        peaks,
        path_table(titled(summary.get("paths", {})), summary["time"]["period"]),
        *finding_blocks(summary["findings"]),
        Lines([*summary["sampler"]["story"], summary["verdict"]]),
    ]


def figure_table(figures: Document) -> Table:
    rows = [
        [
            name,
            f"{x['value']:,.10g}",
            *interval(x["expected"]),
            interval(x["predicted"])[1] + " (outside)" * x["outside"],
        ]
        for name, x in figures.items()
    ]
    header = ["", "observed", "expected", "95% interval", "with its own noise"]
    return Table(header, rows, "Single figures, and what the model expects")


def finding_blocks(findings: Sequence[Document]) -> Iterator[Block]:
    for i, finding in enumerate(findings):
        yield Lines([finding["message"]], f"Finding {i + 1} of {len(findings)}: {finding['kind'].replace('_', ' ')}")
        yield Lines([f"      {line}" for line in finding.get("fix", "").splitlines()], code=True)


def _latest_rows(now: Document, unit: str) -> list[list[str]]:
    rows = []
    for name, estimate in now.items():
        if not name.startswith("doubling_time"):
            rows.append([name.replace("growth_rate", f"growth rate a {unit}"), *interval(estimate)])
        elif (median := estimate["median"]) is not None:
            fastest, slowest = (estimate[end] for end in (("lower", "upper") if median > 0 else ("upper", "lower")))
            word = f"doubling time, {unit}s" if median > 0 else f"halving time, {unit}s"
            ends = f"{number(abs(fastest) if fastest else fastest)} to {number(abs(slowest)) if slowest else 'never'}"
            ends = Cell(ends if fastest else "", lower=fastest and abs(fastest), upper=slowest and abs(slowest))
            rows.append([name.replace("doubling_time", word), number(abs(median)), ends])
    return rows


def peak_table(peaks: Document, last_day: str | int, period: str) -> Table:
    title, header = peak_headings(peaks)
    # A scenario may replace the walk, and then has no last cell.
    rows = [[name, *peak_cells(peak), ""][: 1 + len(header)] for name, peak in peaks.items() if peak["can_turn"]]
    return Table(["", *header], rows, f"{title} up to {day_label(last_day)}{heights_note(period)}")


def heights_note(period: str) -> str:
    return "" if period == "day" else f" (a flow's height is people a {period})"


def peak_headings(peaks: Document) -> tuple[str, tuple[str, ...]]:
    """How the title of a table of these peaks opens, and the header above `peak_cells`."""
    if any("this_wave" in peak for peak in peaks.values()):
        return "This wave's peaks, and the chance of a later, higher one", (*_PEAK_HEADER, "later, higher")
    return "Peaks", _PEAK_HEADER


def shown_peak(peak: Document) -> Document:
    """This wave's peak where a walk may bring another, and otherwise the highest."""
    return peak.get("this_wave", peak)


def peak_cells(peak: Document) -> list[str]:
    """Lower bounds are marked "or later" and "or more"."""
    later, peak = [share(peak["later_higher"])] if "later_higher" in peak else [], shown_peak(peak)
    rising, cells = peak["still_rising"] or 0, []
    for key, beyond in (("date", " or later"), ("height", " or more")):
        median, ends = interval(peak[key])
        cells.append(Cell(median + beyond * (rising > MEDIAN_RISING), value=peak[key]["median"]))
        cells.append(Cell(ends + beyond * (rising > UPPER_RISING), lower=peak[key]["lower"], upper=peak[key]["upper"]))
    return [*cells, share(peak["passed"]), share(peak["still_rising"]), *later]


def paths_title(period: str) -> str:
    return f"{ADJECTIVE[period].capitalize()} values: flows during the {period}, and compartments at its end"


def path_table(paths: Document, period: str) -> Table:
    rows = [[name, str(day["date"]), *interval(day)] for name, path in paths.items() for day in path]
    return Table(["", "date", "median", "95% interval"], rows, paths_title(period), left=2)


def check_blocks(check: Document) -> list[Block]:
    titled = Titles.read(check).with_name
    priors = [[titled(name), estimate["prior"], *interval(estimate)] for name, estimate in check["priors"].items()]
    priors += [
        [f"{titled(name)} at the start", "", *interval(estimate)] for name, estimate in check["at_start"].items()
    ]
    return [
        Lines(
            check["equations"],
            f"Equations ({check['dynamics']} dynamics, rates in people a {check['time']['unit']})",
            code=True,
        ),
        Table(["", "prior", "median", "95% interval"], priors, "Priors", left=2),
        Lines([f"{axis}: {', '.join(labels)}" for axis, labels in check["labels"].items()], "Labels"),
        Lines(check["notes"], "How the model and data were read"),
        Lines([f"Warning: {warning}" for warning in check["warnings"]] or ["No likely mistake was found."]),
    ]
