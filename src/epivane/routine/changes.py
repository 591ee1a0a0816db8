"""The `changes` document: what a later fit says that an earlier one did not, and how much of that revisions explain."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epivane.diagnostics.estimates import elements, estimate
from epivane.diagnostics.summary import PATH_DRAWS, fit_warnings, verdict
from epivane.errors import EpivaneError, warning, warning_code
from epivane.fitting.fit import Posterior, fit_job
from epivane.forecasting.document import answer_estimates
from epivane.forecasting.forecast import forecast_fit
from epivane.forecasting.queries import Queries
from epivane.forecasting.series_draws import SeriesId, project, series_ids
from epivane.language.titles import Titles
from epivane.readers.series import Series
from epivane.routine.attention import reasons_to_look
from epivane.routine.data_changes import forecast_checks, row_changes, with_revisions
from epivane.units import DAYS_IN

_RT: SeriesId = ("derived", "Rt")
Inputs = Mapping[str, Series]


def changes_between(old: Posterior, new: Posterior, days: int, queries: Queries, inputs: Inputs) -> dict[str, Any]:
    """Each fit answers the questions for the `days` after its own data. `inputs` are for the days after the later."""
    _require_in_order(old, new)
    rows, notes = row_changes(old.problem, new.problem), list[str]()
    revised = _revised_fit(old, new, queries, notes) if any(stream["revised"] for stream in rows.values()) else None
    fits = {"then": old, "revised": revised, "now": new}
    document = {
        "old": _about(old),
        "new": _about(new),
        "caveat": new.job.caveat,
        "converged": old.result.converged and new.result.converged,
        "time": new.problem.calendar.describe(),
        "titles": dict(Titles.of(old.problem.model, new.problem.model).by_name),
        "same_model": replace(old.problem.model, file="", titles=()) == replace(new.problem.model, file="", titles=()),
        "rows": rows,
        "rt": list(_rt_changes(fits)),
        "forecast": dict(_earlier_forecast(old, new, queries, inputs, notes)),
        "answers": list(_answer_changes(fits, days, queries, inputs, notes)),
        "new_warnings": [x for x in fit_warnings(new) if warning_code(x) not in map(warning_code, fit_warnings(old))],
        "notes": notes,
        "warnings": [
            warning("not-converged", f"The {which} fit: {verdict(fit)}")
            for which, fit in (("earlier", old), ("later", new))
            if not fit.result.converged
        ],
    }
    return document | {"attention": list(reasons_to_look(document))}


def _last_day(posterior: Posterior) -> int:
    """As the data number it."""
    return int(posterior.problem.calendar.last_day(posterior.problem.days - 1))


def _about(posterior: Posterior) -> dict[str, Any]:
    return {"model": posterior.job.file, "last_date": posterior.problem.calendar.value(posterior.problem.days - 1)}


def _require_in_order(old: Posterior, new: Posterior) -> None:
    then, now = old.problem.calendar, new.problem.calendar
    if (then.dated, then.counted_in) != (now.dated, now.counted_in):
        raise EpivaneError("The two fits count time differently, so their rows can't be matched. Give both dates.")
    if not {x.name for x in old.problem.observed} & {x.name for x in new.problem.observed}:
        raise EpivaneError("The two fits have no stream in common. Give an earlier and a later fit of one data set.")
    if _last_day(new) < _last_day(old):
        cause = f"The first fit's data end on {then.text(old.problem.days - 1)}, after the second's"
        raise EpivaneError(f"{cause}. Give the earlier fit first.")


def _revised_fit(old: Posterior, new: Posterior, queries: Queries, notes: list[str]) -> Posterior | None:
    """The earlier model, fitted to its own rows as they now stand."""
    try:
        revised = Posterior(fit_job(with_revisions(old.job, new.job), queries.progress))
    except EpivaneError as error:
        notes.append(f"The revisions' own effect is not given, because the revised rows alone can't be fitted. {error}")
        return None
    if not revised.result.converged:
        notes.append("The revisions' own effect is not given, because the fit to the revised rows did not converge.")
    return revised if revised.result.converged else None


def _rt_on(posterior: Posterior | None, day: int) -> dict[str, dict[str, Any]]:
    if posterior is None or _RT not in series_ids(problem := posterior.problem):
        return {}
    if not 0 <= (period := int(problem.calendar.position(day) // 1)) < problem.days:
        return {}
    series = project(posterior.model_draws.thinned(PATH_DRAWS), period, period + 1, [_RT])[_RT]
    by_element = elements(problem, "Rt", series.axes, series.draws[0])
    return {name: estimate(x) | {"above_one": float(np.mean(x[x == x] > 1))} for name, x in by_element if any(x == x)}


def _rt_changes(fits: Mapping[str, Posterior | None]) -> Iterator[dict[str, Any]]:
    """Rt on the earlier fit's last day, by each fit; and the later fit's `latest`."""
    old, new = fits["then"], fits["now"]
    assert old is not None and new is not None
    on_date = {which: _rt_on(fit, _last_day(old)) for which, fit in fits.items()}
    for name, latest in _rt_on(new, _last_day(new)).items():
        if name in on_date["then"]:
            yield {"name": name, **{which: rts.get(name) for which, rts in on_date.items()}, "latest": latest}


def _future(fit: Posterior, new: Posterior, inputs: Inputs) -> dict[str, Series]:
    """The inputs after a fit's data. For an earlier fit, the later one knows what the first of them were."""
    later = dict(inputs)
    for name in fit.problem.inputs.keys() & new.job.series.keys() if fit is not new else ():
        known = _followed_by(new.job.series[name], inputs.get(name))
        later[name] = known.rows(known.first > _last_day(fit))
    return {name: series for name, series in later.items() if len(series.last)}


def _followed_by(past: Series, planned: Series | None) -> Series:
    if planned is None or planned.axes != past.axes:
        return planned or past
    past = past.rows(past.last < planned.first[0])
    arrays = ("first", "last", "lower", "upper")
    joined: dict[str, Any] = {key: np.concatenate([getattr(past, key), getattr(planned, key)]) for key in arrays}
    return replace(planned, lines=None, **joined)


def _earlier_forecast(
    old: Posterior, new: Posterior, queries: Queries, inputs: Inputs, notes: list[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    if days := round((_last_day(new) - _last_day(old)) * DAYS_IN[old.problem.calendar.counted_in]):
        wanted: list[SeriesId] = [("stream", stream.name) for stream in old.problem.observed]
        asked = replace(queries.baseline_only, questions=(), until=None, wanted=wanted)
        try:
            yield from forecast_checks(forecast_fit(old, days, asked, _future(old, new, inputs), peaks=False), new)
        except EpivaneError as error:
            notes.append(f"The earlier fit's forecast can't be repeated. {error}")


def _answer_changes(
    fits: Mapping[str, Posterior | None], days: int, queries: Queries, inputs: Inputs, notes: list[str]
) -> Iterator[dict[str, Any]]:
    new, answers = fits["now"], dict[str, dict[tuple[str, ...], dict[str, Any]]]()
    assert new is not None
    for which, fit in fits.items() if queries.questions else ():
        try:
            if fit is not None:
                answers[which] = _answers(fit, days, queries.baseline_only, _future(fit, new, inputs))
        except EpivaneError as error:
            if fit is new:
                raise
            notes += [f"The earlier fit can't answer the questions. {error}"] * (which == "then")
    for key, now in answers.get("now", {}).items():
        about = {part: now[part] for part in ("question", "name", "label", "kind")}
        yield about | {which: answers.get(which, {}).get(key) for which in fits}


def _answers(fit: Posterior, days: int, queries: Queries, inputs: Inputs) -> dict[tuple[str, ...], dict[str, Any]]:
    runs = forecast_fit(fit, days, replace(queries, paths=False), inputs, peaks=False)
    calendar = runs.problem.calendar
    span = {"from": calendar.value(runs.first, first=True), "to": calendar.value(runs.stop - 1)}
    answers = (answer for asked in runs.baseline.answers for answer in answer_estimates(runs.problem, asked))
    return {(answer["question"], answer["name"], answer["label"]): answer | span for answer in answers}
