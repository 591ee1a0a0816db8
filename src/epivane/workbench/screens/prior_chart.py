"""The priors' bands over the data, with a curve that follows a slider for each parameter."""

from collections.abc import Callable
from typing import Any

from nicegui import ui

from epivane.forecasting.preview import MIDDLE, POSITIONS
from epivane.output.plots import style
from epivane.workbench.screens.parts import box, hint, select, tag
from epivane.workbench.tasks.previewing import ModelView, Series

_CURVE, _DATA = "At the sliders' values", "Data"
_HEADROOM = 3  # the axis ends at this many times the data, since wide priors would otherwise flatten them
_KINDS = {"stream": "observed", "compartment": "compartment", "flow": "flow"}


class PriorChart:
    def __init__(self, on_series: Callable[[], Any], on_slide: Callable[[], Any]) -> None:
        self.shown: Series | None = None
        self.positions: dict[str, int] = {}
        self._on_series, self._on_slide = on_series, on_slide
        self._series: list[Series] = []
        self._scales: dict[str, list[str]] = {}
        self._values: dict[str, Callable[[], None]] = {}
        with box("line"):
            tag("h2", "Before fitting").classes("grow")
            self._chooser = select("Series", {}, None, self._choose).classes("grow")
        self._chart = ui.echart(_options({}, []), renderer="svg").classes("chart")
        self._note = hint("")
        self._sliders = box("sliders")

    def _choose(self, index: int | None) -> Any:
        if index is not None and self._series[index] != self.shown:
            self.shown = self._series[index]
            return self._on_series()
        return None

    def show(self, view: ModelView) -> None:
        self.shown, self._series, names = view.shown, view.series, list(self._scales)
        labels = {i: f"{element} ({_KINDS[kind]})" for i, (kind, element) in enumerate(view.series)}
        if labels != self._chooser.options or self._chooser.value != view.series.index(view.shown):
            self._chooser.set_options(labels, value=view.series.index(view.shown))
        self._chart.options.update(_options(view.bands, view.curve))
        self.show_curve(view.curve)
        self._scales = view.scales
        if names != list(view.scales):
            self._values = {}
            with self._sliders.clear():
                for name in view.scales:
                    self._slider(name)
        for update in self._values.values():
            update()

    def show_curve(self, curve: list[float | None]) -> None:
        self._chart.options["series"][-1]["data"] = curve
        self._chart.update()
        is_valid = any(value is not None for value in curve)
        usual = "The bands should cover the data. The sliders only explore: the fit uses the priors."
        self._note.text = usual if is_valid else "At these values a rate or a size is negative, so there is no curve."

    def _slider(self, name: str) -> None:
        def update() -> None:
            value.text = self._scales[name][self.positions.get(name, MIDDLE)]

        def moved() -> Any:
            self.positions[name] = round(slider.value)
            update()
            return self._on_slide()

        tag("span", name)
        slider = ui.slider(min=0, max=POSITIONS - 1, value=self.positions.get(name, MIDDLE), on_change=moved)
        slider.props("dense").props["aria-label"] = name
        value = tag("output")
        self._values[name] = update


def _options(bands: dict[str, Any], curve: list[float | None]) -> dict[str, Any]:
    data = bands.get("data", [])
    most, widest = (max(filter(None, values), default=0) for values in (data, bands.get("upper", ())))
    series = [
        *_band("95% of the priors", bands.get("lower", []), bands.get("upper", []), 0.15),
        *_band("50%", bands.get("quarter", []), bands.get("three_quarters", []), 0.25),
        {"name": _DATA, "type": "scatter", "data": data, "symbolSize": 7 if len(data) < 80 else 4, "color": style.INK},
        {"name": _CURVE, "type": "line", "data": curve, "symbol": "none", "color": style.VERMILION},
    ]
    top = float(f"{_HEADROOM * most:.1g}") if 0 < _HEADROOM * most < widest else None
    return {
        "animation": False,
        "aria": {"enabled": True, "label": {"description": "The priors' bands, the data and the sliders' curve"}},
        "grid": {"left": 8, "right": 16, "top": 34, "bottom": 8, "containLabel": True},
        "legend": {"top": 0, "selectedMode": False, "data": [_DATA, _CURVE, *_BAND_KEYS]},
        "xAxis": {"type": "category", "data": bands.get("dates", []), "axisLabel": {"hideOverlap": True}},
        "yAxis": {"type": "value", "max": top},
        "series": series,
    }


_BAND_KEYS = [
    {"name": name, "icon": "rect", "itemStyle": {"opacity": opacity}}
    for name, opacity in (("95% of the priors", 0.15), ("50%", 0.36))
]


def _band(name: str, lower: list[Any], upper: list[Any], opacity: float) -> list[dict[str, Any]]:
    """An area on top of an unseen line."""
    heights = [None if None in pair else pair[1] - pair[0] for pair in zip(lower, upper, strict=True)]
    shared = {"type": "line", "stack": name, "stackStrategy": "all", "symbol": "none", "lineStyle": {"opacity": 0}}
    area = {"name": name, "data": heights, "color": style.BLUE, "areaStyle": {"opacity": opacity}}
    return [shared | {"data": lower}, shared | area]
