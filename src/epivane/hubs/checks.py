"""The hubverse's checks of a file's content, under the names that its R package hubValidations gives them.

A frame has text in every column but `value`, and NA for a missing cell. As there, a fault in the round, the columns or
the ids ends the checking, since the later checks rely on those.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from epivane.batch.rounds import RoundCalendar
from epivane.errors import listed
from epivane.hubs.calendar import days_in, hub_calendar
from epivane.hubs.faults import Refusal, at_rows, described
from epivane.hubs.hubverse import Hub
from epivane.hubs.rules import NA, OUTPUT_COLUMNS, HubRound, HubRules, HubTask, id_text, is_date
from epivane.hubs.sample_checks import sample_faults
from epivane.readers.series import day_text

_SUM_TOLERANCE = 1.5e-8  # that of R's all.equal


def content_faults(frame: Any, hub: Hub, named: str | None = None) -> Iterator[Refusal]:
    """`named` is the round that the file's name gives, if it gives one."""
    assert hub.rules is not None
    if isinstance(found := _round_of(frame, hub.rules, named), Refusal):
        yield found
        return
    round_, round_id = found
    if (columns := list(frame)) and sorted(columns) != sorted(expected := [*round_.columns, *OUTPUT_COLUMNS]):
        lacks, extra = [x for x in expected if x not in columns], [x for x in columns if x not in expected]
        parts = [f"{what} {listed([*map(repr, x)])}" for what, x in (("lacks", lacks), ("may not have", extra)) if x]
        yield Refusal("colnames", f"the header {' and '.join(parts)}", 1)
        return
    frame = frame.assign(output_type_id=_usual_ids(frame))
    owner = np.full(len(frame), -1)
    for position, task in reversed(list(enumerate(round_.tasks))):
        owner[np.all(list(_matches(frame, task).values()), axis=0)] = position
    if (owner < 0).any():
        yield from _invalid_values(frame[owner < 0], round_)
        return
    ids = [column for column in frame if column != "value"]
    yield from at_rows("rows_unique", frame[frame.duplicated(ids)], "several forecasts have the same task ids")
    by_task = {task: frame[owner == position] for position, task in enumerate(round_.tasks)}
    for task, rows in by_task.items():
        yield from _missing_rows(rows, task, round_)
        yield from _value_faults(rows, task, round_.columns)
        yield from _setting_faults(rows, task, hub, frame)
        yield from _calendar_faults(rows, round_, round_id, hub_calendar(hub.rules, hub.settings, task.targets))
    yield from sample_faults(by_task, round_)


def _round_of(frame: Any, rules: HubRules, named: str | None) -> tuple[HubRound, str] | Refusal:
    columns = list(dict.fromkeys(round_.column for round_ in rules.rounds if round_.column))
    stated = rules.find_round(named) if named else None
    if not len(frame):
        return Refusal("file_read", "it has no rows")
    if stated and not stated.column:
        return stated, stated.ids[0]
    if not columns:
        if len(rules.rounds) == 1 and not named:
            return rules.rounds[0], rules.rounds[0].ids[0]
        return Refusal("round_id_valid", rules.no_round(named) if named else "its name must begin with the round")
    if (column := next((column for column in columns if column in frame), None)) is None:
        cause = f"it has no column {listed([*map(repr, columns)], word='or')}, only {listed([*map(repr, frame)])}"
        return Refusal("valid_round_id_col", f"{cause}. The first row must be the header, with commas between names", 1)
    if len(ids := sorted(frame[column].unique())) > 1:
        return Refusal("unique_round_id", f"a file holds one round, and {column} has {listed([*map(repr, ids)], 4)}")
    if (round_ := rules.find_round(ids[0])) is None:
        return Refusal("round_id_valid", rules.no_round(ids[0]), 2)
    if named and named != ids[0]:
        return Refusal("match_round_id", f"its name gives the round {named}, and {column} is {ids[0]}", 2)
    return round_, ids[0]


def _usual_ids(frame: Any) -> Any:
    """The output ids, with levels written alike: 0.50 is 0.5."""
    import pandas as pd

    ids = frame["output_type_id"]
    levels = pd.Series(ids[frame["output_type"].isin(["quantile", "cdf"])].unique(), dtype=object)
    numbers = pd.to_numeric(levels, errors="coerce")
    usual = {text: id_text(float(x)) for text, x in zip(levels, numbers, strict=True) if not np.isnan(x)}
    return ids.where(~(frame["output_type"].isin(["quantile", "cdf"]) & ids.isin(usual)), ids.map(usual))


def _matches(frame: Any, task: HubTask) -> dict[str, np.ndarray]:
    """For each column, whether each row has a value that the task allows."""
    matches = {column: frame[column].isin(values).to_numpy() for column, values in task.allowed.items()}
    kinds, ids = frame["output_type"], frame["output_type_id"]
    valid = [(kinds == kind) & (ids.isin(rule.ids) if rule.ids else ids != NA) for kind, rule in task.outputs.items()]
    is_known = kinds.isin(list(task.outputs)).to_numpy()
    return matches | {"output_type": is_known, "output_type_id": np.any(valid, axis=0) | ~is_known}


def _invalid_values(rows: Any, round_: HubRound) -> Iterator[Refusal]:
    """Each row is compared with the task that it comes nearest to; the target weighs most."""
    matches = [_matches(rows, task) for task in round_.tasks]
    scores = [
        sum(x * (len(match) if column == task.target_column else 1) for column, x in match.items())
        for task, match in zip(round_.tasks, matches, strict=True)
    ]
    said = set()
    for position, (task, match) in enumerate(zip(round_.tasks, matches, strict=True)):
        for column, is_valid in match.items():
            if not len(wrong := rows[(np.argmax(scores, axis=0) == position) & ~is_valid]):
                continue
            allowed = task.allowed.get(column, list(task.outputs))
            if column == task.target_column:
                allowed = list(dict.fromkeys(name for other in round_.tasks for name in other.allowed[column]))
            elif column == "output_type_id":
                allowed = task.outputs[wrong["output_type"].iloc[0]].ids or ["a sample's name"]
            values = listed([*map(repr, sorted(wrong[column].unique()))])
            if (message := f"{column} may not be {values}; it takes {listed(allowed, 6, 'or')}") not in said:
                said.add(message)
                yield Refusal("valid_vals", message, int(wrong.index[0]) + 2)


def _missing_rows(rows: Any, task: HubTask, round_: HubRound) -> Iterator[Refusal]:
    """Required values are needed for each submitted combination of the others."""
    columns = [column for column in round_.columns if column not in round_.derived]
    kinds = [kind for kind, rule in task.outputs.items() if rule.is_required]
    if not len(rows):
        if kinds and all(task.required[column] for column in columns if task.values(column)):
            yield Refusal("req_vals", f"it requires forecasts of {listed([*map(repr, task.targets)]) or 'each task'}")
        return
    needs = [(rows, [*columns, "output_type"], column, task.required[column]) for column in columns]
    needs.append((rows, columns, "output_type", kinds))
    for kind, of_kind in rows.groupby("output_type"):
        needs.append((of_kind, [*columns, "output_type"], "output_type_id", task.outputs[kind].required_ids))
    for part, keys, column, required in (need for need in needs if need[-1]):
        keys = [key for key in keys if key != column]
        present = set(part[[*keys, column]].drop_duplicates().itertuples(index=False, name=None))
        groups = sorted({row[:-1] for row in present})
        if absent := [(group, value) for group, value in product(groups, required) if (*group, value) not in present]:
            values = [value for group, value in absent if group == absent[0][0]]
            more = f", and for {others:,} more" if (others := len({group for group, _ in absent}) - 1) else ""
            where = described(dict(zip(keys, absent[0][0], strict=True)))
            yield Refusal("req_vals", f"it requires {column} {listed(values)} for {where}{more}")


def _value_faults(rows: Any, task: HubTask, columns: Sequence[str]) -> Iterator[Refusal]:
    for kind, part in rows.groupby("output_type"):
        rule, values = task.outputs[kind], part["value"]
        wrong = {
            "is missing or not finite": ~np.isfinite(values),
            "is not a whole number": (values % 1 > 0) & rule.whole,
            f"is below {rule.minimum:g}": values < rule.minimum,
            f"is above {rule.maximum:g}": values > rule.maximum,
        }
        for cause, is_wrong in wrong.items():
            yield from at_rows("value_col_valid", part[is_wrong], f"a value {cause}")
        if kind in ("quantile", "cdf"):
            order = part["output_type_id"].map({name: position for position, name in enumerate(rule.ids)})
            ordered = part.loc[order.sort_values(kind="stable").index]
            falls = ordered.groupby(list(columns))["value"].diff() < 0
            yield from at_rows("value_col_non_desc", ordered[falls].sort_index(), f"a {kind} is below the one before")
        if kind == "pmf":
            sums = part.assign(sum=part.groupby(list(columns))["value"].transform("sum")).drop_duplicates(columns)
            off = sums[(sums["sum"] - 1).abs() > _SUM_TOLERANCE][[*columns, "sum"]]
            yield from at_rows("value_col_sum1", off, "probabilities don't sum to 1")


def _calendar_faults(frame: Any, round_: HubRound, round_id: str, calendar: RoundCalendar) -> Iterator[Refusal]:
    column = round_.end_column
    if not (calendar.step in ("day", "week") and column and "horizon" in frame and is_date(round_id)):
        return
    (day,) = days_in([round_id])
    rows = frame[frame["horizon"].str.fullmatch(r"-?[0-9]+") & (frame[column] != NA)]
    ends = rows["horizon"].map({text: day_text(calendar.end(day, int(text))) for text in rows["horizon"].unique()})
    if len(wrong := rows[rows[column] != ends]):
        message = f"horizon {wrong['horizon'].iloc[0]} ends on {ends[wrong.index[0]]}, and {column} says otherwise"
        yield from at_rows("horizon_timediff", wrong, message)


def _setting_faults(rows: Any, task: HubTask, hub: Hub, frame: Any) -> Iterator[Refusal]:
    """The rules that the hub's settings add."""
    for name in task.targets:
        settings, column = hub.settings.of(name), task.target_column
        own = rows[rows[column] == name] if column in rows else rows
        amounts = own[~own["output_type"].isin(["pmf", "cdf"])]
        if settings.whole_numbers:
            yield from at_rows("whole_numbers", amounts[amounts["value"] % 1 > 0], "a value is not a whole number")
        above = amounts[amounts["value"] > settings.maximum]
        yield from at_rows("maximum", above, f"a value is above {settings.maximum:g}")
        if settings.below_population and "location" in own:
            too_many = amounts[amounts["value"] >= amounts["location"].map(hub.locations.populations).astype(float)]
            yield from at_rows("counts_lt_popn", too_many, "a value is not below the place's population")
        if not settings.samples:
            yield from at_rows("samples", own[own["output_type"] == "sample"], f"'{name}' takes no samples")
        if settings.change and "horizon" in own:
            undefined = own[~own["horizon"].isin(list(settings.change.stable))]
            yield from at_rows("change_horizons", undefined, "this horizon has no categories")
        if settings.required:
            keys = [key for key in ("location", "horizon") if key in frame]
            given = set(own.loc[own["output_type"] == "quantile", keys].itertuples(index=False, name=None))
            asked = frame[keys].drop_duplicates()
            lacking = asked[[pair not in given for pair in asked.itertuples(index=False, name=None)]]
            yield from at_rows("required_target", lacking, f"it requires quantiles of '{name}' beside any forecast")
