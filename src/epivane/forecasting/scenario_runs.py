"""Draws of every series and answer of a forecast or a simulation, for the baseline and each scenario."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from epivane.compiler.draws import Key
from epivane.compiler.problem import Problem
from epivane.diagnostics.derived import peak_draws
from epivane.engine.paths import Paths
from epivane.errors import EpivaneError, did_you_mean, listed, warning
from epivane.fitting.job import Job
from epivane.fitting.model_draws import ModelDraws
from epivane.fitting.solver_steps import INACCURATE_SHARE, inaccurate_share
from epivane.forecasting.addition_checks import addition_warnings
from epivane.forecasting.forward import invalid_draws_warning, run_forward
from epivane.forecasting.queries import Queries, Unit
from epivane.forecasting.questions import AnswerDraws, Question
from epivane.forecasting.series_draws import SeriesDraws, SeriesId, SeriesReader, series_ids
from epivane.language.expressions import Call, Name, walk
from epivane.language.model import Model
from epivane.language.scenario_text import BASELINE, Scenario
from epivane.language.scenarios import CHANGED, FITTED
from epivane.language.titles import Titles

_USUAL_CELLS = 50_000_000  # numbers held at once (400 MB), beyond which fewer draws are kept by default
_MAX_CELLS = 300_000_000  # numbers held at once (2.4 GB), beyond which the request is refused
_MIN_DRAWS = 200  # kept by default however large the model, since 95% intervals from fewer are too noisy
_PEAK_DRAWS = 1000  # peaks are sought far ahead, so fewer draws are run for them


@dataclass(frozen=True, eq=False)
class ScenarioRun:
    """The baseline or one scenario. Its draws are paired with those of the others."""

    scenario: Scenario
    problem: Problem
    series: dict[SeriesId, SeriesDraws]
    answers: tuple[AnswerDraws, ...]
    totals: dict[str, np.ndarray]  # each flow over the period, summed over any strata
    peaks: dict[str, np.ndarray]  # as `peak_draws` gives them
    valid: np.ndarray
    overdrawn: float = 0.0  # the share of draws in which an Euler step had to be scaled down

    @property
    def name(self) -> str:
        return self.scenario.name


@dataclass(frozen=True, eq=False)
class ScenarioRuns:
    """Runs over the days from `first` up to `stop`. All days are counted from day 0 of `problem`."""

    problem: Problem
    job: Job
    first: int
    stop: int
    scenarios: tuple[ScenarioRun, ...]  # the baseline first
    peak_stop: int  # peaks were sought from day 0 up to here
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    has_paths: bool = True
    converged: bool = True
    has_intervals: bool = True  # false when the fit's chains are too short to show its uncertainty
    whole_draws: bool = True  # false when quantiles were averaged, so that a draw is not a trajectory
    extras: dict[str, Any] = field(default_factory=dict)  # further parts of the JSON document
    queries: Queries = Queries()
    titles: Titles = Titles()
    model_draws: ModelDraws | None = None  # of the baseline; None for an ensemble of fits

    @property
    def baseline(self) -> ScenarioRun:
        return self.scenarios[0]

    @property
    def reference(self) -> ScenarioRun:
        """The run that the others are compared with."""
        return next(run for run in self.scenarios if run.name == self.queries.against)

    @property
    def count(self) -> int:
        return len(self.baseline.valid)

    def difference(self, run: ScenarioRun, series: SeriesDraws) -> SeriesDraws | None:
        """The paired difference from the reference. A stream's is of its expected value, without its noise."""
        key: SeriesId = ("expected" if series.kind == "stream" else series.kind, series.name)
        if key not in run.series or key not in self.reference.series:
            return None
        draws = change(run.series[key].draws, self.reference.series[key].draws)
        return replace(series, draws=draws) if draws.shape == series.draws.shape else None

    def annotated(self, notes: Sequence[str], warnings: Sequence[str], **extras: Any) -> Self:
        """With these notes, warnings and parts of the document ahead of its own."""
        notes, warnings = (*notes, *self.notes), (*warnings, *self.warnings)
        return replace(self, notes=notes, warnings=warnings, extras=extras | self.extras)


def change(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The difference, less the rounding error in a value that a scenario doesn't alter."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(before) & (np.abs(after - before) <= 1e-9 * np.abs(before)), 0.0, after - before)


def draw_count(problem: Problem, usual: int, queries: Queries, days: int) -> int:
    """The draws asked for, or as many of the usual ones as fit in memory."""
    kept = [axes for key, axes in series_ids(problem).items() if queries.wanted is None or key in queries.wanted]
    cells = (1 + len(queries.scenarios)) * days * max(1, sum(int(np.prod(problem.graph.shape(axes))) for axes in kept))
    count = queries.draws or min(usual, max(_MIN_DRAWS, _USUAL_CELLS // cells))
    if count * cells > _MAX_CELLS:
        cause = f"{count:,} draws would hold {count * cells:,} numbers, and the limit is {_MAX_CELLS:,}"
        raise EpivaneError(f"{cause}. Ask for fewer --draws, --days or scenarios.")
    return count


def resized(model_draws: ModelDraws, count: int, seed: int | None) -> ModelDraws:
    """`count` evenly spaced draws. If there are too few, each is repeated, with a new random future each time."""
    if count != model_draws.count:
        model_draws = model_draws.take(np.arange(count) * model_draws.count // count)
    return model_draws if seed is None else replace(model_draws, key=(seed, "run"))


def run_scenarios(
    model: Model, by_scenario: dict[Scenario, ModelDraws], job: Job, queries: Queries, span: range, peak_stop: int
) -> ScenarioRuns:
    """Run each scenario of `model` over the days of `span`. Peaks are sought up to `peak_stop`, unless that is 0."""
    queries = replace(queries, paths=queries.paths or not next(iter(by_scenario.values())).problem.streams)
    added = _compartments_and_flows([draws.problem for draws in by_scenario.values()])
    questions = _questions(by_scenario, queries, span, added)
    if queries.per is not None:
        _require_unit(queries.per, added, questions[queries.given])
    runs = []
    for i, (scenario, draws) in enumerate(by_scenario.items()):
        if queries.progress is not None:
            queries.progress(f"Running {scenario.name}", i / len(by_scenario) if len(by_scenario) > 1 else None)
        runs.append(_run_scenario(scenario, draws, questions[scenario], queries, span, peak_stop))
    baseline, *others = runs = [_with_empty_series(run, runs, added) for run in runs]
    problem, steps = by_scenario[baseline.scenario].problem, by_scenario[baseline.scenario].steps
    notes = list(_day_number_notes(problem, list(by_scenario)))
    for (kind, name), series in baseline.series.items():
        if kind == "stream" and not len(series.rows):
            notes.append(
                f"No row of {name} ends in these {problem.calendar.length(len(span))}. Ask for more --days to see it."
            )
    warnings = tuple(text for answer in baseline.answers for text in answer.warnings)
    pace = round(steps * problem.calendar.per_unit)
    warnings += tuple(text for run in runs for text in _draw_warnings(run, pace))
    changed = [draws.problem.model for scenario, draws in by_scenario.items() if scenario.statements]
    warnings += tuple(dict.fromkeys(text for each in changed for text in addition_warnings(model, each)))
    fitted = by_scenario[baseline.scenario]
    if (share := inaccurate_share(problem, fitted.draws, fitted.count, span.stop, steps)) > INACCURATE_SHARE:
        unit = problem.model.unit
        cause = f"In {share:.0%} of the draws, rates are so fast that {pace} solver steps a {unit} are too few"
        warnings += (warning("fast-rates", f"{cause}. Take more, as with 'dynamics ode steps={4 * pace}'."),)
    last = problem.calendar.text(span[-1])
    unchanged = [run.name for run in others if _is_same(run, baseline)]
    notes += [f"The scenario '{name}' changes no flow or stream up to {last}." for name in unchanged]
    titles = Titles.of(*(draws.problem.model for draws in reversed(by_scenario.values())))
    made = ScenarioRuns(problem, job, span.start, span.stop, tuple(runs), peak_stop, tuple(notes), warnings)
    return replace(made, has_paths=queries.paths, queries=queries, titles=titles, model_draws=fitted)


def _compartments_and_flows(problems: Sequence[Problem]) -> dict[SeriesId, tuple[str, ...]]:
    """Those of any scenario, and the sums of `for` lines, with their axes."""
    sums = {("definition", flow.family) for problem in problems for flow in problem.model.transitions}
    every = (pair for problem in problems for pair in series_ids(problem).items())
    return {key: axes for key, axes in every if key[0] in ("compartment", "flow") or key in sums}


def _questions(
    by_scenario: Mapping[Scenario, ModelDraws], queries: Queries, span: range, added: Mapping[SeriesId, tuple[str, ...]]
) -> dict[Scenario, list[Question]]:
    """A compartment or a flow that only other scenarios have is empty."""
    empty = {name: axes for (_, name), axes in added.items()}
    questions, errors = {}, {}
    for scenario, draws in by_scenario.items():
        try:
            questions[scenario] = [Question(draws.problem, x, span.start, span.stop, empty) for x in queries.questions]
        except EpivaneError as error:
            errors[scenario] = error
    if not errors:
        return questions
    scenario, first = next(iter(errors.items()))
    if not questions:
        raise first
    fix = "A question is asked of every scenario, so define what it needs with --given."
    raise type(first)(f"{_error_prefix(scenario)}a question has no answer. {fix}\n{first}")


def _require_unit(unit: Unit, added: Mapping[SeriesId, tuple[str, ...]], questions: Sequence[Question]) -> None:
    known = [name for kind, name in added if kind == "flow"]
    known += [question.name for question in questions if question.name and question.kind == "number"]
    if unit.name not in known:
        hint = did_you_mean(unit.name, known) or f" Choose {listed(known, 20, 'or')}."
        raise EpivaneError(f"--per takes a flow, or the name of a question whose answer is a number.{hint}")


def _with_empty_series(run: ScenarioRun, runs: Sequence[ScenarioRun], added: Collection[SeriesId]) -> ScenarioRun:
    """With nobody in the compartments and flows that only other runs have."""
    nobody = np.where(run.valid, 0.0, np.nan)
    series = {
        key: replace(x, draws=np.broadcast_to(nobody, x.draws.shape))
        for other in runs
        for key, x in other.series.items()
        if key in added and key not in run.series
    }
    totals = {name: nobody for other in runs for name in other.totals if name not in run.totals}
    return replace(run, series=run.series | series, totals=run.totals | totals)


def _run_scenario(
    scenario: Scenario,
    model_draws: ModelDraws,
    questions: list[Question],
    queries: Queries,
    span: range,
    peak_stop: int,
) -> ScenarioRun:
    problem, wanted = model_draws.problem, queries.wanted
    shown = {key: (key[0], key[1].removesuffix(CHANGED)) for key in series_ids(problem) if not key[1].endswith(FITTED)}
    kept = [key for key in shown if wanted is None or shown[key] in wanted]
    reader = SeriesReader(problem, span.start, span.stop, kept, queries.paths)

    def read(paths: Paths, key: Key) -> dict[Any, np.ndarray]:
        arrays: dict[Any, np.ndarray] = dict(reader.read(paths, key))
        arrays |= {("answer", i): question.read(paths, key) for i, question in enumerate(questions)}
        for name in problem.counts:
            arrays["total", name] = paths.daily(name)[span.start :].reshape(-1, paths.count).sum(0)
        return arrays | ({("peak", name): x for name, x in peak_draws(paths).items()} if peak_stop == span.stop else {})

    arrays = run_forward(model_draws, read, span.stop, _error_prefix(scenario))
    peaks = {key[1]: draws for key, draws in arrays.items() if key[0] == "peak"}
    if peak_stop > span.stop:
        peaks = model_draws.thinned(_PEAK_DRAWS).collect(lambda paths, _: peak_draws(paths), peak_stop)
    # A changed walk or input is listed after the fitted one, and so takes its place.
    by_key = {shown[key]: replace(series, name=shown[key][1]) for key, series in reader.series(arrays).items()}
    answers = tuple(question.answer(arrays["answer", i]) for i, question in enumerate(questions))
    totals = {name: arrays["total", name] for name in problem.counts}
    valid, overdrawn = arrays["valid"], float(arrays["overdrawn"].mean())
    return ScenarioRun(scenario, problem, by_key, answers, totals, peaks, valid, overdrawn)


def _day_number_notes(problem: Problem, scenarios: Sequence[Scenario]) -> Iterator[str]:
    """A note on how a scenario counts time, if the data number their days and don't begin at 0."""
    calendar = problem.calendar
    lines = (statement for scenario in scenarios for statement in scenario.statements)
    parts = (part for line in lines for expression in line.expressions().values() for part in walk(expression))
    timed = any(part == Name("t") or (isinstance(part, Call) and part.function in ("step", "ramp")) for part in parts)
    if timed and not calendar.dated and calendar.start:
        yield f"In a scenario, step, ramp and t count from the start: step(10) begins on {calendar.clock.text(10)}."


def _is_same(run: ScenarioRun, baseline: ScenarioRun) -> bool:
    pairs = [(draws, baseline.totals[name]) for name, draws in run.totals.items()]
    streams = (key for key in run.series.keys() & baseline.series.keys() if key[0] == "stream")
    pairs += [(run.series[key].draws, baseline.series[key].draws) for key in streams]
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _error_prefix(scenario: Scenario) -> str:
    return f"In the scenario '{scenario.name}', " if scenario.name != BASELINE else "In the baseline, "


def _draw_warnings(run: ScenarioRun, steps: int) -> Iterator[str]:
    """Warnings about draws that were left out or scaled down."""
    count, opening = len(run.valid), _error_prefix(run.scenario)
    if lost := int((~run.valid).sum()):
        yield invalid_draws_warning(f"{opening}{lost:,} of {count:,} draws")
    if run.overdrawn:
        cause = f"a step would have overdrawn a compartment in {run.overdrawn:.1%} of the draws, and was scaled down"
        fix = f"Take shorter steps, as with 'dynamics euler steps={4 * steps}', or use 'dynamics ode'."
        yield warning("overdrawn-compartment", f"{opening}{cause}. {fix}")
    for asked in run.answers:
        undefined = ~np.isfinite(asked.draws) if asked.kind == "number" else np.isnan(asked.draws)
        if lost := int((undefined.reshape(-1, count).any(0) & run.valid).sum()):
            cause = f"{asked.question} has no finite value in {lost:,} of {count:,} draws, which are left out"
            yield warning("undefined-answer", f"{opening}{cause}.")
    for (kind, name), series in run.series.items():
        if kind == "stream" and len(series.rows):
            undefined = np.isnan(series.draws[..., run.valid])
            # A cell that is undefined in every draw lacks an input, like the data's own blank.
            partly = undefined & ~undefined.all(-1, keepdims=True) if not undefined.all() else undefined
            if lost := int(partly.reshape(-1, undefined.shape[-1]).any(0).sum()):
                cause = "because its likelihood's arguments are out of range, and those values are left out"
                message = f"{opening}{name} is undefined on some dates in {lost:,} of {count:,} draws, {cause}."
                yield warning("undefined-stream", message)
