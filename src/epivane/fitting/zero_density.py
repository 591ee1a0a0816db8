"""Why a model gives zero density wherever it was tried."""

from dataclasses import replace

import numpy as np

from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.engine.complete_likelihood import counting_streams
from epivane.engine.gillespie import MAX_EVENTS
from epivane.engine.initial_state import start
from epivane.engine.paths import Paths, Trajectory
from epivane.engine.step import Stepper
from epivane.errors import FitError
from epivane.language.expressions import Call, Name, Number
from epivane.language.model import Model
from epivane.language.statements import Flow
from epivane.language.transmission import transmission

NO_STEADY_STATE = (
    "The sizes keep cycling, or the population grows or dies out. Make births balance all deaths, or remove "
    "'initial equilibrium' and start the model earlier."
)


def _mostly_invalid(value: np.ndarray, count: int, slack: float = 0.0) -> bool:
    """Whether in most draws a value is somewhere negative or undefined."""
    return bool((~(value >= -slack)).reshape(-1, count).any(0).mean() > 0.5)


def unsteady_share(paths: Paths) -> float:
    """The share of draws that reach no steady state."""
    with np.errstate(all="ignore"):
        return float(np.mean(start(Stepper(paths.problem, paths.values.backend), paths.values).minimum == -1))


def explain_invalid(paths: Paths) -> str:
    """The message for a run with no valid draw. It points at the first prior, size, time or rate to blame."""
    problem, model, count = paths.problem, paths.problem.model, paths.count
    for prior, parameter in problem.lowering.parameters.items():
        if np.isnan(paths.values[parameter.nodes[0]]).reshape(-1, count).any(0).all():
            message = f"The prior of '{prior.names[0]}' has arguments out of range. Correct them."
            return prior.distribution.place.point(message)
    for name, node in sorted(problem.initial.items(), key=lambda item: item[0] == model.rest):
        if _mostly_invalid(paths.node(node), count, 1e-6):
            lines = [initial for initial in model.initials if name in (initial.compartment, model.rest)]
            exceeded = "The initial sizes add up to more than the population"
            cause = exceeded if name == model.rest else f"{name} starts below 0"
            return (lines or model.transitions)[0].place.point(f"{cause}. Correct the sizes or their priors.")
    for event in problem.events:
        if event.time is not None and _mostly_invalid(paths.node(event.time), count):
            cause = f"This time is before the model's start, {problem.calendar.text(0, first=True)}"
            return event.flow.place.point(f"{cause}. Move 'start' earlier.")
    for day in range(paths.days + 1):
        for flow in model.flows:
            rate = paths.node(problem.rates[flow.name])
            if _mostly_invalid(rate[: day + 1] if problem.is_series(problem.rates[flow.name]) else rate, count):
                date = problem.calendar.text(max(day - 1, 0))
                cause = f"The rate of '{flow.name}' is negative or undefined by {date}"
                return flow.rate.place.point(f"{cause}. {_negative_rate_advice(model, flow)}")
    if model.equilibrium and unsteady_share(paths) > 0.5:
        return model.equilibrium_place.point(f"No steady state is reached. {NO_STEADY_STATE}")
    for event in problem.events:
        if _mostly_invalid(np.where(paths.node(event.first) > 0, paths.node(event.people), 0), count):
            return event.flow.rate.place.point("This number of people is negative or undefined. Bound its parameters.")
    return f"{model.file}: every draw from the priors gives a negative or undefined rate or size. Narrow the priors."


def _negative_rate_advice(model: Model, flow: Flow) -> str:
    """A net change, such as `k * (goal - B)`, is meant to go both ways, and would stall if it were only cut at 0."""
    differences = [
        part for part in model.reached(flow.rate) if isinstance(part, Call) and part.function in ("-", "neg")
    ]
    is_pulled_back = any(flow.target in model.names_reached(part.args[-1]) for part in differences)
    forward = replace(flow, rate=Call("max", (flow.rate, Number(0))))
    if flow.target is None or (flow.source and (not is_pulled_back or flow.name in transmission(model).infections)):
        return f"Bound its parameters, or write '{forward.line}'."
    rate = Call("*", (Call("max", (Call("neg", (flow.rate,)), Number(0))), Call(">", (Name(flow.target), Number(0)))))
    back = Flow(f"{flow.name}_back", flow.target, flow.source, rate)
    return (
        f"A flow goes one way. If {flow.target} is meant to fall, give it an outflow: write '{forward.line}' and "
        f"'{back.line}'. If not, bound the parameters."
    )


def explain_no_start(paths: Paths) -> str:
    """The message for prior draws that all give the data zero likelihood."""
    if not paths.valid.any():
        return explain_invalid(paths)
    problem, worst = paths.problem, []
    for stream in problem.fitted:
        possible = np.isfinite(paths.log_likelihood(stream))[..., paths.valid].mean(-1)
        cell = np.unravel_index(np.argmin(possible), possible.shape)
        worst.append((possible[cell], stream.rows.last[stream.observed_rows[cell[0]]], stream, cell))
    if not worst or min(entry[0] for entry in worst) > 0.5:
        cause = "the density or its gradient is undefined wherever it was tried"
        hint = "Look for log(0), a division by zero or an overflow, or narrow the priors."
        return f"{problem.model.file}: {cause}. {hint}"
    _, _, stream, cell = min(worst, key=lambda entry: entry[:2])
    row = stream.observed_rows[cell[0]]
    args = paths.arguments(stream, stream.rows[[row]])
    valid = stream.family.valid(*args)
    valid = np.broadcast_to(valid, (1, *stream.lower.shape[1:], paths.count))
    if not valid[(0, *cell[1:])].any():
        hint = "Its arguments are out of range there, such as a spread of 0 or a negative mean; add a small constant."
        return impossible_row(stream, row, hint)
    if stream.family.is_exact or stream.family.has_trials:
        return impossible_row(stream, row, "Check the value, or use a wider likelihood, such as NegativeBinomial.")
    hint = "If its mean is 0 there, move 'start' earlier or add a small constant to the mean."
    return impossible_row(stream, row, hint)


def require_possible(problem: Problem, counted: Trajectory) -> None:
    """When the data count every flow, refuse a day on which more leave a compartment than it holds."""
    streams, violations = counting_streams(problem), []
    for name in problem.initial:
        outflows = [flow.name for flow in problem.model.flows if flow.source == name]
        leaving = sum((counted.series[outflow][1:] for outflow in outflows), np.float64(0))
        overdrawn = leaving > counted.series[name][:-1]
        if overdrawn.any():
            violations.append((int(np.argwhere(overdrawn)[0][0]), name, outflows))
    if violations:
        day, name, outflows = min(violations)
        stream = streams[max(outflows, key=lambda outflow: counted.series[outflow][day + 1].sum())]
        hint = f"More would leave {name} than the earlier rows put there. Check them, or use a wider likelihood."
        raise FitError(impossible_row(stream, day, hint))


def explain_lost_particles(problem: Problem, day: int) -> str:
    """The message for a filter whose last particle was lost on this day."""
    hint = "No particle matched it. Check the value, or use a wider likelihood, such as NegativeBinomial."
    if problem.model.dynamics.by_events:
        hint += f" If it needs over {MAX_EVENTS:,} events in a {problem.calendar.period}, use 'dynamics binomial'."
    ending = [(s, row) for s in problem.fitted for row in s.observed_rows if s.rows.last[row] == day]
    if not ending:
        cause = f"every particle met a negative size or rate by {problem.calendar.text(day)}"
        return f"{problem.model.file}: {cause}. Bound the rates, or write max(..., 0)."
    return "\n".join(impossible_row(stream, row, hint) for stream, row in ending)


def impossible_row(stream: BoundStream, row: int, hint: str) -> str:
    assert stream.series is not None
    value = f" of {stream.lower[row].item():g}" if stream.lower[row].size == 1 else ""
    return f"{stream.series.place(row)}: the model can't produce this value{value} for '{stream.name}'. {hint}"
