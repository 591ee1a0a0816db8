"""What the results of the public functions share: a document, plots, and warnings."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from epivane.api.guard import Guarded
from epivane.errors import EpivaneError, EpivaneWarning, readable, warning_code
from epivane.flags import File
from epivane.output.plots.request import FigureOptions, PlotRequest, known_kind
from epivane.output.text.blocks import Block, as_html, as_text
from epivane.units import days_of

if TYPE_CHECKING:
    from epivane.output.plots.chart import Chart


def add_warning_codes(document: dict[str, Any]) -> dict[str, Any]:
    """Put the code of each warning beside it, in the document and in those of its places."""
    places = document.get("places")
    for part in (document, *(places.values() if isinstance(places, dict) else ())):
        if "warnings" in part:
            part["warning_codes"] = [warning_code(text) for text in part["warnings"]]
    return document


class Answer(Mapping[str, Any]):
    """The JSON document of a command, as a read-only mapping that prints as the command does."""

    def __init__(self, document: dict[str, Any], blocks: list[Block]) -> None:
        self._document, self._blocks = document, blocks
        add_warning_codes(document)

    def _add_warnings(self, texts: Iterable[str]) -> None:
        self._document["warnings"] = list(dict.fromkeys([*self["warnings"], *texts]))
        add_warning_codes(self._document)

    def _whole_document(self) -> dict[str, Any]:
        """An answer that leaves a costly part out of `_document` adds it here."""
        return self._document

    def to_dict(self) -> dict[str, Any]:
        """A copy of the document, as `--json` prints it."""
        return copy.deepcopy(self._whole_document())

    def to_frames(self) -> dict[str, Any]:
        """Each table that is printed, by its title, as a pandas frame of unrounded numbers."""
        from epivane.language.titles import Titles
        from epivane.output.text.frames import frames_of

        return frames_of(self._blocks, Titles.read(self._document))

    def to_frame(self) -> Any:
        """The first table that is printed."""
        if not (frames := self.to_frames()):
            raise EpivaneError("This answer has no table.")
        return next(iter(frames.values()))

    def __getitem__(self, key: str) -> Any:
        return self._document[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._whole_document())

    def __len__(self) -> int:
        return len(self._whole_document())

    def __repr__(self) -> str:
        return as_text(self._blocks)

    def _repr_html_(self) -> str:
        return as_html(self._blocks)


class Drawable(Guarded):
    """A result that can be plotted."""

    _kinds: ClassVar[tuple[str, ...]]

    def _chart(self, request: PlotRequest) -> Chart:
        raise NotImplementedError

    def plot(
        self,
        kind: str | None = None,
        *,
        out: File | None = None,
        show: str | Sequence[str] = (),
        days: int | None = None,
        for_: str | None = None,
        log: bool = False,
        truth: Any = None,
        ax: Any = None,
        **look: Any,
    ) -> Any:
        """A matplotlib figure, which is also saved as PNG, SVG or PDF if `out` is given.

        `kind` is streams (the default), compartments, flows, rt or trajectories; for a fit, also prior-predictive,
        parameters, pairs, traces or ranks. `show` names the series or parameters to draw, such as "I" or "I[65+]".
        `days`, or a length such as `for_="30 years"`, runs a fit on past its data.
        `truth` is a file or frame with a column for each known series, a mapping
        of parameters' values, or a list of these.
        `size`, `dpi`, `no_title`, `xlabel` and `ylabel` are as for `epivane.plot`. `ax` is your own matplotlib axes to
        draw on, or one for each panel.
        """
        from epivane.output.plots.figure import make_figure

        self._guard(out)
        names = (show,) if isinstance(show, str) else tuple(show)
        request, options = (
            PlotRequest(known_kind(kind, self._kinds), names, days_of(days, for_), log, truth),
            FigureOptions(**look),
        )
        return make_figure(self._chart(request), out, options, ax)


class Summarised(Drawable):
    """A result that displays as its summary."""

    summary: Callable[..., Answer]

    def to_frames(self) -> dict[str, Any]:
        """The summary's tables by title, as pandas frames."""
        return self.summary().to_frames()

    def to_frame(self) -> Any:
        """The summary's first table."""
        return self.summary().to_frame()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def warn(messages: Iterable[str], depth: int = 2) -> None:
    """Raise warnings at the user's line, which is `depth` calls up: a public function's own, and its wrapper's."""
    for message in messages:
        warnings.warn(readable(message), EpivaneWarning, stacklevel=depth + 2)


def batch_warnings(document: Mapping[str, Any]) -> list[str]:
    """The warnings of a command that made many fits, with its verdict if some failed or did not converge."""
    from epivane.batch.status import verdict_warnings

    return [*document["warnings"], *verdict_warnings(document)]
