"""Charts of the parameters: prior against posterior, pairs, traces and ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epivane.compiler.calendar import Calendar
from epivane.diagnostics.estimates import elements, quantiles
from epivane.diagnostics.summary import parameter_draws
from epivane.engine.paths import parameter_values
from epivane.errors import PlotError
from epivane.fitting.fit import Posterior
from epivane.fitting.model_draws import from_prior
from epivane.forecasting.true_values import TrueValues
from epivane.language.kinds import Kinds
from epivane.language.titles import Titles
from epivane.output.plots import style
from epivane.output.plots.chart import MAX_PANELS, Chart, Panel, fit_alerts
from epivane.output.plots.selection import at_most, select

_PRIOR_DRAWS, _MIN_PRIOR_DRAWS = 20_000, 2000  # shared among groups: a smooth curve against time and memory
_BINS, _RANK_BINS = 70, 15
_MAX_PAIRED = 6  # parameters, which make 15 panels
_MAX_POINTS = 1500  # in a trace or a scatter plot; more only enlarge the file
_CAPTIONS = {
    "parameters": "Where the two curves are alike, the estimate comes from the prior assumption and not from the data.",
    "pairs": "Each point is a draw. A narrow slanting cloud means that the data can't tell two parameters apart.",
    "traces": "Chains that agree overlap, and don't drift.",
    "ranks": "Each line is one chain's share of the draws, from lowest to highest. Flat lines mean the chains agree.",
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """One scalar parameter. A date has a `calendar`, and its values are those of `t`."""

    name: str
    element: str
    draws: np.ndarray
    calendar: Calendar | None
    truth: float | None
    log: bool
    title: str

    def on_axis(self, values: Any) -> Any:
        """Where values lie on this quantity's axis."""
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log else self.calendar.on_axis(values) if self.calendar else values

    def set_ticks(self, axes: Any, which: str) -> None:
        from matplotlib import ticker

        axis = getattr(axes, f"{which}axis")
        if self.calendar is not None:
            style.time_axis(axes, self.calendar.dated, which)
        elif self.log:
            low, high = 10 ** np.clip(axis.get_view_interval(), -300, 300)
            powers = ticker.LogLocator(subs=(1,) if high > 100 * low else (1, 3), numticks=4)
            ticks = (powers if high > 10 * low else ticker.MaxNLocator(3, steps=[1, 2, 5, 10])).tick_values(low, high)
            ticks = [tick for tick in ticks if low <= tick <= high]
            axis.set_ticks(np.log10(ticks), [style.tick_text(tick) for tick in ticks])
        else:
            axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=2))
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: style.tick_text(value)))


def parameter_chart(
    posterior: Posterior, kind: str, names: Sequence[str], log: bool, truth: TrueValues, most: int = MAX_PANELS
) -> Chart:
    shown, note = choose_quantities(posterior, kind, names, log, truth, _MAX_PAIRED if kind == "pairs" else most)
    scale = "Positive parameters are on a logarithmic scale." if log and kind != "ranks" else ""
    alerts = fit_alerts(posterior.job.caveat, posterior.result.converged)
    chart = partial(Chart, notes=[_CAPTIONS[kind], note, scale], alerts=alerts, small=True)
    if kind == "parameters":
        priors = _prior_draws(posterior, {quantity.name for quantity in shown})
        panels = [Panel(scalar.title, partial(_densities, scalar, priors[scalar.element])) for scalar in shown]
        return chart("Parameters before and after the data", panels)
    if kind == "pairs":
        return chart("Pairs of parameters", _pairs(posterior, shown), columns=len(shown) - 1)
    draw = _trace if kind == "traces" else _ranks
    panels = [Panel(quantity.title, partial(draw, quantity, posterior.chains)) for quantity in shown]
    return chart(kind.capitalize(), panels)


def choose_quantities(
    posterior: Posterior, kind: str, names: Sequence[str], log: bool, truth: TrueValues, most: int
) -> tuple[list[Quantity], str]:
    problem, by_element, groups = posterior.problem, {}, dict[str, list[str]]()
    kinds, titled = Kinds(problem.model), Titles.of(problem.model).with_unit
    for name, element, draws in parameter_draws(posterior.model_draws):
        calendar = problem.calendar.clock if kinds.is_date(name) else None
        logged = log and calendar is None and bool(draws.min() > 0)
        by_element[element] = Quantity(
            name, element, draws, calendar, truth.values.get(element), logged, titled(element)
        )
        groups.setdefault(name, []).append(element)
    if names:
        groups = select(names, groups, "parameter")
    elif kind != "parameters":
        groups = {name: group for name, group in groups.items() if name not in problem.constants}
    kept, note = at_most(most, groups.values())
    if len(kept) < (2 if kind == "pairs" else 1):
        cause = f"A plot of {kind} needs {'two parameters' if kind == 'pairs' else 'a parameter'} besides random walks"
        raise PlotError(f"{cause}. Name more with --show, or choose another kind of plot.")
    return [by_element[element] for group in groups.values() for element in group if element in kept], note


def _prior_draws(posterior: Posterior, names: set[str]) -> dict[str, np.ndarray]:
    """Draws from the prior for each element of these parameters, named as `parameter_draws` names them."""
    problem, columns, by_element = posterior.problem, {}, dict[str, np.ndarray]()
    count = max(_MIN_PRIOR_DRAWS, _PRIOR_DRAWS // int(np.prod(problem.graph.shape(problem.labels))))
    model_draws = from_prior(problem, count, 0, days=1)
    values = parameter_values(problem, model_draws.draws, 1)
    declared = {name: parameter.axes for parameter in problem.parameters for name in parameter.names}
    for name in names:
        axes = declared[name] if name in declared else problem.graph[problem.constants[name]].axes
        value = model_draws.draws[name] if name in declared else values[problem.constants[name]]
        value = value + np.zeros((*problem.graph.shape(axes), model_draws.count))
        by_element |= (parts := dict(elements(problem, name, axes, value)))
        columns[name] = (row for part in parts.values() for row in part)  # a Weekday has a row for each day
    shown = ((name, element) for name, element, _ in parameter_draws(posterior.model_draws) if name in names)
    return {element: by_element[element] if element in by_element else next(columns[name]) for name, element in shown}


def _densities(quantity: Quantity, prior: np.ndarray, axes: Any) -> None:
    """The axis shows all of the posterior, and as much of the prior as leaves the posterior legible."""
    after, before = quantity.on_axis(quantity.draws), quantity.on_axis(prior)
    low, high = np.nan_to_num(quantiles(after, [0.001, 0.999]))
    margin = 2 * (high - low) or max(abs(low) * 0.01, 1e-9)
    ends = np.nan_to_num(quantiles(before, [0.005, 0.995]), nan=low)
    low, high = np.clip(ends[0], low - margin, low), np.clip(ends[1], high, high + margin)
    edges = np.linspace(low, high if high > low else low + margin, _BINS + 1)
    x = (edges[1:] + edges[:-1]) / 2
    before, after = _smooth(before, edges), _smooth(after, edges)
    axes.fill_between(x, before, color=style.GREY, alpha=0.3, linewidth=0, label="Prior: before the data")
    axes.plot(x, after, color=style.BLUE, linewidth=1.7, label="Posterior: after the data")
    if quantity.truth is not None:
        axes.axvline(quantity.on_axis(quantity.truth), color=style.INK, linestyle="--", linewidth=1.2, label="Truth")
    axes.set_ylim(bottom=0)
    axes.set_yticks([])
    quantity.set_ticks(axes, "x")


def _smooth(draws: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A histogram smoothed by a Gaussian kernel of a fifth of the draws' standard deviation."""
    from scipy.ndimage import gaussian_filter1d

    shares = np.histogram(draws[np.isfinite(draws)], edges)[0] / len(draws)
    spread = np.ptp(quantiles(draws, [0.16, 0.84])) / 2 / (edges[1] - edges[0])
    return gaussian_filter1d(shares, float(np.clip(np.nan_to_num(spread / 5), 0.5, 3)))


def _chain_style(chain: int, chains: int) -> dict[str, Any]:
    return {"color": style.colour(chain), "label": f"Chain {chain + 1}" if chains <= len(style.COLOURS) else None}


def _trace(quantity: Quantity, chains: int, axes: Any) -> None:
    for chain, draws in enumerate(quantity.on_axis(quantity.draws).reshape(chains, -1)):
        kept = np.arange(0, len(draws), -(-len(draws) // _MAX_POINTS))
        axes.plot(kept + 1, draws[kept], linewidth=0.5, alpha=0.7, **_chain_style(chain, chains))
    axes.set_xlabel("draw")
    quantity.set_ticks(axes, "y")


def _ranks(quantity: Quantity, chains: int, axes: Any) -> None:
    """Ties are broken in turn across the chains, so that equal draws favour none."""
    by_draw = quantity.draws.reshape(chains, -1).T
    ranks = by_draw.reshape(-1).argsort(kind="stable").argsort().reshape(by_draw.shape) / by_draw.size
    edges = np.linspace(0, 1, _RANK_BINS + 1)
    for chain, chain_ranks in enumerate(ranks.T):
        density = np.histogram(chain_ranks, edges, density=True)[0]
        look = _chain_style(chain, chains) | {"linestyle": style.dashes(chain), "linewidth": 1.2}
        axes.plot((edges[1:] + edges[:-1]) / 2, density, **look)
    axes.set_ylim(0, max(2, axes.dataLim.y1 * 1.05))
    axes.set_yticks([1], ["even"])
    axes.set_xticks([0.1, 0.9], ["lowest", "highest"])


def _pairs(posterior: Posterior, shown: list[Quantity]) -> list[Panel]:
    stat = posterior.result.groups.get("sample_stats", {}).get("diverging")
    diverged = np.array([], int) if stat is None else np.flatnonzero(stat.values)[:_MAX_POINTS]
    return [
        Panel("", partial(_pair, across, up, diverged, column == 0, up is shown[-1]) if column <= row else None)
        for row, up in enumerate(shown[1:])
        for column, across in enumerate(shown[:-1])
    ]


def _pair(across: Quantity, up: Quantity, diverged: np.ndarray, left: bool, bottom: bool, axes: Any) -> None:
    x, y, every = across.on_axis(across.draws), up.on_axis(up.draws), -(-len(up.draws) // _MAX_POINTS)
    axes.plot(x[::every], y[::every], "o", color=style.BLUE, ms=2, markeredgewidth=0, alpha=0.35, rasterized=True)
    if len(diverged):
        axes.plot(x[diverged], y[diverged], "x", color=style.VERMILION, markersize=4, label="Divergent")
    if across.truth is not None and up.truth is not None:
        axes.plot(across.on_axis(across.truth), up.on_axis(up.truth), "D", color=style.INK, markersize=5, label="Truth")
    across.set_ticks(axes, "x")
    up.set_ticks(axes, "y")
    axes.set(xlabel=across.title if bottom else "", ylabel=up.title if left else "")
    axes.tick_params(labelleft=left, labelbottom=bottom)
