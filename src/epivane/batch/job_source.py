"""Jobs for any place and any date, each holding only what was known then. The files are parsed once."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from epivane.batch.consistency import ConsistencyChecks
from epivane.batch.refit_dates import parse_day
from epivane.errors import DataError, did_you_mean, listed, unaccepted, warning
from epivane.fitting.job import Job
from epivane.language.parser import read_model
from epivane.readers.cleaning.date_window import Window
from epivane.readers.loading import Loader
from epivane.readers.series import Request, Series, day_text

EVERYWHERE = ""  # the one place of a job without --by
_MIN_RELEASE_SHARE = 0.5  # of the first release's rows; a shorter release probably holds only new and revised rows


@dataclass(frozen=True, eq=False)
class JobSource:
    """`models` are jobs that lack only their series. `ahead` names the inputs that were known in advance."""

    models: Mapping[str, Job]
    model_requests: Mapping[str, Sequence[Request]]  # the series that each model reads
    loader: Loader
    by: str | None = None
    constants: Mapping[str, Mapping[str, Mapping[str, str] | str]] = field(default_factory=dict)  # by model and place
    as_of: str | None = None
    ahead: Collection[str] = ()
    constants_warnings: Sequence[str] = ()
    _first_lengths: dict[str, int] = field(default_factory=dict)  # of each place in the first release
    _short_releases: set[int] = field(default_factory=set)  # releases with far fewer rows than that
    _consistency: ConsistencyChecks = field(default_factory=ConsistencyChecks)

    def __post_init__(self) -> None:
        if self.as_of and self.loader.options.count:
            cause = "--as-of needs the whole series in each release, but with --count a row is one person"
            raise DataError(f"{cause}. Count them as of each date first: epivane data --where '{self.as_of}<=DATE'.")
        inputs = [request.name for request in self.requests if request.kind == "input"]
        for name in self.ahead:
            if name not in inputs:
                hint = did_you_mean(name, inputs) or f" The inputs are: {listed(inputs) or 'none'}."
                raise DataError(f"--known-ahead names '{name}', which is no input of the model.{hint}")

    @cached_property
    def requests(self) -> list[Request]:
        by_name: dict[str, Request] = {}
        for model, requests in self.model_requests.items():
            for request in requests:
                first = by_name.setdefault(request.name, request)
                if (first.kind, set(first.axes)) != (request.kind, set(request.axes)):
                    raise DataError(
                        f"{model} reads '{request.name}' with other axes, or as another kind, than the models "
                        "before it. Run them separately."
                    )
                if len({(x.max_delay, x.revised_days) for x in (first, request)} - {(0, 0)}) > 1:
                    raise DataError(
                        f"{model} learns another longest delay than the models before it. Run it separately."
                    )
                by_name[request.name] = replace(
                    first,
                    needs_now=first.needs_now or request.needs_now,
                    max_delay=first.max_delay or request.max_delay,
                    revised_days=first.revised_days or request.revised_days,
                )
        return list(by_name.values())

    @property
    def plain_requests(self) -> list[Request]:
        """For the values alone, with no delay learned."""
        return [replace(request, max_delay=0, revised_days=0) for request in self.requests]

    @property
    def streams(self) -> list[str]:
        """The streams that every model observes."""
        # A name has one kind in all the models, so it is enough that each of them reads it.
        names = [{request.name for request in requests} for requests in self.model_requests.values()]
        shared = self._observed.intersection(*names)
        return [request.name for request in self.requests if request.name in shared]

    @cached_property
    def places(self) -> list[str]:
        places = [EVERYWHERE] if self.by is None else self.loader.distinct(self.by)
        if not places:
            raise DataError(f"--by {self.by}: that column is blank in every row. Name the column of places.")
        return places

    @cached_property
    def releases(self) -> dict[int, str]:
        """The day of each release in order, with its name in the --as-of column."""
        names = [] if self.as_of is None else self.loader.distinct(self.as_of)
        return dict(sorted((parse_day(name, f"--as-of {self.as_of}"), name) for name in names))

    def notes(self, window: int | None = None) -> list[str]:
        rows = (row for places in self.constants.values() for row in places.values() if not isinstance(row, str))
        names = list(dict.fromkeys(name for row in rows for name in row))
        notes = [f"Each place has its own {listed(names, 20)}, from --constants."] if names else []
        if window and any(read_model(job.text, job.file, job.overrides).start is None for job in self.models.values()):
            notes.append("The model has no 'start', so its initial sizes are those at the start of each window.")
        return notes

    def warnings(self) -> list[str]:
        warnings = [text for column in (self.by, self.as_of) if column for text in self.loader.unlabelled(column)]
        warnings += [*self.constants_warnings, *self._consistency.warnings()]
        if self._short_releases:
            names = listed([self.releases[day] for day in sorted(self._short_releases)], 4)
            message = (
                f"The releases of {names} have under half as many rows as the first. Each release must hold the whole "
                "series, and not only its new and revised rows."
            )
            warnings.append(warning("short-release", message))
        if self.as_of and (lacking := self.loader.lacking(self.as_of)):
            message = (
                f"{listed(lacking)} has no column '{self.as_of}'. Its rows after each round are left out, but any "
                "later revision of its earlier rows is still used in the fits. If they were revised, add that column."
            )
            warnings.append(warning("no-release-column", message))
        return unaccepted(warnings, self.loader.options.accept)

    def where(self, place: str, day: int | None = None) -> dict[str, str]:
        """The values that pick a place's rows in that day's release, or in the latest."""
        chosen = {self.by: place} if self.by else {}
        return chosen | ({self.as_of: self.releases[max(self.releases) if day is None else day]} if self.as_of else {})

    def known(self, place: str, day: int | None = None, window: int | None = None) -> dict[str, Series]:
        """The rows that ended by `day`, or those of their last `window` days; inputs keep their earlier rows.

        The cut comes before cleaning, so a later correction can't be redistributed over these rows.
        """

        def recut(name: str, cut: Window) -> Window:
            return cut if day is None or name in self.ahead else Window(cut.start, min(cut.end, day))

        series = self.loader.series(self.requests, self.where(place, day), recut, day)
        if day is not None:
            published = bool(self.as_of)
            series |= {name: until(rows, day, published) for name, rows in series.items() if name not in self.ahead}
        ends = self.ends(series)
        if not ends:
            when = "" if day is None else " by then."
            raise DataError(f"The data have no row of {listed(self.streams, word='or')}{when}")
        if self.as_of and day is not None and len(ends) < _MIN_RELEASE_SHARE * self._first_length(place):
            self._short_releases.add(day)
        if window is not None:
            start = ends[-1] - window
            series |= {name: rows.rows(rows.first > start) for name, rows in series.items() if name in self._observed}
            if not self.ends(series):
                raise DataError(f"--window {window} holds no whole row. It counts days: give 7 for each weekly row.")
        return series

    def _first_length(self, place: str) -> int:
        """The place's rows in the first release. It counts as 0 meanwhile, since `known` calls this in turn."""
        if place not in self._first_lengths:
            self._first_lengths[place] = 0
            with suppress(DataError):
                self._first_lengths[place] = len(self.ends(self.known(place, min(self.releases))))
        return self._first_lengths[place]

    def ends(self, series: Mapping[str, Series]) -> list[int]:
        """The days on which the streams' rows end, in order."""
        return sorted({day for name in self.streams if name in series for day in series[name].last.tolist()})

    @cached_property
    def _observed(self) -> set[str]:
        return {request.name for request in self.requests if request.kind != "input"}

    def history(self, place: str, day: int, since: int | None = None) -> dict[str, Series]:
        """The streams as known on `day`, ignoring --from, since a baseline forecast needs a long history."""

        def recut(name: str, window: Window) -> Window:
            start = (Window().start if since is None else since) if name in self._observed else window.start
            return window if name in self.ahead else Window(start, min(window.end, day))

        series = self.loader.series(self.plain_requests, self.where(place, day), recut, day)
        return {name: until(series[name], day) for name in self.streams if name in series}

    def job(
        self, model: str, place: str, series: Mapping[str, Series], day: int | None = None, window: int | None = None
    ) -> Job:
        job, constants = self.models[model], self.constants.get(model, {}).get(place, {})
        if isinstance(constants, str):
            raise DataError(constants)
        changes = [f"{name}={value}" for name, value in constants.items()]
        used = {request.name: series[request.name] for request in self.model_requests[model] if request.name in series}
        streams = [used[name] for name in used if name in self._observed]
        self._consistency.add(place, day, streams)
        flags = [word for column, value in self.where(place, day).items() for word in ("--where", f"{column}={value}")]
        if self.as_of and self.loader.options.as_of:
            flags += ["--as-of", self.as_of]
        if day is not None and not self.as_of:
            flags += ["--now" if self.loader.options.report_date else "--to", str(json_day(day, is_dated(used)))]
        if window is not None:
            flags += ["--from", str(json_day(self.ends(used)[0], is_dated(used)))]
        job = replace(job, series=used, command=(*job.command, *flags))
        job = with_overrides(job if day is None else cut_short(job), changes)
        if place and window is None:  # each window has its own start by design
            self._consistency.add_start(model, place, job, streams)
        return job


def cut_short(job: Job) -> Job:
    """The job of a fit to the data up to some date, which must not see a later figure."""
    return replace(job, is_cut=bool(read_model(job.text, job.file, job.overrides).figures))


def with_overrides(job: Job, changes: Sequence[str]) -> Job:
    """The job with these `--set` overrides added."""
    flags = [flag for change in changes for flag in ("--set", change)]
    return replace(job, overrides=(*job.overrides, *changes), command=(*job.command, *flags))


def until(series: Series, day: int, published: bool = False) -> Series:
    """The rows that ended by `day`. If it was `published` then, its file can't have ended later."""
    kept = series.rows(np.flatnonzero(series.last <= day))
    return replace(kept, file_end=min(day, kept.file_end)) if published and kept.file_end is not None else kept


def is_dated(series: Mapping[str, Series]) -> bool:
    return any(rows.dated for rows in series.values())


def json_day(day: int, dated: bool) -> Any:
    """A day for JSON: an ISO date, or a day number if the data have no dates."""
    return day_text(day) if dated else int(day)
