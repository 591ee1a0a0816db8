"""epivane.forecast"""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import Fit, Fits, FitSource, load, load_fit, named_posteriors
from epivane.api.base import warn
from epivane.api.keywords import BATCH_GROUPS, runner_of, takes
from epivane.api.paths import require_own_table
from epivane.api.projection import PlaceForecasts, Projection
from epivane.batch.options import ReleaseOptions
from epivane.errors import EpivaneError, warning
from epivane.evaluate.options import EnsembleOptions
from epivane.flags import RUN_DAY_LIMITS, File, Flag, flag_of, sources_of, without_none
from epivane.forecasting.options import ProjectionOptions
from epivane.hubs.options import SubmissionOptions
from epivane.output.forecast_formats import FORMAT_FLAG, chosen_format
from epivane.units import USUAL_DAYS

if TYPE_CHECKING:
    from epivane.batch.members import Members
    from epivane.fitting.fit import Posterior
    from epivane.hubs.hubverse import Hub
    from epivane.hubs.submission import Submission


@takes(ProjectionOptions, EnsembleOptions, SubmissionOptions, ReleaseOptions, *BATCH_GROUPS)
def forecast(
    fits: FitSource | Fits | Sequence[FitSource | Fits],
    data: Any = None,
    *,
    days: Annotated[int, Flag("Days past the last row of the data.", "N", limits=RUN_DAY_LIMITS)] = USUAL_DAYS,
    out: Annotated[
        File | None, Flag("Write a .csv, .parquet or .json file.", "FILE", writes=True, check_name=require_own_table)
    ] = None,
    format: Annotated[str | None, FORMAT_FLAG] = None,
    **options: Any,
) -> Projection:
    """Carry a fit on for `days` past its data, or several fits, combined.

    `scenario` may be a mapping of names to changes, and `inputs` may be data frames. With `data`, give models in place
    of fits: they are fitted first, to the latest release or to that of `reference_date`.
    """
    from epivane.evaluate.weighted_forecast import weighted_forecast

    asked, ensemble = ProjectionOptions.take(options), EnsembleOptions.take(options)
    for_hub = SubmissionOptions.take(options)
    if data is not None:  # --draws is then the fits', and the forecast uses them all
        options |= without_none({"draws": asked.draws, "seed": asked.seed})
        asked = replace(asked, draws=None)
    queries, given = asked.queries(), sources_of(fits)
    format = chosen_format(format or ("hubverse" if for_hub.tasks else None), out)
    _check_arguments(given, asked, format)
    hub = _hub(for_hub, format, "as_of" in options)
    members = _members(given, data, options, hub, for_hub.reference_date)

    def open_place(place: str) -> dict[str, "Posterior"]:
        return named_posteriors(given if members is None else map(load_fit, members.files[place]))

    def forecast_place(place: str) -> Projection:
        posteriors = open_place(place)
        return Projection(
            partial(weighted_forecast, posteriors, days, options=asked, ensemble=ensemble),
            queries,
            asked,
            needs_paths=bool(place) or format not in ("table", "hubverse"),
        )

    @cache
    def submission() -> "Submission":
        from epivane.hubs.from_fits import RoundFits

        _check_for_hub(asked)
        fits = RoundFits(places, open_place, members.history if members else lambda _: {}, days, asked, ensemble)
        return fits.submission(hub, (members and members.reference) or for_hub.reference_date)

    if members is not None and members.by is not None:
        result: Projection = PlaceForecasts(members, forecast_place, asked)
        places = list(result["places"])
    else:
        result, places = forecast_place(""), [""]
        result._add_warnings([] if members is None else members.warnings)
    result._submission = submission
    if format == "hubverse":
        _add_hub_messages(result, submission())
    if out is not None:
        result.save(out, format)
    warn(result["warnings"])
    return result


def _add_hub_messages(result: Projection, submission: "Submission") -> None:
    caveats = [warning("data-caveat", result["caveat"])] if result["caveat"] else []
    result._add_warnings([*submission.further_warnings(result["warnings"]), *caveats])
    result._document["notes"] = [*result["notes"], *submission.notes]


def _check_for_hub(asked: ProjectionOptions) -> None:
    if asked.queries().scenarios:
        raise EpivaneError("A hub submission has no place for scenarios. Leave out --scenario, or use csv.")
    if asked.given or asked.until is not None:
        raise EpivaneError("A hub submission is the fit's own forecast, for --days. Leave out --given and --until.")


def _check_arguments(fits: list[Any], asked: ProjectionOptions, format: str) -> None:
    if format == "hubverse" and (asked.quantiles or asked.trajectories):
        raise EpivaneError("A hub sets its own quantiles. Leave out --quantiles and --trajectories.")
    if format == "hubverse":
        _check_for_hub(asked)
    if not fits or not all(isinstance(fit, Fit | Fits | str | os.PathLike) for fit in fits):
        raise EpivaneError("A forecast needs a fit: the result of epivane.fit, its file, or a list of those.")


def _hub(flags: SubmissionOptions, format: str, has_releases: bool) -> "Hub":
    from epivane.hubs.hubverse import Hub

    stray = [name for name in without_none(vars(flags)) if name != "reference_date" or not has_releases]
    if stray and format != "hubverse":
        raise EpivaneError(f"{flag_of(stray[0])} is for a hub's submission. Add --format hubverse, or leave it out.")
    return Hub.of(flags)


def _members(given: list[Any], data: Any, options: dict[str, Any], hub: "Hub", reference: Any) -> "Members | None":
    """The fits of each place, made now if there are data. None if `given` holds single fits."""
    from epivane.batch.members import fitted_members, saved_members
    from epivane.hubs.from_fits import require_answerable

    if data is not None:
        with runner_of(options) as runner:
            return fitted_members(
                given, data, options, reference, runner, hub.calendar, partial(require_answerable, hub)
            )
    by_place = any(isinstance(fit, Fits) or (not isinstance(fit, Fit) and os.path.isdir(fit)) for fit in given)
    if stray := [name for name in options if name != "by" or not by_place]:
        fix = "Give it to 'epivane fit', or give a model and data here: epivane forecast MODEL DATA"
        raise EpivaneError(f"{flag_of(stray[0])} can't change a finished fit. {fix}")
    if not by_place:
        return None
    folders = [(fits._document, fits._files) for fits in map(load, given) if isinstance(fits, Fits)]
    return saved_members(folders, len(given), options.get("by"))
