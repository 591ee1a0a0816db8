"""Expressions to nodes of the graph, with definitions substituted, dates turned into days and axes checked."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from epivane.compiler.axes import Axes, refuse
from epivane.compiler.calendar import Decisions
from epivane.compiler.delays import Delays
from epivane.compiler.distributions import parameter_of, standard_arguments
from epivane.compiler.draws import by_node, prior_draws
from epivane.compiler.graph import CLOCK, DRIFT, STATE, TIME, Graph
from epivane.compiler.history_lowering import from_history
from epivane.compiler.labels import table_values
from epivane.compiler.looking_back import average, looking_back, renewal, reported_by_now
from epivane.compiler.scope import Scope
from epivane.compiler.values import Values
from epivane.distributions.parameter import Parameter, Process
from epivane.errors import Place
from epivane.language.delays import learned_in
from epivane.language.expressions import ByLabel, Call, Date, Expression, HasLabel, Name, Number, Pick, labelled
from epivane.language.functions import FUNCTIONS, LOOKING_BACK, OF_STREAM, OVER_DAYS
from epivane.language.kinds import Kinds
from epivane.language.model import Model
from epivane.language.statements import Definition, Event, Flow, Initial, Input, Prior, TableName
from epivane.native.backend import Backend
from epivane.readers.series import Series, Table

_DELAY_DRAWS = 20_000  # from the priors, to judge the far tail of a delay; a tenth as many where they have axes


class Lowering:
    """Adds a model's expressions to its graph, and collects the parameters, noises and delays that it meets."""

    def __init__(
        self,
        model: Model,
        graph: Graph,
        tables: Mapping[str, Table],
        decided: Decisions,
        file_end: float,
        at_start: Callable[[Input], np.ndarray],
        history: Mapping[str, Series],
    ):
        """`history` has each stream's rows, with those before the model's window."""
        self.at_start, self.history = at_start, history
        with_data = (stream for stream in model.streams if stream.name in history)
        # The series from which each ReportingDelay or Revisions learns.
        self.reported: Mapping[str, Series] = {
            p.names[0]: history[x.name] for x in with_data for p in learned_in(model, x.likelihood)
        }
        self.model, self.graph, self.tables, self.decided, self.file_end = model, graph, tables, decided, file_end
        self.axes, self.calendar = Axes(graph), decided.calendar(model.unit)
        self.delays = Delays(graph, lambda: self._from_prior, dict(decided.delay_lengths))
        self.t = graph.leaf("t", depends_on=[TIME, CLOCK, DRIFT])  # in periods
        self.time = self.in_units(self.t)  # the model's `t`
        self.day = graph.leaf("day", depends_on=[TIME])
        self.parameters: dict[Prior, Parameter] = {}
        self.noises: dict[str, int] = {}
        self._names: dict[tuple[str, Scope], int] = {}
        for prior in model.priors:
            self.node(Name(prior.names[0]))

    def node(self, expression: Expression, scope: Scope = Scope()) -> int:  # noqa: B008
        match expression:
            case Number(value):
                return self.graph.constant(value)
            case Date(day):
                if not self.decided.dated:
                    raise refuse(expression.place, "This date can't be placed. Add a line like 'start 2020-02-18'.")
                return self.graph.constant(self.calendar.position(day) / self.calendar.per_unit)
            case Name(name):
                statement = self.model.declared.get(name)
                if not isinstance(statement, Definition | Input) and name != "N":
                    is_rate = isinstance(statement, Flow) and not (scope.amount and isinstance(statement, Event))
                    scope = Scope(per_unit=scope.per_unit and is_rate)
                elif name in self._parts_of_rates:
                    scope = replace(scope, per_unit=True, amount=scope.amount or self._parts_of_rates[name])
                if scope.file_end is not None and not self.model.uses(expression, "reported_by_now"):
                    scope = replace(scope, file_end=None)
                if (name, scope) not in self._names:
                    self._names[name, scope] = self._named(name, scope)
                return self._names[name, scope]
            case Pick(value, labels):
                return self.axes.pick(self.node(value, scope), labels, expression.place)
            case HasLabel(axis, label):
                return self.axes.find(label, [axis], expression.place)[1]
            case ByLabel():
                return self._by_label(expression, scope, self.model.axes)
        return self._call(expression, scope)

    def in_units(self, node: int) -> int:
        """A time in periods as one in the model's unit, which is also a rate for each unit as one for each period."""
        per_unit = self.calendar.per_unit
        return node if per_unit == 1 else self.graph.add("/", node, self.graph.constant(per_unit))

    def in_periods(self, node: int) -> int:
        """The inverse of `in_units`. A fixed time is rid of rounding error, so that a period's edge stays one."""
        graph, per_unit = self.graph, self.calendar.per_unit
        if per_unit == 1 or graph[node].depends_on:
            return node if per_unit == 1 else graph.add("*", node, graph.constant(per_unit))
        return graph.constant(np.round(Values(graph, Backend(batch=0))[node] * per_unit, 8), graph[node].axes)

    @cached_property
    def _parts_of_rates(self) -> dict[str, bool]:
        """The definitions that rates use, which keep that meaning wherever else they stand. Counts stay counts.

        With each is whether only events use it.
        """
        model, kinds = self.model, Kinds(self.model)
        return {
            part.name: isinstance(flow, Event)
            for flow in (*model.events, *model.flows)
            if self.calendar.per_unit != 1
            for part in model.reached(flow.rate, stop_at=["cumulative"])
            if isinstance(part, Name) and kinds.of(part) != "count"
        }

    def _by_label(self, value: ByLabel, scope: Scope, axes: Sequence[str]) -> int:
        lines = [(labels, self.node(line, scope)) for labels, line in value.lines]
        own = [axis for _, node in lines for axis in self.graph[node].axes if axis in self.model.axes]
        named = {label for labels, _ in lines for label in labels}
        is_enough = named <= {label for axis in own for label in self.graph.labels[axis]}
        return self.axes.by_label(lines, list(dict.fromkeys(own)) if is_enough else axes, value.place)

    def sum(self, nodes: Iterable[int]) -> int:
        return reduce(lambda x, y: self.graph.add("+", x, y), list(nodes) or [self.graph.constant(0)])

    def everyone(self, sizes: Iterable[int]) -> int:
        """The sum of some compartments' sizes, over their own axes too."""
        return self.sum(self.axes.without(size, self.model.shared_strata, Place()) for size in sizes)

    @cached_property
    def population(self) -> int:
        """Each group's size at t = 0."""
        model = self.model
        if model.population is None:
            people = self.everyone(map(self._given_size, model.compartments))
        else:
            people = self.node(model.population, Scope(initial=True))
            people = self.axes.spread(people, model.shared_strata, "The population", model.population.place)
        return self.graph.add("round", people) if model.dynamics.stochastic else people

    def initial_sizes(self) -> dict[str, int]:
        model, graph = self.model, self.graph
        sizes = {name: self._given_size(name) for name in model.compartments}
        if model.dynamics.stochastic and model.all_strata != model.shared_strata:  # so that the rest is whole too
            sizes = {name: graph.add("round", size) for name, size in sizes.items()}
        if (name := model.rest) is not None:
            rest, labels = graph.add("-", self.population, self.everyone(sizes.values())), model.rest_labels
            place = next((line.place for line in model.initials if line.value is None), model.transitions[0].place)
            own = [axis for axis in model.axes_of(name) if axis not in model.shared_strata]
            if sorted(self.axes.find(label, model.axes_of(name), place)[0] for label in labels) != sorted(own):
                line = labelled(name, [graph.labels[axis][0] for axis in own])
                fix = "" if own else ' To start at one label, multiply the population by a test: (axis == "label").'
                cause = "The rest goes to one label of each axis that only some compartments have"
                raise refuse(place, f"{cause}. Write a line such as 'initial {line} = rest'.{fix}")
            sizes[name] = (
                graph.add("+", sizes[name], graph.add("*", rest, self.axes.mask(labels, own, place))) if own else rest
            )
        return sizes

    def _given_size(self, compartment: str) -> int:
        """A line with labels takes precedence over one with fewer."""
        size = self.graph.constant(0)
        for initial in sorted(self.model.initials, key=lambda initial: len(initial.labels)):
            if initial.compartment == compartment and initial.value is not None and initial.at is None:
                size = self.where_labelled(initial, size)
        return self.axes.spread(size, self.model.axes_of(compartment), "", Place())

    def where_labelled(self, initial: Initial, otherwise: int) -> int:
        value, axes = initial.value, self.model.axes_of(initial.compartment)
        assert value is not None
        node = self.axes.spread(self.node(value, Scope(initial=True)), axes, "This size", value.place)
        mask = self.axes.mask(initial.labels, axes, value.place) if initial.labels else None
        return node if mask is None else self.graph.add("choose", mask, node, otherwise)

    @cached_property
    def _from_prior(self) -> Values:
        parameters = [parameter for parameter in self.parameters.values() if not isinstance(parameter, Process)]
        count = _DELAY_DRAWS // 10 if any(parameter.axes for parameter in parameters) else _DELAY_DRAWS
        draws = prior_draws(self.graph, parameters, 0, count, ("delays",))
        return Values(self.graph, Backend(), by_node(parameters, draws))

    def _named(self, name: str, scope: Scope) -> int:
        graph, model = self.graph, self.model
        match model.declared.get(name):
            case Definition(_, value, axes) as definition:
                node = (
                    self._by_label(value, scope, axes)
                    if axes and isinstance(value, ByLabel)
                    else self.node(value, scope)
                )
                return self.axes.spread(node, axes, f"'{name}'", definition.place) if axes else node
            case Prior() as prior:
                return self._parameter(prior, name)
            case Flow(_, source, target):
                count = graph.leaf("flow", name, model.axes_of(source, target), [TIME, STATE])
                return self.in_periods(count) if scope.per_unit else count
            case Input(axes=axes) as declared if scope.initial:
                return graph.constant(self.at_start(declared), axes)
            case Input(axes=axes):
                return graph.leaf("input", name, axes, [TIME])
            case TableName() as table:
                return graph.constant(*table_values(table, self.tables[name], graph.labels))
        if name == "N":
            is_constant = scope.initial or model.is_closed
            return self.population if is_constant else self.everyone(map(self.node, map(Name, model.compartments)))
        if name in model.compartments:
            return graph.leaf("compartment", name, model.axes_of(name), [TIME, STATE])
        return self.time if name == "t" else graph.constant(math.pi)

    def _parameter(self, prior: Prior, name: str) -> int:
        def lower(expression: Expression) -> int:
            node = self.node(expression)
            self.axes.require(node, prior.axes, f"The prior of '{name}'", expression.place, name)
            return node

        if prior.is_noise:
            sd, scale = standard_arguments(self.graph, prior.distribution, lower)[0], math.sqrt(self.calendar.per_unit)
            self.noises[name] = sd if scale == 1 else self.graph.add("*", sd, self.graph.constant(scale))
            return self.graph.leaf("noise", name, prior.axes, [TIME, STATE])
        if prior not in self.parameters:
            self.parameters[prior] = parameter_of(
                self.model, self.graph, prior, lower, self.calendar, self.reported.get(name)
            )
        parameter = self.parameters[prior]
        node = parameter.nodes[prior.names.index(name)]
        if isinstance(parameter, Process) and prior.is_process:
            return self.graph.add("held", node, self.day, setting=(parameter.by_day, parameter.every))
        return node

    def _call(self, call: Call, scope: Scope) -> int:
        add, function = self.graph.add, call.function
        if function in LOOKING_BACK:
            return looking_back(self, call, scope)
        if function in OVER_DAYS:
            return average(self, call, scope)
        if function == "reported_by_now":
            return reported_by_now(self, call, scope)
        if function in OF_STREAM:
            return from_history(self, call)
        if function == "renewal":
            return renewal(self, call, scope)
        if function == "total":
            axes = [axis.name for axis in call.args[1:] if isinstance(axis, Name)]
            return self.axes.total(self.node(call.args[0], scope), axes, call.place)
        if function == "^" and call.args[1] == Number(2):
            return add("square", self.node(call.args[0], scope))
        args = [self.node(arg, scope) for arg in call.args]
        match function:
            case "mix":
                return self.axes.mix(args[0], args[1], call.place)
            case "reciprocal":
                return self.axes.reciprocal(args[0], args[1], call.place)
            case "transpose":
                return self.axes.transpose(args[0], call.place)
            case "allocate":
                is_rate = scope.per_unit and not scope.amount  # so all who are eligible may be dosed in one period
                eligible = self.in_periods(args[1]) if is_rate else args[1]
                return self.axes.allocate(args[0], eligible, args[2], call.place)
            case "ramp":
                return add("ramp", add("-", self.time, args[0]), args[1])
            case "step":
                return add("unit", add("-", add("+", self.day, self.graph.constant(1)), self.in_periods(args[0])))
            case _ if function in FUNCTIONS and FUNCTIONS[function].variadic:
                return reduce(lambda x, y: add(function, x, y), args)
            case "/" if scope.rate and STATE in self.graph[args[0]].depends_on - self.graph[args[1]].depends_on:
                return add("*", args[0], add("inverse", args[1]))  # divides once, and not in every solver step
        return add(function, *args)
