"""Converting between the engine's arrays and the result's labelled variables."""

import numpy as np

from epivane.compiler.draws import Key
from epivane.compiler.problem import Problem
from epivane.compiler.streams import BoundStream
from epivane.distributions.parameter import Parameter, Process
from epivane.distributions.priors.walks import Walk
from epivane.distributions.priors.weekday import Weekday
from epivane.engine.complete_likelihood import counted_trajectory, counting_streams, transition_densities
from epivane.engine.moves import Moves
from epivane.engine.paths import Paths, Trajectory, series_shapes
from epivane.engine.step import Stepper
from epivane.errors import ModelError
from epivane.fitting.model_draws import ModelDraws
from epivane.fitting.result import Result, Variable
from epivane.language.kinds import Kinds
from epivane.native.backend import Backend

Axes = tuple[str, ...]
Lead = tuple[str, np.ndarray] | None  # the name and coordinates of a dimension in front of the axes
_NEGLIGIBLE = 1e-9  # of a log-likelihood; ArviZ's Pareto smoothing refuses one that is the same in every draw
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Groups:
    """The groups of a result, as they are filled."""

    def __init__(self, problem: Problem, chains: int) -> None:
        self.problem, self.chains = problem, chains
        self.groups: dict[str, dict[str, Variable]] = {}

    def put(
        self, group: str, name: str, value: np.ndarray, axes: Axes = (), lead: Lead = None, drawn: bool = True
    ) -> None:
        coordinates = dict([lead] if lead else []) | {axis: np.array(self.problem.labels[axis]) for axis in axes}
        shape = tuple(map(len, coordinates.values()))
        if drawn:
            length = value.shape[-1] // self.chains
            coordinates = {"chain": np.arange(self.chains), "draw": np.arange(length)} | coordinates
            value, shape = np.moveaxis(value, -1, 0), (self.chains, length, *shape)
        variables = self.groups.setdefault(group, {})
        variables |= {dim: Variable((dim,), labels) for dim, labels in coordinates.items()}
        variables[name] = Variable(tuple(coordinates), value.reshape(shape))

    def times(self, name: str, days: np.ndarray, first: bool = False) -> Lead:
        """A dimension of dates."""
        calendar = self.problem.calendar
        return self.unused(f"{name}_{'date' if calendar.dated else calendar.period}"), calendar.coordinates(days, first)

    def unused(self, name: str) -> str:
        """A name for a dimension or a variable of our own, which is no name in the model."""
        model = self.problem.model
        taken = {
            *model.declared,
            *model.compartments,
            *self.problem.labels,
            *(stream.name for stream in model.observations),
        }
        while name in taken:
            name += "_"
        return name


def require_storable(problem: Problem) -> None:
    """Refuse an axis or a stream whose name is that of one of the result's dimensions."""
    for name in (*problem.labels, *(stream.name for stream in problem.model.observations)):
        if name in ("chain", "draw"):
            raise ModelError(f"{problem.model.file}: '{name}' is a built-in name in a fit's result. Choose another.")
    for stream in problem.model.observations:
        if any(stream.name in other.axes for other in problem.streams):
            raise ModelError(stream.place.point(f"'{stream.name}' is also the name of an axis. Rename one of them."))


def weekday_names(problem: Problem) -> list[str]:
    """The labels of a Weekday's seven values, which begin with day 0's."""
    days = range(problem.calendar.start, problem.calendar.start + 7)
    return [WEEKDAYS[(day + 3) % 7] if problem.calendar.dated else f"day {day % 7} of 7" for day in days]


def _blocks(groups: Groups, parameter: Parameter, length: int) -> Lead:
    if isinstance(parameter, Weekday):
        return groups.unused(f"{parameter.names[0]}_weekday"), np.array(weekday_names(groups.problem))
    if isinstance(parameter, Walk):
        return groups.times(parameter.names[0], parameter.block_days(length), first=True)
    if isinstance(parameter, Process):
        return groups.unused(f"{parameter.names[0]}_term"), np.arange(length)
    return None


def stored_groups(
    model_draws: ModelDraws, stats: dict[str, np.ndarray], chains: int
) -> tuple[dict[str, dict[str, Variable]], float]:
    """The groups, and the share of draws in which Euler overdrew a compartment."""
    problem, groups = model_draws.problem, Groups(model_draws.problem, chains)
    arrays = model_draws.collect(_read)
    for parameter in problem.parameters:
        for name in parameter.names:
            draws = model_draws.draws[name]
            groups.put("posterior", name, draws, parameter.axes, _blocks(groups, parameter, len(draws)))
            share = arrays["log_prior", parameter.names[0]] / len(parameter.names)
            groups.put("log_prior", name, share, parameter.axes)
    for name, node in problem.constants.items():
        groups.put("posterior", name, arrays["constant", name], problem.graph[node].axes)
    kinds, posterior = Kinds(problem.model), groups.groups["posterior"]
    for name in [name for name in posterior if name in problem.model.declared and kinds.is_date(name)]:
        units = f"{problem.model.unit}, counted from {problem.calendar.text(0, first=True)}"
        posterior[name] = posterior[name]._replace(attrs={"units": units})
    for name, value in stats.items():
        groups.put("sample_stats", name, value.reshape(-1))
    for stream in (*problem.streams, *problem.figures):
        rows = groups.times(stream.name, stream.rows.last)
        groups.put("posterior_predictive", stream.name, arrays["predicted", stream.name], stream.axes, rows)
        if stream.is_observed.any():
            groups.put("observed_data", stream.name, stream.values, stream.axes, rows, drawn=False)
        if ("log_likelihood", stream.name) in arrays:
            every_row = _for_every_row(stream, arrays["log_likelihood", stream.name])
            groups.put("log_likelihood", stream.name, every_row, stream.observation_axes(problem.graph), rows)
    if model_draws.trajectory is not None:
        _put_paths(groups, model_draws.trajectory)
    return groups.groups, float(arrays["overdrawn", ""].mean())


def _for_every_row(stream: BoundStream, log_likelihood: np.ndarray) -> np.ndarray:
    """Of each observation, as ArviZ needs it. A missing one's is 0, but for a negligible ramp over the draws."""
    count = log_likelihood.shape[-1]
    full = np.empty((*stream.has_observation.shape, count))
    full[stream.observed_rows] = log_likelihood.sum(tuple(axis - 1 for axis in stream.family.joint), keepdims=True)
    full[~stream.has_observation] = np.linspace(0, -_NEGLIGIBLE, count)
    return full


def _read(paths: Paths, key: Key) -> dict[tuple[str, str], np.ndarray]:
    problem = paths.problem
    arrays = {("constant", name): paths.node(node) for name, node in problem.constants.items()}
    arrays["overdrawn", ""] = paths.overdrawn
    arrays |= {("log_prior", name): density for name, density in log_priors(paths).items()}
    for stream in (*problem.streams, *problem.figures):
        arrays["predicted", stream.name] = paths.predicted(stream, stream.rows, key, paired=False)
    return arrays | {("log_likelihood", name): value for name, value in pointwise_likelihood(paths).items()}


def log_priors(paths: Paths) -> dict[str, np.ndarray]:
    """By the first name of each prior, with its axes. A value outside its bounds is not looked for."""
    values = paths.values
    with np.errstate(all="ignore"):
        return {
            x.names[0]: x.log_prior(x.join(values.of(x.nodes)), values.of(x.args)).sum(0)
            for x in paths.problem.parameters
        }


def pointwise_likelihood(paths: Paths) -> dict[str, np.ndarray]:
    """Each stream's log-likelihood for its observed rows, with NaN in missing cells.

    It is empty when events are unobserved, since rows then have no likelihood of their own.
    """
    problem = paths.problem
    if problem.model.dynamics.stochastic and counted_trajectory(problem) is None:
        return {}
    densities = {stream.name: paths.log_likelihood(stream) for stream in problem.fitted}
    if problem.model.dynamics.stochastic:
        with np.errstate(all="ignore"):
            moves = transition_densities(Stepper(problem, paths.values.backend), paths.values, paths.trajectory.series)
        densities |= {stream.name: moves[flow] for flow, stream in counting_streams(problem).items()}
    return {
        stream.name: np.where(stream.is_observed[stream.observed_rows][..., None], densities[stream.name], np.nan)
        for stream in problem.fitted
    }


def _put_paths(groups: Groups, trajectory: Trajectory) -> None:
    """Each series begins with the day before day 0, which holds the initial state."""
    problem = groups.problem
    days, strata = groups.times("path", np.arange(-1, problem.days)), _state_axes(problem)
    for name, series in trajectory.series.items():
        whole = series if name in problem.noises else series.astype(np.int32 if series.max() < 2**31 else np.int64)
        groups.put("paths", name, whole, problem.graph[problem.paths[name]].axes, days)
    # This group holds no other names of the model than its axes.
    stage, people = (groups.unused(name) if name in strata else name for name in ("stage", "people"))
    stages = (stage, np.arange(len(trajectory.state)))
    state = np.zeros((len(trajectory.state), *problem.graph.shape(strata), trajectory.state[0].shape[-1]), np.int64)
    for padded, slot in zip(state, trajectory.state, strict=True):
        padded[tuple(map(slice, slot.shape))] = slot
    groups.put("last_state", people, state, strata, stages)


def _state_axes(problem: Problem) -> Axes:
    """Those that any slot has. A slot that lacks one is stored at its first label."""
    return problem.graph.ordered(axis for axes in Moves(problem, Backend()).axes for axis in axes)


def engine_array(problem: Problem, variable: Variable, axes: Axes) -> np.ndarray:
    """A stored variable with chains and draws in the engine's layout: any leading dimension, the axes, the draws."""
    values = variable.values
    lead = values.shape[2 : values.ndim - len(axes)]
    return np.ascontiguousarray(np.moveaxis(values.reshape((-1, *lead, *problem.graph.shape(axes))), 0, -1), float)


def restored_draws(problem: Problem, result: Result, seed: int) -> ModelDraws:
    posterior, trajectory = result.groups["posterior"], None
    draws = {name: engine_array(problem, posterior[name], p.axes) for p in problem.parameters for name in p.names}
    if stored := result.groups.get("paths"):
        names = series_shapes(problem)
        series = {name: engine_array(problem, stored[name], problem.graph[problem.paths[name]].axes) for name in names}
        people = next(variable for variable in result.groups["last_state"].values() if len(variable.dims) > 1)
        slots = zip(engine_array(problem, people, _state_axes(problem)), Moves(problem, Backend()).shapes, strict=True)
        trajectory = Trajectory(series, [padded[tuple(map(slice, shape))] for padded, shape in slots])
    count = len(posterior["chain"].values) * len(posterior["draw"].values)
    return ModelDraws(problem, draws, count, result.record["steps"], (seed, "run"), trajectory)
