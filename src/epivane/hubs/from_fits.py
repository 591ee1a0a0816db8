"""One round's submission, from the fits of each place."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from epivane.batch.job_source import JobSource
from epivane.batch.refit_dates import parse_day
from epivane.errors import HubError
from epivane.evaluate.options import EnsembleOptions
from epivane.evaluate.round_draws import PlaceDraws, Reach, combined, with_unsettled
from epivane.evaluate.weighted_forecast import member_forecasts, member_weights
from epivane.fitting.fit import Posterior
from epivane.flags import File
from epivane.forecasting.options import ProjectionOptions
from epivane.forecasting.predictions import Prediction, cells_of, outcomes_of
from epivane.forecasting.scenario_runs import Queries, ScenarioRuns, resized
from epivane.forecasting.series_draws import SeriesId, stream_rows
from epivane.hubs.hubverse import Hub
from epivane.hubs.submission import Submission
from epivane.readers.series import Series
from epivane.units import Unstated, days_to_forecast

_LONGEST_ROW = 400  # days, within which any stream's next row ends


@dataclass(frozen=True)
class RoundFits:
    """`open` gives a place's fits by name, and `history` its reports, with those from before the fits' window."""

    places: Sequence[str]
    open: Callable[[str], Mapping[str, Posterior]]
    history: Callable[[str], Mapping[str, Series]]
    days: int
    asked: ProjectionOptions
    ensemble: EnsembleOptions

    def submission(self, hub: Hub, reference: Any, earlier: File | None = None) -> Submission:
        """The round of `reference`, or else the one that follows the data."""
        ends = {}
        for place in self.places:
            first = next(iter(self.open(place).values()))
            ends[place] = _data_ends(first)
        dated = first.problem.calendar.dated
        submission = Submission(hub, [stream.name for stream in first.problem.observed], dated, earlier)
        latest, next_end = (max(pair[i] for pair in ends.values()) for i in (0, 1))
        if reference is not None:
            day = parse_day(reference, "--reference-date", dated)
        else:
            day = hub.calendar.round_after(latest) if hub.calendar and hub.calendar.lag else next_end
        expected = day - hub.calendar.lag if hub.calendar and hub.calendar.lag else latest
        days, is_stated = days_to_forecast(self.days, first.problem.model.unit), not isinstance(self.days, Unstated)
        draws = []
        for place, (end, _) in ends.items():
            until = (end if is_stated or not hub.rules else max(end, expected)) + days
            reach = submission.reach(day, until, is_stated)
            place_draws, messages = self._draws(place, list(submission.targets), reach, (reach or (0, until))[1] - end)
            draws.append(place_draws)
            submission.run_warnings += [f"{place}: {message}" if place else message for message in messages]
        submission.add(day, draws)
        submission.warn_behind(draws, expected)
        return submission

    def _draws(self, place: str, streams: list[str], reach: Reach | None, days: int) -> tuple[PlaceDraws, list[str]]:
        posteriors = self.open(place)
        # Over the usual days, these are the printed forecast's draws. A longer run keeps only the streams.
        is_longer = days > days_to_forecast(self.days, next(iter(posteriors.values())).problem.model.unit)
        wanted: list[SeriesId] | None = [("stream", name) for name in streams] if is_longer else None
        queries = Queries(draws=self.asked.draws, wanted=wanted, paths=False)
        members, predictions = member_forecasts(posteriors, days, queries, self.asked, peaks=False), []
        for runs, posterior in zip(members, posteriors.values(), strict=True):
            prediction, valid = _prediction(runs), runs.baseline.valid > 0
            if reach is not None:
                model_draws = resized(posterior.model_draws, runs.count, self.asked.seed)
                prediction = with_unsettled(prediction, model_draws, valid, reach.since)
            predictions.append(prediction)
        weights, warnings = member_weights(posteriors, self.ensemble.weights)
        prediction = combined(predictions, weights, self.ensemble.combine)
        if not prediction.cells:
            raise HubError("A hub takes forecasts of rows after the data, and there is none. Give more --days.")
        problem = members[0].problem
        bound = {stream.name: stream for stream in problem.observed}
        fitted = {name: stream.series for name, stream in bound.items() if stream.series is not None}
        is_count = {name: stream.is_count for name, stream in bound.items()}
        draws = PlaceDraws(
            place,
            prediction,
            outcomes_of(self.history(place), is_count) | outcomes_of(members[0].job.series, is_count),
            {name: series.cadence for name, series in fitted.items()},
            [name for name in is_count if is_count[name]],
            dict.fromkeys(bound, int(problem.calendar.last_day(problem.days - 1))),
        )
        warnings += [text for runs in members for text in runs.warnings]
        return replace(draws, whole_draws=len(members) == 1 or self.ensemble.combine == "draws"), warnings


def require_answerable(hub: Hub, source: JobSource, reference: Any) -> int | None:
    """Raise now, and not after the fits, if the hub has no such round, target or output. Returns the round."""
    if hub.rules is None or reference is None:
        return None
    hub.round_on(day := parse_day(reference, "--reference-date", True))
    if hub.targets or len(source.streams) == 1:  # otherwise some streams may turn out to have no data
        Submission(hub, source.streams).reach(day, day, True)
    return day


def _data_ends(posterior: Posterior) -> tuple[int, int]:
    """The fit's last day, and the end of the first row to come."""
    problem, calendar = posterior.problem, posterior.problem.calendar
    if not problem.observed:
        raise HubError("A hub takes forecasts of a stream, and this fit has no data. Fit the model to some.")
    later = [stream_rows(problem, stream, problem.days, problem.days + _LONGEST_ROW) for stream in problem.observed]
    return int(calendar.last_day(problem.days - 1)), min(int(calendar.last_day(rows.last[0])) for rows in later)


def _prediction(runs: ScenarioRuns) -> Prediction:
    """The valid draws of each stream that has data."""
    valid, parts = runs.baseline.valid > 0, []
    for stream in runs.problem.observed:
        if (series := runs.baseline.series.get(("stream", stream.name))) is not None and len(series.rows):
            parts.append((stream, cells_of(runs.problem, stream, series.rows), series.draws[..., valid]))
    return Prediction.of(parts)
