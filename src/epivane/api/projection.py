"""What `forecast` and `simulate` return."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from epivane.api.base import Answer, Drawable
from epivane.api.paths import require_own_table
from epivane.errors import EpivaneError
from epivane.files import write_bytes
from epivane.flags import File, Texts, several
from epivane.forecasting.options import Levels, ProjectionOptions, quantile_levels
from epivane.output.forecast_formats import chosen_format, frame_bytes, json_bytes
from epivane.output.plots.request import DECISION_KINDS, PROJECTION_KINDS, PlotRequest
from epivane.output.progress import progress_bar

if TYPE_CHECKING:
    from epivane.batch.members import Members
    from epivane.forecasting.queries import Queries
    from epivane.forecasting.scenario_runs import ScenarioRuns
    from epivane.hubs.submission import Submission
    from epivane.output.plots.chart import Chart

_MAX_ROWS = 5_000_000  # a longer table of draws would crowd a laptop's memory


class Projection(Answer, Drawable):
    """A forecast or a simulation: the command's JSON document as a mapping, with the draws behind it."""

    _submission: Callable[[], Submission] | None = None  # a forecast's, for the format hubverse

    def __init__(
        self,
        project: Callable[[Queries], ScenarioRuns],
        queries: Queries,
        options: ProjectionOptions,
        needs_paths: bool = False,
    ) -> None:
        """Unless it is known that they are needed, the paths are worked out only when something first reads them."""
        from epivane.forecasting.document import forecast_document
        from epivane.output.text.forecast import forecast_blocks

        needs_paths = needs_paths or options.paths or options.trajectories or bool(options.quantiles)
        self._project, self._queries, self._options = project, queries, options
        self._first_runs = self._run(needs_paths)
        runs, paths = self._first_runs, options.paths or not self._first_runs.problem.streams
        self._with_paths = paths or runs.first > 0  # a forecast always holds them, and prints them when asked
        if options.trajectories:
            self._require_whole_draws()
        document = forecast_document(runs, self._with_paths and runs.has_paths, quantile_levels(options.quantiles))
        super().__init__(document, forecast_blocks(document, paths))

    def _run(self, paths: bool) -> ScenarioRuns:
        with progress_bar() as progress:
            return self._project(replace(self._queries, paths=paths, progress=progress))

    @property
    def _kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys((*["sweep"] * bool(self._options.sweep), *PROJECTION_KINDS)))

    @cached_property
    def _scenario_runs(self) -> ScenarioRuns:
        """With the paths. A second run has the same random numbers, and so the same draws."""
        runs = self._first_runs
        return runs if runs.has_paths else replace(runs, scenarios=self._run(True).scenarios, has_paths=True)

    def _whole_document(self) -> dict[str, Any]:
        from epivane.forecasting.document import forecast_document

        if self._with_paths and "paths" not in self._document:
            whole = forecast_document(self._scenario_runs, True, quantile_levels(self._options.quantiles))
            self._document = whole | {key: value for key, value in self._document.items() if key != "scenarios"}
        return self._document

    def __getitem__(self, key: str) -> Any:
        return (self._whole_document() if key in ("paths", "scenarios") else self._document)[key]

    def quantiles(self, levels: Levels = None, names: Texts = None) -> Any:
        """A long pandas frame, with a row for each scenario, series, label, date and quantile.

        `names` chooses the series, such as "I" or ["cases", "Rt"].
        """
        from epivane.forecasting.document import QUANTILES

        return self._frame(quantile_levels(self._options.quantiles if levels is None else levels) or QUANTILES, names)

    def trajectories(self, names: Texts = None) -> Any:
        """The same frame with a row for each draw. A draw's number is the same in every series and scenario."""
        self._require_whole_draws()
        return self._frame(None, names)

    def answer_draws(self, question: str | None = None) -> Any:
        """A pandas frame of each draw's answer to a question, given by its name or its words, or to all."""
        from epivane.forecasting.long_tables import answer_draws

        return answer_draws(self._first_runs, question)

    def save(self, path: File, format: str | None = None) -> None:
        """Write a table, CSV, Parquet or JSON file; by default as the name's ending says."""
        self._guard(path)
        require_own_table(path)
        if (format := chosen_format(format, path)) == "hubverse":
            from epivane.hubs.submission_files import write_submission

            write_submission(self._hub_submission(), path)
        else:
            write_bytes(path, self._render(format))

    def _chart(self, request: PlotRequest) -> Chart:
        from epivane.output.plots.choice import scenario_chart

        if request.kind == "trajectories":
            self._require_whole_draws()
        return scenario_chart(self._first_runs if request.kind in DECISION_KINDS else self._scenario_runs, request)

    def _require_whole_draws(self) -> None:
        if not self._first_runs.whole_draws:
            raise EpivaneError("Averaged quantiles have no trajectories. Use --combine draws.")

    def _frame(self, levels: Sequence[float] | None, names: Texts) -> Any:
        import pandas as pd

        from epivane.forecasting.long_tables import chosen_series, long_table

        streams = {name for kind, name in self._first_runs.baseline.series if kind == "stream"}
        only_streams = names is not None and set(several(names)) <= streams - set(self._first_runs.problem.paths)
        runs = self._first_runs if only_streams else self._scenario_runs
        chosen = chosen_series(runs, None if names is None else several(names), self._with_paths)
        if levels is None:
            _require_rows(sum(series.draws.size for _, series in chosen))
        frame = pd.DataFrame(long_table(runs, chosen, levels))
        doubt = "" if self["converged"] else "The fit did not converge."
        caveat = " ".join(filter(None, [self["caveat"], doubt]))
        return frame.assign(caveat=caveat) if caveat else frame

    def _render(self, format: str) -> bytes:
        trajectories = self._options.trajectories
        if format == "hubverse":
            return self._hubverse()
        if format == "json":
            return json_bytes(self._whole_document(), self.trajectories() if trajectories else None)
        if format == "table" and not (trajectories or self._options.quantiles):
            return f"{self!r}\n".encode()
        return frame_bytes(self.trajectories() if trajectories else self.quantiles(), format)

    def _hubverse(self) -> bytes:
        from epivane.hubs.submission_files import table_bytes

        submission = self._hub_submission()
        return table_bytes(submission, submission.table(), None)

    def _hub_submission(self) -> Submission:
        if self._submission is None:
            raise EpivaneError("A hub takes forecasts of rows after the data. Use 'epivane forecast' on a fit.")
        return self._submission()


class PlaceForecasts(Projection):
    """Each place's forecast under `places`. Only its figures are kept; its draws are made again when asked for."""

    def __init__(self, members: Members, forecast: Callable[[str], Projection], options: ProjectionOptions) -> None:
        from epivane.output.text.places import place_forecast_blocks

        self._forecast, self._options = forecast, options
        self._frames: dict[str, Any] = {}
        document = members.forecast_places(self._add)
        Answer.__init__(self, document, place_forecast_blocks(document, options.paths))

    def _whole_document(self) -> dict[str, Any]:
        return self._document

    def _add(self, place: str) -> dict[str, Any]:
        forecast = self._forecast(place)
        self._frames[place] = forecast.quantiles()
        return forecast.to_dict()

    def _projections(self) -> Iterator[tuple[str, Projection]]:
        return ((place, self._forecast(place)) for place in self["places"])

    def quantiles(self, levels: Any = None, names: Texts = None) -> Any:
        """A long pandas frame, with the place in its first column."""
        if levels is None and names is None:
            return self._joined(self._frames)
        return self._joined({place: forecast.quantiles(levels, names) for place, forecast in self._projections()})

    def answer_draws(self, question: str | None = None) -> Any:
        return self._joined({place: forecast.answer_draws(question) for place, forecast in self._projections()})

    def trajectories(self, names: Texts = None) -> Any:
        frames, rows = {}, 0
        for place, forecast in self._projections():
            frames[place] = forecast.trajectories(names)
            rows += len(frames[place])
            _require_rows(rows * len(self["places"]) // len(frames))
        return self._joined(frames)

    def _joined(self, frames: Mapping[str, Any]) -> Any:
        import pandas as pd

        name = self["by"] if all(self["by"] not in frame for frame in frames.values()) else f"{self['by']}_label"
        return pd.concat(frames, names=[name]).reset_index(level=0).reset_index(drop=True)

    def _chart(self, request: PlotRequest) -> Chart:
        from epivane.output.plots.chart import batch_alerts
        from epivane.output.plots.choice import joined_chart

        chart = joined_chart(list(self["places"]), lambda place, part: self._forecast(place)._chart(part), request)
        return replace(chart, alerts=batch_alerts(self))


def _require_rows(rows: int) -> None:
    if rows > _MAX_ROWS:
        raise EpivaneError(
            f"The table would have {rows:,} rows, and the limit is {_MAX_ROWS:,}. "
            "Use fewer --draws, or in Python choose series by name."
        )
