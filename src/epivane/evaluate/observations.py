"""The observed values that forecasts are scored against."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from epivane.batch.job_source import JobSource
from epivane.errors import DataError, listed
from epivane.forecasting.predictions import Cell, outcomes_of
from epivane.readers.loading import Loader
from epivane.readers.options import PER_STREAM, DataOptions
from epivane.readers.parsing.text import fold
from epivane.readers.series import Request


@dataclass(eq=False)
class ObservedValues:
    """Each place's final values: those of a separate file, or else of the data, in their latest release."""

    job_source: JobSource
    source: Any = None
    read: dict[str, dict[Cell, float]] = field(default_factory=dict)  # the final values of the places so far
    _first: dict[str, dict[Cell, tuple[int, float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        job_source = self.job_source
        self._requests = [request for request in job_source.plain_requests if request.name in job_source.streams]
        self.is_count = {request.name: request.kind == "count" for request in self._requests}
        self._loader, as_of = job_source.loader, job_source.as_of
        if self.source is not None:
            self._loader = _loader(self.source, job_source.loader.options, self._requests)
        self._release = {}
        if as_of and (self.source is None or not self._loader.lacking(as_of)):
            self._release = {as_of: self._loader.distinct(as_of)[-1]}

    @property
    def described(self) -> str:
        if self.source is not None:
            return "the --truth file"
        if self._release:
            return f"the latest release, {listed(list(self._release.values()))}"
        return "the data's later rows"

    def final(self, place: str) -> dict[Cell, float]:
        if place not in self.read:
            where = ({self.job_source.by: place} if self.job_source.by else {}) | self._release
            series = self._loader.series(
                self.job_source.plain_requests if self.source is None else self._requests, where
            )
            for request in self.job_source.requests if self.source is None else ():
                if request.max_delay and (rows := series.get(request.name)) and rows.file_end is not None:
                    series[request.name] = rows.rows(
                        rows.last <= rows.file_end - request.max_delay
                    )  # the complete ones
            self.read[place] = outcomes_of(series, self.is_count)
        return self.read[place]

    def first_published(self, place: str) -> dict[Cell, tuple[int, float]]:
        """The day on which each cell first had a value, and that value."""
        if place not in self._first:
            published: dict[Cell, tuple[int, float]] = {}
            if not self.job_source.as_of:
                outcomes = outcomes_of(self.job_source.known(place), self.is_count)
                published = {cell: (cell.last, value) for cell, value in outcomes.items()}
            for day in reversed(self.job_source.releases):
                with suppress(DataError):  # that round's fit reports it
                    outcomes = outcomes_of(self.job_source.known(place, day), self.is_count)
                    published |= {cell: (day, value) for cell, value in outcomes.items()}
            self._first[place] = published
        return self._first[place]


def _loader(source: Any, options: DataOptions, streams: list[Request]) -> Loader:
    """A loader of the --truth file with the data's flags, except those that cut rows or name other series."""
    names = {"", *(fold(stream.name) for stream in streams)}
    kept: dict[str, Any] = {"from_": (), "to": (), "drop_last": (), "where": (), "as_of": None}
    for flag in ("column", "count", *PER_STREAM):
        words = zip(getattr(options, flag), options.pairs(flag), strict=True)
        kept[flag] = tuple(word for word, (name, _) in words if fold(name) in names)
    loader = Loader(source, replace(options, **kept))
    if options.report_date and loader.lacking(options.report_date):  # it holds the totals
        loader = Loader(source, replace(options, **kept, report_date=None))
    return loader.also_where(options.where)
