"""A model, its series and its tables become one Problem."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epivane.compiler.axes import refuse
from epivane.compiler.calendar import Decisions
from epivane.compiler.cell_checks import refuse_impossible_cells
from epivane.compiler.figures import bind_figure, figure_notes, last_day
from epivane.compiler.graph import TIME, Graph
from epivane.compiler.input_periods import mismatched_periods
from epivane.compiler.inputs import bind_input, value_at_start
from epivane.compiler.labels import VARIANT_AXIS, Labels, axis_labels, cut_to_data
from epivane.compiler.lowering import Lowering
from epivane.compiler.periods import (
    chosen_calendar,
    counting_unit,
    in_window,
    on_periods,
    period_notes,
    start_day,
    with_dates,
)
from epivane.compiler.problem import Problem
from epivane.compiler.requests import stream_kind
from epivane.compiler.row_checks import doubtful_periods, from_start, refuse_sums_as_levels
from epivane.compiler.streams import bind_stream, stream_arguments
from epivane.compiler.transitions import bind_arrival, bind_event, bind_flow
from epivane.errors import DataError, listed, warning
from epivane.language.delays import named_delays
from epivane.language.expressions import Date, Name
from epivane.language.model import Model
from epivane.language.statements import Input
from epivane.language.transmission import transmission, waiting_exits
from epivane.readers.series import Series, Table, day_text, flag_day

UNBOUND_UNITS = 100  # how long a model without data or inputs runs by default
_MAX_EQUILIBRIUM = 200  # the work of finding one grows with the cube
_MAX_LEAD_DAYS = 730  # a start this long before the first row is more likely a mistyped year than meant


def bind(
    model: Model,
    series: Mapping[str, Series] | None = None,
    tables: Mapping[str, Table] | None = None,
    days: int | None = None,
    decided: Decisions | None = None,
    is_cut: bool = False,
) -> Problem:
    """`days` is the length of a model whose streams have no rows; `decided` repeats an earlier binding's choices.

    If the data were cut at a date, the run is not extended for later figures, which are left out.
    """
    given = series or {}
    whole = _on_one_calendar(model, given)
    series = in_window(model, whole)
    tables = cut_to_data(model, tables or {}, series)
    labels = axis_labels(model, tables, series)
    streams = {stream.name: series[stream.name] for stream in model.streams if stream.name in series}
    streams = {name: read for name, read in streams.items() if len(read.last)}
    decided = decided or _decide(model, labels, streams, series, tables, days, is_cut)
    model = _with_waiting_infections(model) if decided.infections_wait else model
    calendar = decided.calendar(model.unit)
    series = on_periods(model, series, calendar)
    streams = {name: series[name] for name in streams if len(series[name].last)}
    ends = [read.last[-1] if read.file_end is None else read.file_end for read in streams.values()]
    file_end = calendar.periods_to(max(ends)) if ends else decided.days - 1
    labels |= {VARIANT_AXIS: tuple(decided.variants)} if decided.variants else {}

    def at_start(declared: Input) -> np.ndarray:
        bound = bind_input(model, declared, series.get(declared.name), calendar, labels, streams.values())
        return value_at_start(bound, calendar)

    written = model.figures
    if written:
        trial = _trial(model, labels, tables, decided)
        model = replace(model, figures=tuple(x for x in written if (last_day(trial, x) or 0) < decided.days))
    lowering = Lowering(model, Graph(labels), tables, decided, file_end, at_start, {x: whole[x] for x in streams})
    problem = _assemble(lowering, streams, series)
    refuse_sums_as_levels(problem)
    _refuse_large_equilibrium(problem)
    problem.require_inputs(problem.days, {stream.name: stream.rows[stream.observed_rows] for stream in problem.fitted})
    notes = [*period_notes(model, series, calendar), *_step_notes(problem)]
    notes += [*_calendar_notes(problem, streams), *_movement_notes(problem), *_data_notes(problem, series, tables)]
    notes += figure_notes(lowering, written, max((int(x.rows.last[-1]) for x in problem.observed), default=None))
    warnings = (*_warnings(problem, streams, series), *doubtful_periods(problem, given))
    warnings += tuple(dict.fromkeys(text for table in tables.values() for text in table.warnings))
    refuse_impossible_cells(problem)
    return replace(problem, notes=tuple(notes), warnings=warnings)


def _refuse_large_equilibrium(problem: Problem) -> None:
    model = problem.model
    sizes = sum(model.stage_count(name) * math.prod(problem.shape_of(name)) for name in model.compartments)
    if model.equilibrium and sizes > _MAX_EQUILIBRIUM:
        cause = f"A steady state can be found for {_MAX_EQUILIBRIUM} stages of all groups, and here there are {sizes:,}"
        raise refuse(model.equilibrium_place, f"{cause}. Merge some labels, or start the model early enough to settle.")


def _with_waiting_infections(model: Model) -> Model:
    """The model as it was fitted when only people in a compartment's last stage could be infected."""
    stages, warnings = [], list(model.warnings)
    for staged in model.stages:
        exits = tuple(flow.name for flow in model.flows if flow.source == staged.compartment != flow.target)
        if exits != waiting_exits(model, staged.compartment):
            message = f"In this saved fit only the last stage of {staged.compartment} could be infected. Fit it again."
            warnings.append(warning("outdated-stages", message))
            staged = replace(staged, by=exits)
        stages.append(staged)
    return replace(model, stages=tuple(stages), warnings=tuple(warnings))


def _on_one_calendar(model: Model, series: Mapping[str, Series]) -> dict[str, Series]:
    """With a dated `start`, the data's day numbers count from it."""
    series = {name: with_dates(model, read) for name, read in series.items()}
    numbered = [read.source for read in series.values() if not read.dated]
    if model.start is not None and not isinstance(model.start, Date):
        numbered.append(f"'start' in {model.file}")
    if numbered and (dated := [read.source for read in series.values() if read.dated]):
        raise DataError(f"{dated[0]} has dates, but {numbered[0]} numbers its days. Give day 0's date as 'start'.")
    for stream in model.streams if model.start is not None else ():
        if (timed := series.get(stream.name)) and timed.period == "instant" and len(timed.last):
            series[stream.name] = from_start(model, stream, timed, start_day(model, timed.counted_in))
    return series


def _first_day_needed(model: Model, name: str, series: Series) -> int:
    """The first day that a series needs: a level's row needs only its last."""
    stream = next(stream for stream in model.streams if stream.name == name)
    is_level = stream_kind(model, stream) == "level"
    return int(series.last[0] if is_level and model.start is not None else series.first[0])


def _decide(
    model: Model,
    labels: Labels,
    streams: Mapping[str, Series],
    series: Mapping[str, Series],
    tables: Mapping[str, Table],
    days: int | None,
    is_cut: bool,
) -> Decisions:
    given = [read for read in series.values() if len(read.last)]
    dated = isinstance(model.start, Date) or any(read.dated for read in given)
    first_days = {name: _first_day_needed(model, name, read) for name, read in streams.items()}
    if model.start is not None:
        start = start_day(model, counting_unit(model, series))
    else:
        start = min(first_days.values() or (int(read.first[0]) for read in given), default=0)
    calendar = chosen_calendar(model, series, start, dated)
    decided = Decisions(calendar.start, dated, 1, {}, False, calendar.period, calendar.counted_in)
    if model.start is None and streams:
        trial = _trial(model, labels, tables, decided)
        observed = [stream for stream in model.streams if stream.name in streams]
        back = trial.delays.look_back([arg for stream in observed for arg in stream_arguments(trial, stream, None)])
        decided = replace(decided, start=int(calendar.first_day(-back)), delay_lengths=trial.delays.lengths)
    start, calendar = decided.start, decided.calendar(model.unit)
    for name, first_day in first_days.items():
        if first_day < start:
            usable = streams[name].dates[streams[name].first >= start]
            fix = f"Use --from {flag_day(usable[0], dated)}, or" if len(usable) else "Please"
            cause = f"this row begins before the model's start, {day_text(start, dated)}"
            raise DataError(f"{streams[name].place(0)}: {cause}. {fix} move 'start' earlier.")
    latest = max(streams.values(), key=lambda x: x.last[-1], default=None)
    ends = [math.ceil(calendar.position(read.last[-1] + 1)) for read in ([latest] if latest else given)]
    length = max(1, *ends) if ends else round(UNBOUND_UNITS * calendar.per_unit)
    length = calendar.covering(days) if days and latest is None else length
    if length > calendar.limit:
        where = f"{latest.place(len(latest.last) - 1)}: " if latest else ""
        cause = f"the run from {calendar.text(0, first=True)} would last {calendar.length(length)}"
        fix = "Look for a mistyped year, or cut the data with --from and --to."
        slow = " For a slow disease, write the model in 'time years'." if model.unit == "day" else ""
        raise DataError(f"{where}{cause}, and the limit is {calendar.limit:,}. {fix}{slow}")
    if model.figures and not (is_cut and latest):
        trial = _trial(model, labels, tables, decided)
        if ends := [day + 1 for figure in model.figures if (day := last_day(trial, figure)) is not None]:
            length = max(*ends, length if latest or days else 1)
    variants = [flows[0] for flows in transmission(model).variants]
    return replace(decided, days=length, variants=variants * (len(variants) > 1))


def _trial(model: Model, labels: Labels, tables: Mapping[str, Table], decided: Decisions) -> Lowering:
    """A lowering that only tells which days are needed."""
    return Lowering(model, Graph(labels), tables, decided, 0, lambda _: np.ones(()), {})


def _assemble(lowering: Lowering, streams: Mapping[str, Series], series: Mapping[str, Series]) -> Problem:
    model, graph, decided = lowering.model, lowering.graph, lowering.decided
    flows = {flow.name: bind_flow(lowering, flow) for flow in model.flows}
    initial = lowering.initial_sizes()
    events = [bind_arrival(lowering, line) for line in model.initials if line.at is not None]
    events += [bind_event(lowering, event) for event in model.events]
    bound = tuple(bind_stream(lowering, stream, streams.get(stream.name)) for stream in model.streams)
    names = [*model.compartments, *(flow.name for flow in model.transitions)]
    names += [prior.names[0] for prior in model.priors if prior.is_process]
    names += [statement.name for group in (model.inputs, model.definitions) for statement in group]
    delays = named_delays(model)
    nodes = {name: lowering.node(Name(name)) for name in names if name not in delays}
    return Problem(
        model=model,
        graph=graph,
        lowering=lowering,
        calendar=lowering.calendar,
        days=decided.days,
        parameters=tuple(lowering.parameters.values()),
        initial=initial,
        events=tuple(events),
        rates={name: rate for name, (rate, _) in flows.items()},
        routes={name: route for name, (_, route) in flows.items()},
        noises=lowering.noises,
        paths={name: node for name, node in nodes.items() if TIME in graph[node].depends_on},
        constants={name: node for name, node in nodes.items() if TIME not in graph[node].depends_on},
        streams=bound,
        figures=tuple(bind_figure(lowering, figure) for figure in model.figures),
        inputs={
            x.name: bind_input(model, x, series.get(x.name), lowering.calendar, graph.labels, streams.values())
            for x in model.inputs
        },
    )


def _step_notes(problem: Problem) -> Iterator[str]:
    calendar, model = problem.calendar, problem.model
    if not model.dynamics.is_differential and (steps := problem.steps * calendar.per_unit) != (model.steps or 1):
        yield f"The model takes {steps:.4g} steps a {model.unit}, which is {problem.steps} in each {calendar.period}."


def _movement_notes(problem: Problem) -> Iterator[str]:
    period = problem.calendar.period
    for axis in dict.fromkeys(axis for flow in problem.model.transitions for axis in flow.to_next):
        yield f"The next {axis} follows this order: {', '.join(problem.labels[axis])}."
    for delay, share in problem.lowering.delays.dropped_today().items():
        who = "A rate" if problem.model.flows else "A renewal equation"
        yield f"{who} can't see its own {period}, so {share:.0%} of the delay {delay} is moved to later {period}s."


def _calendar_notes(problem: Problem, streams: Mapping[str, Series]) -> Iterator[str]:
    calendar, periods = problem.calendar, f"{problem.calendar.period}s"
    if problem.model.start is None and streams:
        back = int(calendar.position(min(read.first[0] for read in streams.values())))
        why = (
            f"{back} {periods} before the first row, so that its delays have earlier {periods} to draw on"
            if back
            else f"the first {calendar.period} of the data"
        )
        yield f"The model starts on {calendar.text(0, first=True)}, {why}."
    for delay, length in problem.lowering.delays.lengths.items():
        yield f"The delay {delay} is followed for {length} {periods}."


def _data_notes(problem: Problem, series: Mapping[str, Series], tables: Mapping[str, Table]) -> Iterator[str]:
    for stream in problem.streams:
        if stream.series is None or not stream.is_observed.any():
            yield f"{stream.name} has no data: it is simulated, and adds nothing to the likelihood."
            continue
        span = " to ".join(problem.calendar.text(day) for day in stream.rows.last[[0, -1]])
        counts = {"missing": np.sum(~stream.is_observed), "censored": np.sum(stream.lower < stream.upper)}
        extra = "".join(f", {count} {word}" for word, count in counts.items() if count)
        how = "a count, added up over each row's days" if stream.is_count else "a level, read at the end of each row"
        yield f"{stream.name} is {how}: {len(stream.rows)} rows from {stream.series.source}, {span}{extra}."
        yield from (f"{stream.name}: {note}" for note in stream.series.notes)
    for name, declared in problem.inputs.items():
        read = series[name]
        yield from (f"{name} (input): {note}" for note in read.notes[1:])
        if (fill := declared.declared.fill) == "spread":
            rate = "" if problem.model.unit == "day" else f", as a number a {problem.model.unit}"
            yield f"{name} (input): each value is shared among the days of its row{rate}, and other days hold 0."
        elif not declared.fills_rows and np.any(read.last > read.first):
            first, period = day_text(read.dates[0], read.dated), problem.calendar.period
            others = f"fill={fill} gives the others"
            yield f"{name} (input): each value takes effect on one {period}, first {first}; {others}."
    yield from (f"{name} (table): {note}" for name, table in tables.items() for note in table.notes)


def _warnings(problem: Problem, streams: Mapping[str, Series], series: Mapping[str, Series]) -> Iterator[str]:
    yield from problem.model.warnings
    yield from dict.fromkeys(warning for read in series.values() for warning in read.warnings)
    yield from mismatched_periods(problem, series)
    start = problem.calendar.start
    idle = min((int(read.first[0]) for read in streams.values()), default=start) - start
    if idle > _MAX_LEAD_DAYS and problem.model.start is not None and problem.model.unit == "day":
        cause = f"The model runs for {idle:,} days before the first row of {listed(list(streams))}."
        yield warning("start-long-before-data", f"{cause} Is 'start' mistyped?")
