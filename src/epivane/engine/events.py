"""The events that open a day."""

from typing import NamedTuple

import numpy as np

from epivane.compiler.transitions import BoundEvent
from epivane.engine.binomial_step import split
from epivane.engine.chance import Chance
from epivane.engine.moves import Move, State
from epivane.engine.step import EMPTY, Forcing, Stepper, share_of
from epivane.native.backend import Array, first_traced


class Opening(NamedTuple):
    state: State
    counts: dict[str, Array]  # of the events that may have moved someone
    minimum: Array  # the least number of people asked for; a negative one means zero density


def open_day(
    stepper: Stepper, state: State, forcing: Forcing, t: Array, opens: Array = 1.0, chance: Chance | None = None
) -> Opening:
    """Each event in turn. `opens` is 0 after a day's first step, and stochastic dynamics need `chance`."""
    counts, amounts, events = {}, dict[BoundEvent, Array](), stepper.problem.events
    for event in events:
        if event not in amounts:  # the events of one `for` line all read the sizes from before the first
            line = [x for x in events if x is event or (x.flow.family and x.flow.family == event.flow.family)]
            amounts |= {x: opens * _wanted(stepper, x, line, state, forcing, t) for x in line}
        moves, wanted = stepper.from_each_stage(event.flow, event.route), amounts[event]
        if first_traced(wanted) is None and not np.any(wanted > 0):
            continue
        moved = (_arrivals if event.is_arrival else _taken)(stepper, moves, state, np.fmax(wanted, 0.0), chance)
        state, total = stepper.after(state, moved, moves), sum(moved[1:], moved[0])
        if not event.is_arrival:
            counts[event.flow.name] = stepper.counted(moves[0], total)
        if (slot := stepper.last_moved.get(event)) is not None:
            state[slot] = np.where(opens > 0, total, 0.0 * total + state[slot])
    return Opening(state, counts, stepper.least(list(amounts.values())))


def _wanted(
    stepper: Stepper, event: BoundEvent, line: list[BoundEvent], state: State, forcing: Forcing, t: Array
) -> Array:
    """The second part of an event is worked out as if the first had not happened, so that 60% is 60% in all."""

    def part(share: int, state: State) -> Array:
        people = stepper.values_at(stepper.sizes(state), forcing, t)[event.people]
        return np.where(forcing[share] > 0, forcing[share] * people, 0.0)

    if event.second is None:
        return part(event.first, state)
    firsts = [stepper.from_each_stage(x.flow, x.route)[0] for x in line]
    undone = stepper.after(state, [-state[stepper.last_moved[x]] for x in line], firsts)
    return part(event.first, state) + part(event.second, undone)


def _taken(stepper: Stepper, moves: list[Move], state: State, wanted: Array, chance: Chance | None) -> list[Array]:
    """From every stage alike, and never more than there are."""
    if moves[0].source is None:
        return [wanted if chance is None else np.floor(wanted + 0.5)]
    stages = [np.maximum(state[move.source or 0], 0.0) for move in moves]
    size, leaving = sum(stages[1:], stages[0]), stepper.leaving(moves[0], wanted)
    inverse = 1 / np.maximum(np.maximum(size, leaving), EMPTY)
    if chance is None:
        return [wanted * (people * inverse) for people in stages]
    moved = []
    for move, people in zip(moves, stages, strict=True):
        count = chance.binomial(name := stepper.name_of(move), people, np.minimum(leaving * inverse, 1))
        moved.append(split(count, wanted, chance, name))
    return moved


def _arrivals(stepper: Stepper, moves: list[Move], state: State, wanted: Array, chance: Chance | None) -> list[Array]:
    """From the earliest stages that have the people."""
    moved = []
    for move in moves:
        people = wanted * share_of(state[move.source or 0], stepper.leaving(move, wanted))
        moved.append(people if chance is None else np.floor(people + 1e-9))
        wanted = wanted - moved[-1]
    return moved
