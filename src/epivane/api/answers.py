"""A fit, the fits of many places, and opening them from files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epivane.api.base import Answer, Summarised, warn
from epivane.api.guard import FIT, inputs_in
from epivane.api.paths import fit_name_warnings
from epivane.errors import EpivaneError, warning
from epivane.flags import File, several
from epivane.output.plots.request import FIT_KINDS, PLACE_KINDS, PlotRequest

if TYPE_CHECKING:
    from epivane.fitting.fit import Posterior
    from epivane.output.plots.chart import Chart


class Fit(Summarised):
    """A fitted model. `epivane.fit` makes one, and `epivane.load` opens one that was saved."""

    _kinds = FIT_KINDS

    def __init__(self, posterior: Posterior, file_warnings: Sequence[str] = ()) -> None:
        self._posterior, self._file_warnings = posterior, file_warnings
        self._summaries: dict[bool, Answer] = {}

    @property
    def converged(self) -> bool:
        """Whether the computation can be trusted."""
        return self._posterior.result.converged

    @property
    def tree(self) -> Any:
        """The draws as an xarray DataTree in ArviZ's layout."""
        return self._posterior.result.tree()

    def summary(self, paths: bool = False) -> Answer:
        """Estimates, diagnostics and findings; with `paths`, also every series by date."""
        from epivane.diagnostics.summary import summarise
        from epivane.output.text.summary import summary_blocks

        if paths not in self._summaries:
            document = summarise(self._posterior, paths)
            self._summaries[paths] = Answer(document, summary_blocks(document))
            self._summaries[paths]._add_warnings(self._file_warnings)
        return self._summaries[paths]

    def _add_warnings(self, texts: Sequence[str]) -> None:
        self._file_warnings = [*self._file_warnings, *texts]
        for summary in self._summaries.values():
            summary._add_warnings(texts)

    def save(self, path: File) -> None:
        """Write the fit as netCDF. Its name should end in .nc."""
        self._guard(path, may_replace=FIT)
        warnings = fit_name_warnings(path)
        self._write(path)
        warn(warnings, depth=1)

    def _write(self, path: File) -> None:
        from epivane.fitting.result_file import write

        write(self._posterior.result, path)
        self._remember(inputs_in(path, FIT))

    def _chart(self, request: PlotRequest) -> Chart:
        from epivane.output.plots.choice import fit_chart

        return fit_chart(self._posterior, request)


class Fits(Mapping[str, Fit], Summarised):
    """Each place's fit, opened from its file when asked for. The summary lists the places that failed."""

    _kinds = PLACE_KINDS

    def __init__(self, document: dict[str, Any], files: Mapping[str, Path]) -> None:
        self._document, self._files = document, dict(files)

    def __getitem__(self, place: str) -> Fit:
        return load_fit(self._files[place])

    def __contains__(self, place: object) -> bool:
        return place in self._files

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    @property
    def converged(self) -> bool:
        """Whether every place was fitted, and every fit converged."""
        return self._document["converged"]

    def summary(self, paths: bool = False) -> Answer:
        """Every place's summary under `places`; with `paths`, also their series by date."""
        from epivane.output.text.places import places_blocks

        document = self._document
        if paths:
            document = document | {"places": {place: fit.summary(True).to_dict() for place, fit in self.items()}}
        return Answer(document, places_blocks(document))

    def save(self, path: File) -> None:
        """Write a folder with a file for each place."""
        self._guard(path, may_replace=FIT)
        known = len(self._document["warnings"])
        self._write(path)
        warn(self._document["warnings"][known:], depth=1)

    def _write(self, path: File) -> None:
        from epivane.batch.places import write_folder

        self._files, warnings = write_folder(path, self._document, self._files)
        self._add_warnings(warnings)
        self._remember(inputs_in(path, FIT))

    def _add_warnings(self, texts: Sequence[str]) -> None:
        self._document = self._document | {"warnings": [*self._document["warnings"], *texts]}

    def _chart(self, request: PlotRequest) -> Chart:
        from epivane.output.plots.places import place_charts

        request.refuse("truth")
        chart = place_charts(self._document, self._open, request.days or 0, request.show, request.log)[request.kind]
        if not chart.panels:
            raise EpivaneError("This model has no single Rt to plot. Define Rt in its file.")
        return chart

    def _open(self, place: str) -> Posterior:
        return posterior_of(self._files[place])


FitSource = Fit | File


def load(fit: FitSource | Fits) -> Fit | Fits:
    """Open a saved fit, or the folder of a fit for each place."""
    if isinstance(fit, Fit | Fits):
        return fit
    if not (isinstance(fit, str | os.PathLike) and os.path.isdir(fit)):
        return load_fit(fit)
    from epivane.batch.places import read_folder

    return Fits(*read_folder(fit))._remember(inputs_in(fit, FIT))


def convergence_warnings(fit: Fit) -> list[str]:
    return [] if fit.converged else [warning("not-converged", fit.summary()["verdict"])]


def load_fit(fit: FitSource) -> Fit:
    from epivane.fitting.fit import Posterior
    from epivane.fitting.result_file import read

    if isinstance(fit, Fit):
        return fit
    if isinstance(fit, Fits):
        raise EpivaneError("These are the fits of several places, and this takes one fit. Give one place's .nc file.")
    if not isinstance(fit, str | os.PathLike):
        raise EpivaneError(f"A {type(fit).__name__} is no fit. Give the result of epivane.fit, or its file.")
    if os.path.isdir(fit):
        raise EpivaneError(f"{fit} is a folder, and this takes one fit. Give one of the .nc files in it.")
    return Fit(Posterior(read(fit)))._remember(inputs_in(fit, FIT))


def posterior_of(fit: FitSource) -> Posterior:
    return load_fit(fit)._posterior


def named_posteriors(fits: Iterable[Any]) -> dict[str, Posterior]:
    """Each fit under the name given, or else its file's or its model's. A repeated name is numbered."""
    given: list[tuple[str | None, Any]] = []
    for item in fits:
        if isinstance(item, Mapping):
            given += [(str(name), fit) for name, fit in item.items()]
        else:
            given += [(None, fit) for fit in ([None] if item is None else several(item))]
    if not given:
        raise EpivaneError("There is nothing to compare. Give two or more results of 'epivane fit'.")
    posteriors: dict[str, Posterior] = {}
    for label, fit in given:
        posterior = posterior_of(fit)
        name = first = label or (posterior.job.file if isinstance(fit, Fit) else os.fspath(fit))
        for number in range(2, len(given) + 1):
            name = f"{first} ({number})" if name in posteriors else name
        posteriors[name] = posterior
    return posteriors
