"""What a model file declares."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from epivane.errors import Place
from epivane.language.dynamics import ODE, Dynamics
from epivane.language.expressions import Call, Date, Expression, Name, Number, children, walk
from epivane.language.functions import LOOKING_BACK, OF_TIME, OVER_DAYS
from epivane.language.statements import (
    Definition,
    Event,
    Figure,
    Flow,
    Initial,
    Input,
    Labels,
    OwnStrata,
    Prior,
    Stages,
    Stream,
    TableName,
    Title,
)


@dataclass(frozen=True)
class Model:
    """A parsed and checked model. It holds no numerics and no data."""

    file: str = "model"
    population: Expression | None = None
    start: Date | Number | None = None
    window: Number | None = None  # only the rows of this last stretch of time are fitted
    unit: str = "day"  # of t, rates, delays, `every` and `steps`
    dynamics: Dynamics = ODE
    steps: int | None = None  # in one unit; for an ODE the fewest. The engine reads `Problem.steps`.
    strata: tuple[str, ...] = ()  # the axes of a plain `strata` line
    own_strata: tuple[OwnStrata, ...] = ()
    infections: tuple[str, ...] = ()  # the flows that are new infections, if the model names them
    infections_place: Place = field(default=Place(), compare=False, repr=False)
    equilibrium: bool = False  # it starts at the steady state that follows its initial sizes
    equilibrium_place: Place = field(default=Place(), compare=False, repr=False)
    flows: tuple[Flow, ...] = ()
    events: tuple[Event, ...] = ()
    initials: tuple[Initial, ...] = ()
    stages: tuple[Stages, ...] = ()
    priors: tuple[Prior, ...] = ()
    definitions: tuple[Definition, ...] = ()
    inputs: tuple[Input, ...] = ()
    tables: tuple[TableName, ...] = ()
    labels: tuple[Labels, ...] = ()
    titles: tuple[Title, ...] = ()
    streams: tuple[Stream, ...] = ()
    figures: tuple[Figure, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def transitions(self) -> tuple[Flow, ...]:
        """The flows, and then the events."""
        return (*self.flows, *self.events)

    @property
    def observations(self) -> tuple[Stream, ...]:
        """The streams, and then the figures."""
        return (*self.streams, *self.figures)

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(end for flow in self.transitions for end in (flow.source, flow.target) if end))

    def axes_of(self, *compartments: str | None) -> tuple[str, ...]:
        """The axes that any of these compartments has."""
        own = (axis for line in self.own_strata if set(line.compartments) & set(compartments) for axis in line.axes)
        return tuple(dict.fromkeys((*self.strata, *own)))

    @cached_property
    def all_strata(self) -> tuple[str, ...]:
        return self.axes_of(*self.compartments)

    @cached_property
    def shared_strata(self) -> tuple[str, ...]:
        """The axes that every compartment has, which are those of N."""
        return tuple(axis for axis in self.all_strata if all(axis in self.axes_of(x) for x in self.compartments))

    @cached_property
    def declared(self) -> dict[str, Flow | Prior | Definition | Input | TableName]:
        """The statement that declares each name other than a compartment."""
        named: tuple[Flow | Definition | Input | TableName, ...]
        named = (*self.transitions, *self.definitions, *self.inputs, *self.tables)
        return {name: prior for prior in self.priors for name in prior.names} | {
            statement.name: statement for statement in named
        }

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """Every axis: those of the compartments, then those that only tables, priors, data or definitions have."""
        indexed: tuple[TableName | Prior | Input | Stream | Definition, ...]
        indexed = (*self.tables, *self.priors, *self.inputs, *self.streams, *self.definitions)
        return tuple(dict.fromkeys((*self.all_strata, *(axis for statement in indexed for axis in statement.axes))))

    @property
    def first_source(self) -> str | None:
        """The first compartment in the file that people leave. A scenario's flows come after the file's."""
        firsts = (next((flow for flow in flows if flow.source), None) for flows in (self.flows, self.events))
        first = min(filter(None, firsts), key=lambda x: (x.place.file != self.file, x.place.line), default=None)
        return first.source if first else None

    @cached_property
    def rest(self) -> str | None:
        """The compartment that takes whoever is left at the start."""
        if named := [initial.compartment for initial in self.initials if initial.value is None]:
            return named[0]
        given = {initial.compartment for initial in self.initials if not initial.labels}
        return None if self.population is None or self.first_source in given else self.first_source

    @property
    def rest_labels(self) -> tuple[str, ...]:
        """The group of that compartment which takes them, if it has axes of its own."""
        return next((initial.labels for initial in self.initials if initial.value is None), ())

    @property
    def is_closed(self) -> bool:
        """Whether nobody is born, dies or changes label, so that N is constant."""
        return all(flow.source and flow.target and not flow.changes_label for flow in self.transitions)

    def family_of(self, name: str) -> str:
        """The name of the `for` line that a flow comes from, or else the name itself."""
        flow = self.declared.get(name)
        return flow.family if isinstance(flow, Flow) and flow.family else name

    def stage_count(self, compartment: str) -> int:
        return next((stages.count for stages in self.stages if stages.compartment == compartment), 1)

    def expressions(self) -> Iterator[Expression]:
        """Every outermost expression of the file."""
        optional = [self.population, *(part for initial in self.initials for part in (initial.value, initial.at))]
        yield from (expression for expression in optional if expression is not None)
        yield from (part for flow in self.transitions for part in flow.expressions().values())
        yield from (prior.distribution for prior in self.priors)
        yield from (definition.value for definition in self.definitions)
        yield from (stream.likelihood for stream in self.observations)
        yield from (figure.value for figure in self.figures)

    def calls(self) -> Iterator[Call]:
        """Every use of an operator, a function or a distribution."""
        return (part for expression in self.expressions() for part in walk(expression) if isinstance(part, Call))

    def reached(self, expression: Expression, stop_at: Collection[str] = ()) -> Iterator[Expression]:
        """Everything in an expression and in the definitions that it uses, but for the inside of some functions."""
        stack, seen = [expression], set()
        while stack:
            yield (part := stack.pop())
            stack.extend(() if isinstance(part, Call) and part.function in stop_at else reversed(children(part)))
            if isinstance(part, Name) and part.name not in seen:
                seen.add(part.name)
                if isinstance(statement := self.declared.get(part.name), Definition):
                    stack.append(statement.value)

    def names_reached(self, expression: Expression) -> set[str]:
        return {part.name for part in self.reached(expression) if isinstance(part, Name)}

    @property
    def renewals(self) -> int:
        return sum(call.function == "renewal" for call in self.calls())

    def uses(self, expression: Expression, function: str) -> bool:
        return any(isinstance(part, Call) and part.function == function for part in self.reached(expression))

    def recalls(self, part: Expression) -> bool:
        """Whether this is a call that reads earlier days of the epidemic itself."""
        if not (isinstance(part, Call) and part.function in LOOKING_BACK):
            return False
        state = {*self.compartments, *(flow.name for flow in self.transitions), *(() if self.is_closed else ["N"])}
        return bool(self.names_reached(part) & state.union(prior.names[0] for prior in self.priors if prior.is_noise))

    def is_delayed_exit(self, flow: Flow) -> bool:
        """Whether a flow takes people because of the past, as `lag(infection, 5)` does, however many are left."""
        parts = list(self.reached(flow.rate, stop_at=LOOKING_BACK))
        delayed = any(self.recalls(part) and part.function != "switch" for part in parts if isinstance(part, Call))
        return delayed and flow.source is not None and Name(flow.source) not in parts

    def changing_part(self, expression: Expression, at_start: bool = False) -> Name | Call | None:
        """The first thing that makes an expression change with time. N and inputs have a value `at_start`."""
        for part in self.reached(expression, stop_at=OVER_DAYS):
            if isinstance(part, Call) and part.function in OF_TIME:
                return part
            if isinstance(part, Name):
                statement = self.declared.get(part.name)
                changes = part.name == "t" or part.name in self.compartments or isinstance(statement, Flow)
                changes |= isinstance(statement, Prior) and statement.is_process
                if (
                    changes
                    or not at_start
                    and (isinstance(statement, Input) or part.name == "N" and not self.is_closed)
                ):
                    return part
        return None
