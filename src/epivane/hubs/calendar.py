"""A hub's calendar: which week each horizon is, and which weeks make a season."""

from collections.abc import Collection, Sequence

import numpy as np

from epivane.batch.refit_dates import parse_day
from epivane.batch.rounds import RoundCalendar
from epivane.hubs.rules import END_COLUMNS, HubRound, HubRules, HubTask, is_date
from epivane.hubs.settings import HubSettings
from epivane.units import DAYS_IN


def days_in(texts: Sequence[str]) -> list[int]:
    """Those that are dates, as days in order."""
    return sorted({parse_day(text, "A hub's tasks.json") for text in texts if is_date(text)})


def horizons_in(texts: Sequence[str]) -> list[int]:
    return sorted(int(text) for text in texts if text.lstrip("-").isdecimal())


def _ends(task: HubTask) -> list[int]:
    return days_in([end for column in END_COLUMNS for end in task.values(column)])


def hub_calendar(rules: HubRules, settings: HubSettings, targets: Collection[str]) -> RoundCalendar:
    """Where weeks end on the rounds' own weekday, horizon 0 ends on the round's date, as the hubverse has it.

    Otherwise the first end date is taken for the first round's lowest horizon that is not negative. A hub lists its
    dates loosely, so that is only an inference, which the setting `horizon_0` replaces. Where targets differ in their
    steps, the calendar is that of the `targets` named.
    """
    rounds = days_in([name for round_ in rules.rounds for name in round_.ids])
    stepped = [(round_, task) for round_ in rules.rounds for task in round_.tasks if task.values("horizon")]
    if not stepped:
        return RoundCalendar(rounds)
    round_, task = max(reversed(stepped), key=lambda pair: any(name in pair[1].targets for name in targets))
    ends, dates = _ends(task), days_in(round_.ids)
    step = next((target.time_unit for target in task.targets.values() if target.time_unit), "")
    if not step and len(ends) > 1:
        step = {1: "day", 7: "week"}.get(int(np.diff(ends).min()), "")
    offset = 0
    if step == "week" and ends and dates and (ends[0] - dates[0]) % 7:
        offset = ends[0] - dates[0] - 7 * max(0, min(horizons_in(task.values("horizon")), default=0))
    return RoundCalendar(rounds, step, offset if settings.horizon_0 is None else settings.horizon_0)


def season_weeks(round_: HubRound, settings: HubSettings, day: int) -> list[int]:
    """The ends of the weeks among which a peak is sought; none if the hub doesn't say.

    A hub keeps only its current season's weeks, so for an earlier round they are moved by whole years.
    """
    listed = [
        week
        for task in round_.tasks
        if "pmf" in task.outputs and any(target.is_peak for target in task.targets.values())
        for week in task.outputs["pmf"].ids
    ]
    if not (weeks := days_in(settings.season or listed)):
        return []
    years = round((day - (weeks[0] + weeks[-1]) / 2) / DAYS_IN["year"])
    shift = 7 * round(years * DAYS_IN["year"] / 7)
    return list(range(weeks[0] + shift, weeks[-1] + shift + 1, 7))
