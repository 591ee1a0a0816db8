"""The fits behind a forecast of many places, or behind one made straight from models and data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epivane.batch.job_loading import job_source_of
from epivane.batch.job_source import JobSource
from epivane.batch.options import ReleaseOptions
from epivane.batch.places import fit_places
from epivane.batch.rounds import RoundCalendar, release_for
from epivane.batch.runner import Runner
from epivane.batch.status import BatchStatus, verdict_warnings
from epivane.batch.tasks import TaskOutcome, failure
from epivane.errors import DataError, EpivaneError, listed
from epivane.readers.series import Series

_MAX_NOTES = 5  # places' notes are much alike, and many would bury the forecast


@dataclass(frozen=True)
class Members:
    """The file of each model's fit, for each place. With no `by` there is one place, named ""."""

    by: str | None
    files: Mapping[str, Sequence[Path]]
    status: BatchStatus
    warnings: list[str]
    reference: str | None = None  # the round that the fitted release serves
    source: JobSource | None = None  # of the fits, if they were made now
    release: int | None = None
    fitted: BatchStatus | None = None

    def history(self, place: str) -> dict[str, Series]:
        """The place's reports, whatever --from and --window say; none if they can't be read."""
        if self.source is None:
            return {}
        try:
            day = self.source.ends(self.source.known(place))[-1] if self.release is None else self.release
            return self.source.history(place, day)
        except DataError:
            return {}

    def forecast_places(self, forecast: Callable[[str], dict[str, Any]]) -> dict[str, Any]:
        """One document that holds `forecast(place)` for each place, and lists the places that failed."""
        places = {}
        for place in self.files:
            try:
                places[place] = result = forecast(place)
            except EpivaneError as error:
                self.status.add(failure(error, place))
                continue
            problems = () if result["converged"] else ("its own summary says why",)
            self.status.add(TaskOutcome(place, problems=problems, warnings=tuple(result["warnings"])))
        self.status.require_any("forecasts")
        caveat = " ".join(dict.fromkeys(result["caveat"] for result in places.values() if result["caveat"]))
        notes = list(dict.fromkeys(note for result in places.values() for note in result["notes"]))[:_MAX_NOTES]
        document = {"by": self.by, "places": places, "notes": notes, **self.status.document(caveat, self.warnings)}
        del document["fits_made"], document["fits_reused"]
        document["warnings"] += verdict_warnings(document)
        return document


def saved_members(
    folders: Sequence[tuple[Mapping[str, Any], Mapping[str, Path]]], model_count: int, by: str | None
) -> Members:
    """From the document and the files of each model's `fit --by`. All `model_count` models must have them."""
    columns = {document["by"] for document, _ in folders}
    if len(folders) < model_count or len(columns) > 1 or (by is not None and by not in columns):
        raise EpivaneError(f"To forecast by place, fit every model with the same --by ({listed(sorted(columns))}).")
    status, places = BatchStatus(), dict.fromkeys(place for _, files in folders for place in files)
    errors = {failure["name"]: failure["error"] for document, _ in folders for failure in document["failed"]}
    for place in places:
        if not all(place in files for _, files in folders):
            errors.setdefault(place, "It is missing from some of the fits.")
    for place, error in errors.items():
        status.add(TaskOutcome(place, error=error))
    complete = {place: [files[place] for _, files in folders] for place in places if place not in errors}
    warnings = list(dict.fromkeys(warning for document, _ in folders for warning in document["warnings"]))
    return Members(columns.pop(), complete, status, warnings)


def fitted_members(
    models: Sequence[Any],
    data: Any,
    options: dict[str, Any],
    reference: Any,
    runner: Runner,
    calendar: RoundCalendar | None = None,
    prepare: Callable[[JobSource, Any], object] | None = None,
) -> Members:
    """Fit each model, in each place if there is a `by`. A place with a failed model has no forecast.

    `prepare` is given the source and the round, if that is known, and may raise before any time is spent on fits.
    """
    release = ReleaseOptions.take(options)
    source = job_source_of(models, data, options, release.as_of, release.known_ahead)
    day, round_ = (None, None) if release.as_of is None else release_for(source, reference, calendar)
    if prepare is not None:
        prepare(source, round_ or reference)
    places, status = fit_places(source, runner, None, day, release.window)
    complete = {place: fits for place, fits in places.items() if len(fits) == len(source.models)}
    if not complete:
        raise EpivaneError("{}: {}".format(*min(status.failed.items())))
    files = {place: [done.path for done in fits.values() if done.path] for place, fits in complete.items()}
    warnings = status.document("", source.warnings())["warnings"]
    return Members(source.by, files, BatchStatus(failed=status.failed), warnings, round_, source, day, status)
