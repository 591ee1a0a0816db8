"""Which of a round's targets and output types a stream answers, and how far its draws must reach for them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from epivane.errors import HubError, did_you_mean, listed
from epivane.evaluate.round_draws import Reach
from epivane.hubs.calendar import days_in, horizons_in, season_weeks
from epivane.hubs.hubverse import Hub
from epivane.hubs.rules import HubRound, HubTask, OutputRule, Target
from epivane.hubs.settings import ready_made_for

Form = Literal["series", "change", "peak height", "peak week"]
_OF_NUMBERS = ("quantile", "median", "mean", "cdf", "sample")
_TYPES = {"series": _OF_NUMBERS, "change": ("pmf",), "peak height": _OF_NUMBERS, "peak week": ("pmf",)}
_OUTPUT_NAMES = {"change": "change", "peak height": "peak", "peak week": "peak"}  # as --outputs has them


@dataclass(frozen=True, eq=False)
class Output:
    """One output type of one target. Unless it is `insisted` on, it is left out where it can't be given."""

    stream: str
    task: HubTask
    target: Target
    form: Form
    type: str
    insisted: bool

    @property
    def rule(self) -> OutputRule:
        return self.task.outputs[self.type]

    @property
    def title(self) -> str:
        return title_of(self.target.name, self.type)


@dataclass(frozen=True)
class OutputPlan:
    outputs: list[Output]
    left_out: dict[str, str]  # why, for each title


def title_of(target: str, output_type: str) -> str:
    return f"the {output_type}{'s' if output_type in ('quantile', 'sample') else ''} of '{target}'"


def plan_outputs(hub: Hub, day: int, targets: dict[str, str]) -> OutputPlan:
    """`targets` has the hub's name for each stream."""
    round_, plan = hub.round_on(day), OutputPlan([], {})
    for stream, name in targets.items():
        if not round_.tasks_of(name):
            known = list(dict.fromkeys(other for task in round_.tasks for other in task.targets))
            hint = did_you_mean(name, known) or " Give --target 'STREAM=TARGET' for each stream to submit."
            raise HubError(f"The hub takes no quantiles of '{name}', only of {listed([*map(repr, known)])}.{hint}")
        for task in (task for task in round_.tasks if not task.targets):
            _plan_target(hub, day, plan, stream, task, Target(name), True)
    for task in round_.tasks:
        for target in task.targets.values():
            named = [stream for stream, name in targets.items() if name == target.name]
            basis = basis_of(hub, round_, target)
            for stream in named or [stream for stream, name in targets.items() if name == basis]:
                _plan_target(hub, day, plan, stream, task, target, bool(named))
            if not named and basis not in targets.values() and hub.wants("all"):
                is_unknown = basis is None and not target.is_series
                source = f"'{basis}'" if basis else "it"
                reason = _lacks_settings(target) if is_unknown else f"--target gives no stream for {source}"
                plan.left_out[f"'{target.name}'"] = reason
    given = {name for output in plan.outputs for name in (output.type, _OUTPUT_NAMES.get(output.form))}
    if unmet := sorted(hub.outputs - given - {"all", "nowcast"}):
        names = listed([*map(repr, targets.values())])
        unknown = [t for task in round_.tasks for t in task.targets.values() if not _form(hub, t)]
        hint = f"For '{unknown[0].name}', {_lacks_settings(unknown[0])}." if unknown else "Use --outputs all."
        raise HubError(f"--outputs {unmet[0]}: the hub takes none that follows from {names}. {hint}")
    return plan


def basis_of(hub: Hub, round_: HubRound, target: Target) -> str | None:
    """The weekly target that this one follows from. A peak is that of the only one with the same units."""
    if stated := hub.settings.of(target.name).of:
        return stated
    others = (other for task in round_.tasks for other in task.targets.values())
    alike = {other.name for other in others if other.is_series and other.units == target.units}
    return alike.pop() if target.is_peak and len(alike) == 1 else None


def _form(hub: Hub, target: Target) -> Form | None:
    if hub.settings.of(target.name).change:
        return "change"
    if target.is_peak:
        return "peak height" if target.is_number else "peak week"
    return "series" if target.is_series else None


def _lacks_settings(target: Target) -> str:
    ready = ready_made_for(target.name)
    fix = f"Give --hub-settings {ready[0]}, or a file of your own" if ready else "If it can, say so in --hub-settings"
    return f"tasks.json doesn't say how it follows from a weekly target. {fix}"


def _plan_target(
    hub: Hub, day: int, plan: OutputPlan, stream: str, task: HubTask, target: Target, is_named: bool
) -> None:
    if (form := _form(hub, target)) is None:
        if is_named:
            raise HubError(f"Can't write '{target.name}': {_lacks_settings(target)}.")
        plan.left_out.update({f"'{target.name}'": _lacks_settings(target)} if hub.wants("all") else {})
        return
    if not (is_named or hub.wants(_OUTPUT_NAMES.get(form, "all"))):
        return
    is_asked = is_named or _OUTPUT_NAMES.get(form) in hub.outputs
    main = next((kind for kind in _TYPES[form] if kind in task.outputs), None)
    has_chosen = form == "series" and not hub.outputs.isdisjoint(task.outputs) and not hub.wants("all")
    for kind, rule in task.outputs.items():
        is_needed = rule.is_required or (kind == main and not has_chosen)
        if not (is_needed or hub.wants(kind) or main is None):
            continue
        output = Output(stream, task, target, form, kind, is_asked and (is_needed or kind in hub.outputs or not main))
        if (reason := next(_obstacles(hub, day, output), None)) is None:
            plan.outputs.append(output)
        elif output.insisted:
            raise HubError(f"Can't write {output.title}: {reason}.")
        else:
            plan.left_out[output.title] = reason


def _obstacles(hub: Hub, day: int, output: Output) -> Iterator[str]:
    """Why no fit could give this output."""
    assert hub.calendar is not None
    if output.type not in _TYPES[output.form]:
        yield f"epivane writes only {listed(_TYPES[output.form])} for such a target"
    if output.type == "sample" and not hub.settings.of(output.target.name).samples:
        yield f"{hub.settings.name} says that the hub takes none"
    if output.type == "cdf" and not all(text.replace(".", "", 1).lstrip("-").isdecimal() for text in output.rule.ids):
        yield "its points are not numbers"
    if output.target.is_step_ahead and output.target.time_unit not in ("", hub.calendar.step):
        yield f"its steps are {output.target.time_unit}s, unlike the other targets'. Name it alone, with --target"
    if output.form != "series" and hub.calendar.step not in ("", "week"):
        yield "the hub's steps are not weeks"
    if (change := hub.settings.of(output.target.name).change) is not None:
        if sorted(change.categories) != sorted(output.rule.ids):
            yield f"the hub's categories are {listed(output.rule.ids)}, and {hub.settings.name} has others"
        if hub.locations_file is None:
            yield "its thresholds need each place's population. Give --populations FILE"
    if output.target.is_peak:
        weeks = season_weeks(hub.round_on(day), hub.settings, day)
        if not weeks:
            yield "the hub doesn't list the season's weeks. Give 'season' in --hub-settings"
        elif output.form == "peak week" and days_in(output.rule.ids) != weeks:
            yield f"the hub's weeks, {min(output.rule.ids)} to {max(output.rule.ids)}, are of another season"


def reach_of(hub: Hub, day: int, plan: OutputPlan, until: int, is_stated: bool) -> Reach:
    """The rows that the outputs need, beside those up to `until`. With `is_stated`, --days chose that day."""
    calendar = hub.calendar
    assert calendar is not None
    ends = [until, *([day - calendar.lag] if calendar.lag else [])]
    for output in plan.outputs:
        allowed, required = (horizons_in(ids.get("horizon", ())) for ids in (output.task.allowed, output.task.required))
        wanted = [*required, *allowed[:1], *(allowed if hub.outputs and not is_stated else ())]
        if change := hub.settings.of(output.target.name).change:
            wanted.append(change.from_horizon)
        ends += [calendar.end(day, horizon) for horizon in wanted] if calendar.step else []
        ends += season_weeks(hub.round_on(day), hub.settings, day) if output.target.is_peak else []
    return Reach(min(ends) - 6, max(ends))
