"""A delay as it is written, turned into the nodes of its distribution function."""

import math

import numpy as np

from epivane.compiler.axes import refuse
from epivane.compiler.delay_learning import learned_shares
from epivane.compiler.delays import MAX_DELAY, Delay, Part
from epivane.compiler.distributions import is_truncated, standard_arguments, support_ends
from epivane.compiler.labels import arranged
from epivane.compiler.revision_learning import learned_revisions
from epivane.compiler.scope import Lowers
from epivane.compiler.values import Values
from epivane.distributions.families import FAMILIES
from epivane.distributions.priors.revisions import Revisions
from epivane.language.arithmetic import constant
from epivane.language.checks.ranges import is_zero_delay
from epivane.language.delays import DISCRETE, REVISIONS, fixed_arguments, is_distribution, parts_of
from epivane.language.expressions import Call, Expression, Name, text
from epivane.language.statements import Prior
from epivane.native.backend import Backend
from epivane.readers.series import Series
from epivane.units import DAYS_IN

SUM_TOLERANCE = 0.01  # by which chances that were rounded, or cut short, may miss one


def lower_delay(lowering: Lowers, call: Call, delay: Expression) -> Delay | None:
    """None for one whose mean is fixed at 0."""
    model = lowering.model
    written = [x for x in parts_of(model, delay) if not (isinstance(x, Call) and is_zero_delay(model, x))]
    parts = tuple(_part(lowering, part) for part in written)
    return Delay(" + ".join(map(text, written)), parts, call.keyword("max") is not None) if parts else None


def _part(lowering: Lowers, part: Expression) -> Part:
    if not (isinstance(part, Call) and is_distribution(part)):
        return Part("fixed_cdf", None, (lowering.in_periods(lowering.node(part)),))
    if part.function == DISCRETE:
        return _discrete(lowering, part)
    args = standard_arguments(lowering.graph, part, lowering.node)
    if is_truncated(part):
        args += support_ends(lowering.graph, part, args, lowering.node)[0]
    return Part("delay_cdf", (FAMILIES[part.function], is_truncated(part), lowering.calendar.per_unit), tuple(args))


def _discrete(lowering: Lowers, call: Call) -> Part:
    graph, unit = lowering.graph, lowering.model.unit
    if lowering.calendar.per_unit != 1:
        cause = f"{DISCRETE} counts {unit}s, and this model's paths are kept by {lowering.calendar.period}"
        raise refuse(call.place, f"{cause}. Use a distribution such as Gamma.")
    chances = [lowering.node(arg) for arg in call.args]
    days = list(range(len(chances)))
    if len(chances) == 1 and (axes := [x for x in graph[chances[0]].axes if x not in lowering.model.all_strata]):
        numbered = [axis for axis in axes if all(label.isdecimal() for label in graph.labels[axis])]
        if len(numbered) != 1:
            cause = f"{DISCRETE} needs one axis whose labels are whole numbers of {unit}s"
            raise refuse(call.place, f"{cause}, as in a table with the rows 0, 1, 2. Correct the table's labels.")
        labels = graph.labels[numbered[0]]
        days, chances = list(map(int, labels)), [lowering.axes.pick(chances[0], [x], call.place) for x in labels]
    if max(days) > MAX_DELAY:
        raise refuse(call.place, f"This delay runs past {MAX_DELAY} {unit}s. Shorten it.")
    if not any(graph[chance].depends_on for chance in chances):
        values = np.array(np.broadcast_arrays(*Values(graph, Backend()).of(chances)))
        if not (values >= 0).all():
            raise refuse(call.place, "One of these chances is negative or missing. Correct it.")
        if abs((worst := values.sum(0).flat[np.abs(values.sum(0) - 1).argmax()]) - 1) > SUM_TOLERANCE:
            fix = "Add the days that are missing, or divide each by the sum."
            raise refuse(call.place, f"These chances sum to {worst:.4g}, and must sum to 1. {fix}")
    return Part("discrete_cdf", tuple(days), tuple(chances))


def cdf_by_day(lowering: Lowers, call: Call, delay: Delay) -> tuple[int, int]:
    """The node of a delay's distribution function from day -1 on, and the last day for which it is followed."""
    graph, (first, *others) = lowering.graph, delay.parts
    if (given := call.keyword("max")) is not None:
        length = math.ceil(round((constant(lowering.model, given) or 0) * lowering.calendar.per_unit, 8))
    elif isinstance(first.setting, tuple) and first.operation == "discrete_cdf" and not others:
        length = max(first.setting)
    elif (length := lowering.delays.default_length(delay)) > MAX_DELAY:
        fix = f"Narrow its priors, or give max={lowering.model.unit.upper()}S."
        raise refuse(call.place, f"This delay may run past {MAX_DELAY} {lowering.calendar.period}s. {fix}")
    days = np.arange(-1, length + 1).reshape((-1,) + (1,) * len(graph.labels))
    return delay.cdf(graph, graph.constant(days)), length


def learned_share(lowering: Lowers, prior: Prior, now: float) -> int:
    """The share of each day's row that is reported by `now`. With no data it is 1."""
    graph, add, is_revised = lowering.graph, lowering.graph.add, prior.distribution.function == REVISIONS
    if (series := lowering.reported.get(prior.names[0])) is None or (series.reports is None and not is_revised):
        return graph.constant(1)
    operation, terms = ("revised_shares", _revisions) if is_revised else ("learned_shares", _chain_ladder)
    constants = (graph.constant(x, prior.axes) for x in terms(lowering, prior, series))
    shares = add(operation, lowering.node(Name(prior.names[0])), *constants)
    per_row, row_end = series.step_days * lowering.calendar.per_day, lowering.calendar.periods_to(series.last[-1])
    latest = row_end + (now - row_end) // per_row * per_row  # the end of the last row that has closed
    waited = add("floor", add("/", add("-", graph.constant(latest), lowering.day), graph.constant(per_row)))
    return add("row_at", shares, waited)


def _chain_ladder(lowering: Lowers, _: Prior, series: Series) -> tuple[np.ndarray, ...]:
    counts = series.reports
    assert counts is not None
    learned = [learned_shares(counts[(..., *cell)], series.step_days) for cell in np.ndindex(counts.shape[2:])]
    parts = (np.stack(part, -1).reshape(-1, *counts.shape[2:]) for part in zip(*learned, strict=True))
    rise, most_withdrawn, root = (arranged(x, series.axes, lowering.graph.labels) for x in parts)
    return rise, most_withdrawn, root.reshape(len(rise), *rise.shape).swapaxes(0, 1)


def _revisions(lowering: Lowers, prior: Prior, series: Series) -> tuple[np.ndarray, ...]:
    given, cells = fixed_arguments(lowering.model, prior), series.lower.shape[1:]
    waits = 1 + math.ceil(given["max"] * DAYS_IN[lowering.model.unit] / series.step_days)
    reports = np.full((1, waits, *cells), np.nan) if series.reports is None else series.reports
    learned = learned_revisions(reports.reshape(*reports.shape[:2], -1), given["first"], given["sd"])
    to_come, scale = (arranged(x.reshape(-1, *cells), series.axes, lowering.graph.labels) for x in learned)
    is_own = np.eye(Revisions.uncertain_rows, len(scale))
    return to_come, is_own.reshape(*is_own.shape, *(1,) * (scale.ndim - 1)) * scale
