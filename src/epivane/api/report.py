"""epivane.report"""

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import Fit, Fits, FitSource, load, posterior_of
from epivane.api.guard import Guarded
from epivane.api.keywords import takes
from epivane.api.paths import require_page_file
from epivane.api.plot import KnownValues, Log
from epivane.errors import EpivaneError
from epivane.files import write_bytes
from epivane.flags import File, Flag, command_words, flag_of, without_none
from epivane.forecasting.options import DecisionOptions, Inputs
from epivane.output.plots.request import days_ahead
from epivane.output.progress import progress_bar
from epivane.units import Unstated, days_to_forecast

if TYPE_CHECKING:
    from epivane.output.html.fit import ReportOptions
    from epivane.output.html.page import Page

_PAGE = "The page"
ReportFile = Annotated[
    File | None, Flag("Write the report here, as .html.", "FILE", writes=True, check_name=require_page_file)
]


@dataclass(frozen=True, repr=False)
class Report(Guarded):
    """One self-contained page."""

    html: str

    def save(self, path: File) -> None:
        """Write the page, whose text is `html`."""
        self._guard(path)
        write_bytes(path, self.html.encode(errors="replace"))

    def __repr__(self) -> str:
        return f"<epivane report, {len(self.html) / 1000:,.0f} kB of HTML>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{html.escape(self.html)}" sandbox style="width: 100%; height: 40rem; border: 0"></iframe>'
        )


@dataclass(frozen=True)
class ReportFlags(DecisionOptions):
    """What a page is asked, by `report` or by a fit that also writes one."""

    days: Annotated[
        int | None,
        Flag("How far to forecast. Default: whole weeks, up to four and half the data's length.", "N", _PAGE),
    ] = None
    inputs: Inputs = None
    title: Annotated[
        str | None, Flag("The page's title. Default: the comment that opens the model.", "TEXT", _PAGE)
    ] = None
    brief: Annotated[bool, Flag("Write one printed page, for a director.", panel=_PAGE)] = False

    @property
    def given_flags(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}


@takes(ReportFlags)
def report(
    fit: FitSource | Fits,
    out: ReportFile = None,
    *,
    since: Annotated[FitSource | None, Flag("Say what has changed since this earlier fit.", "FILE", _PAGE)] = None,
    log: Log = False,
    truth: KnownValues = None,
    **options: Any,
) -> Report:
    """A page that a decision maker can read, which is saved if `out` is given."""
    from epivane.output.html.places import places_page

    fitted, asked = load(fit), ReportFlags(**options)
    if isinstance(fitted, Fits):
        given = asked.given_flags | without_none({"since": since, "truth": truth})
        if stray := [name for name in given if name not in ("days", "title")]:
            raise EpivaneError(f"{flag_of(stray[0])} applies to one fit. Report on a place's own file.")
        return report_of(places_page(fitted._document, fitted._open, asked.days, asked.title, log), out)
    if asked.brief and (log or truth is not None):
        raise EpivaneError(f"--{'log' if log else 'truth'} is for the full report. Leave it out, or --brief.")
    shown = _page_options(fitted, asked, since, asked.brief, log, truth)
    return report_of(_page(fitted, shown, asked.brief), out)


def write_pages(
    fit: Fit, asked: ReportFlags, since: FitSource | None, pages: Mapping[Path, bool]
) -> tuple[dict[str, Any], Any]:
    """Write each page, as a brief or in full, from one forecast. Returns its document, and that of the changes."""
    shown = _page_options(fit, asked, since, True)
    for path, is_brief in pages.items():
        report_of(
            _page(fit, shown if is_brief or shown.queries.asks_anything else replace(shown, decision=None), is_brief),
            path,
        )
    assert shown.decision is not None
    return shown.decision.document, shown.changes


def _page_options(
    fit: Fit, asked: ReportFlags, since: FitSource | None, is_brief: bool, log: bool = False, truth: Any = None
) -> "ReportOptions":
    from epivane.forecasting.input_files import input_series
    from epivane.forecasting.true_values import read_truth
    from epivane.output.html.decision import Decision
    from epivane.output.html.fit import ReportOptions, usual_days
    from epivane.routine.changes import changes_between

    posterior, queries, days = fit._posterior, asked.queries(), days_ahead(asked.days)
    problem, decides = posterior.problem, is_brief or queries.asks_anything
    if days == 0 and decides:
        raise EpivaneError("A brief, a question or a scenario needs a forecast. Give --days above 0.")
    future, known = input_series(asked.inputs, problem.model, posterior.job.tables), read_truth(problem, truth)
    if days is None and (decides or queries.until or since is not None):
        days = usual_days(problem, bool(future))[0]
    days = days_to_forecast(asked.days, problem.model.unit) if isinstance(asked.days, Unstated) else days
    with progress_bar() as progress:
        watched, changes = replace(queries, progress=progress), None
        decision = Decision.of(posterior, days, watched, future) if days and decides else None
        if since is not None:
            questions = decision.baseline_questions() if decision else ()
            changes = changes_between(
                posterior_of(since), posterior, days or 1, replace(watched, questions=questions), future
            )
    repeated = {name: _as_words(x) for name, x in asked.given_flags.items() if name not in ("days", "brief")}
    earlier = "earlier.nc" if isinstance(since, Fit) else since
    flags = command_words(repeated | {"since": earlier, "log": bool(log), "truth": truth})
    return ReportOptions(days, future, asked.title, log, known, flags, queries, decision, changes)


def _as_words(value: Any) -> Any:
    is_named = isinstance(value, Mapping) and all(isinstance(text, str | os.PathLike) for text in value.values())
    return [f"{name}: {text}" for name, text in value.items()] if is_named else value


def _page(fit: Fit, options: "ReportOptions", is_brief: bool) -> "Page":
    from epivane.output.html.brief import brief_page
    from epivane.output.html.fit import fit_page

    return (brief_page if is_brief else fit_page)(fit._posterior, fit.summary(), options)


def report_of(page: "Page", out: File | None) -> Report:
    result = Report(page.html())
    if out is not None:
        require_page_file(out)
        result.save(out)
    return result
