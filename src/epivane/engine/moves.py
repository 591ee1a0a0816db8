"""The state's slots, and the moves between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from epivane.compiler.problem import Problem
from epivane.compiler.transitions import Route
from epivane.compiler.values import Values
from epivane.language.statements import Flow
from epivane.language.transmission import waiting_exits
from epivane.native.backend import Array, Backend

# The people in each slot: one for a compartment, or one for each of its stages. After those, an event that is shared
# between two days has a slot for the people whom it last moved.
State = list[Array]


@dataclass(frozen=True)
class Move:
    """A transition between two slots: a flow or, with no `flow`, the passage to a compartment's next stage."""

    source: int | None
    target: int | None
    flow: str | None = None
    route: Route | None = None


class Moves:
    """The first moves are the model's flows, in order. `axes` gives those of each slot."""

    def __init__(self, problem: Problem, backend: Backend) -> None:
        self.problem, self.b, model = problem, backend, problem.model
        self.slots: dict[str, range] = {}
        self.axes: list[tuple[str, ...]] = []
        for name in model.compartments:
            self.slots[name] = range(len(self.axes), len(self.axes) + model.stage_count(name))
            self.axes += [model.axes_of(name)] * model.stage_count(name)
        shared = [event for event in problem.events if event.second is not None]
        self.last_moved = {event: len(self.axes) + i for i, event in enumerate(shared)}
        self.axes += [problem.graph[event.route.moving].axes for event in shared]
        self.slot_names = [f"{name} {i}" for name, slots in self.slots.items() for i in range(len(slots))]
        self.slot_names += [f"moved by {event.flow.name}" for event in shared]
        self.shapes = [problem.graph.shape(axes) for axes in self.axes]
        # An exit that doesn't wait for the last stage has a further move from each earlier one.
        self.waiting = {flow for name in self.slots for flow in waiting_exits(model, name)}
        by_flow = {flow.name: self.from_each_stage(flow, problem.routes[flow.name]) for flow in model.flows}
        self.moves = [moves[-1] for moves in by_flow.values()]
        self.moves += [Move(slot, slot + 1) for slots in self.slots.values() for slot in slots[:-1]]
        self.moves += [move for name, moves in by_flow.items() if name not in self.waiting for move in moves[:-1]]
        self.moves_of = {name: [i for i, move in enumerate(self.moves) if move.flow == name] for name in by_flow}
        self.exits = [[i for i, move in enumerate(self.moves) if move.source == slot] for slot in range(len(self.axes))]

    def from_each_stage(self, flow: Flow, route: Route) -> list[Move]:
        """People enter a compartment at its first stage, and keep their stage when they only change label."""
        first = self.slots[flow.target][0] if flow.target else None
        sources: Sequence[int | None] = self.slots[flow.source] if flow.source else [None]
        return [Move(slot, slot if flow.is_label_move else first, flow.name, route) for slot in sources]

    def name_of(self, move: Move) -> str:
        """What its random numbers are keyed by. It stays the same when a scenario adds flows or compartments."""
        return f"{move.flow or ''} from {'outside' if move.source is None else self.slot_names[move.source]}"

    def _routed(self, move: Move, part: str, people: Array) -> Array:
        if move.route is None or (node := getattr(move.route, part)) == move.route.moving:
            return people
        return Values(self.problem.graph, self.b, {move.route.moving: people})[node]

    def leaving(self, move: Move, people: Array) -> Array:
        """Those who make a move, by the groups of its source."""
        return self._routed(move, "leaving", people)

    def entering(self, move: Move, people: Array) -> Array:
        """Those who make a move, by the groups of its target."""
        return self._routed(move, "entering", people)

    def counted(self, move: Move, people: Array) -> Array:
        """Those who make a move, as its flow's name counts them."""
        return self._routed(move, "counted", people)

    def sizes(self, state: State) -> dict[str, Array]:
        return {name: sum(state[s.start + 1 : s.stop], state[s.start]) for name, s in self.slots.items()}

    def flow_counts(self, moved: Sequence[Array]) -> dict[str, Array]:
        """The people of each flow, from those of each move."""
        return {
            name: self.counted(self.moves[first], sum((moved[i] for i in others), moved[first]))
            for name, (first, *others) in self.moves_of.items()
        }

    def after(self, state: State, moved: Sequence[Array], moves: Sequence[Move] | None = None) -> State:
        """The state once these numbers of people have made each of the model's moves, or each of some others."""
        state = list(state)
        for move, people in zip(self.moves if moves is None else moves, moved, strict=True):
            if move.source is not None:
                state[move.source] = state[move.source] - self.leaving(move, people)
            if move.target is not None:
                state[move.target] = state[move.target] + self.entering(move, people)
        return state
