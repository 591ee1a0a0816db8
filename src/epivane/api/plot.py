"""epivane.plot"""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import FitSource, load, named_posteriors
from epivane.api.base import Drawable
from epivane.api.keywords import takes
from epivane.flags import File, Flag
from epivane.output.plots.request import SEVERAL_FIT_KINDS, FigureOptions, PlotRequest

if TYPE_CHECKING:
    from epivane.output.plots.chart import Chart

Show = Annotated[str | Sequence[str], Flag("A series or parameter, such as 'I[65+]'.", "NAME", repeats=True)]
PlotFile = Annotated[File | None, Flag("Draw it in this file: .png, .svg or .pdf.", "FILE", writes=True)]
Log = Annotated[bool, Flag("Use a logarithmic scale.")]
KnownValues = Annotated[Any, Flag("Also draw known values: a column for each series, or name=2.", "FILE", repeats=True)]


class SeveralFits(Drawable):
    _kinds = SEVERAL_FIT_KINDS

    def __init__(self, fits: Any) -> None:
        self._posteriors = named_posteriors([fits])

    def _chart(self, request: PlotRequest) -> "Chart":
        from epivane.output.plots.several_fits import fits_chart

        return fits_chart(
            {name.removesuffix(".nc").removesuffix(".epi"): x for name, x in self._posteriors.items()}, request
        )


@takes(FigureOptions)
def plot(
    result: FitSource | Drawable | Sequence[FitSource] | Mapping[str, FitSource],
    kind: str | None = None,
    *,
    out: PlotFile = None,
    show: Show = (),
    days: Annotated[int | None, Flag("Forecast this many days past the data.", "N")] = None,
    log: Log = False,
    truth: KnownValues = None,
    ax: Any = None,
    **look: Any,
) -> Any:
    """A matplotlib figure of a fit, its file, a forecast, a simulation or a comparison. See `Fit.plot`.

    Several fits, in a list or a mapping from the names to show, are drawn together.
    """
    if not isinstance(drawable := result, Drawable):
        drawable = load(drawable) if isinstance(drawable, str | os.PathLike) else SeveralFits(drawable)
    return drawable.plot(kind, out=out, show=show, days=days, log=log, truth=truth, ax=ax, **look)
