"""The hubverse's checks of samples. A sample is the rows that share an output_type_id."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from epivane.errors import listed
from epivane.hubs.faults import Refusal, at_rows
from epivane.hubs.rules import HubRound, HubTask, OutputRule

_ID = "output_type_id"


def sample_faults(by_task: Mapping[HubTask, Any], round_: HubRound) -> Iterator[Refusal]:
    samples = {task: rows[rows["output_type"] == "sample"] for task, rows in by_task.items()}
    samples = {task: rows for task, rows in samples.items() if len(rows) and not task.outputs["sample"].ids}
    tasks_with = Counter(name for rows in samples.values() for name in rows[_ID].unique())
    if shared := [name for name, count in tasks_with.items() if count > 1]:
        yield Refusal("spl_mt_unique", f"the sample ids {listed(shared, 3)} are used in more than one group of targets")
        return
    columns, counts = [column for column in round_.columns if column not in round_.derived], set[int]()
    for task, rows in samples.items():
        yield from _id_faults(rows, task.outputs["sample"])
        yield from _structure_faults(rows, task.outputs["sample"], columns, counts)
    if len(counts) > 1:
        yield Refusal(
            "spl_n", f"every forecast needs the same number of samples, and they have {listed(sorted(counts))}"
        )


def _id_faults(rows: Any, rule: OutputRule) -> Iterator[Refusal]:
    if rule.numbered:
        yield from at_rows("valid_vals", rows[~rows[_ID].str.fullmatch(r"-?[0-9]+")], "a sample's id is not an integer")
    elif rule.id_length:
        too_long = rows[rows[_ID].str.len() > rule.id_length]
        yield from at_rows("valid_vals", too_long, f"a sample's id has over {rule.id_length} characters")


def _structure_faults(rows: Any, rule: OutputRule, columns: list[str], counts: set[int]) -> Iterator[Refusal]:
    """The compound task ids are those that have one value throughout a sample. Adds to the `counts` of samples."""
    is_single = rows.groupby(_ID)[columns].nunique() == 1
    if mixed := [column for column in columns if is_single[column].nunique() > 1]:
        cause = f"some samples span several values of {listed(mixed)}, and others have one"
        yield Refusal("spl_compound_taskid_set", cause)
        return
    compound = [column for column in columns if is_single[column].all()]
    finer = [x for x in compound if rule.compound is not None and x not in rule.compound and rows[x].nunique() > 1]
    if finer:
        yield Refusal("spl_compound_taskid_set", f"each sample must span every submitted {listed(finer)} under one id")
        return
    if spanned := [column for column in columns if column not in compound]:
        cells = rows.assign(cell=rows.groupby(spanned).ngroup())
        partial = cells.groupby(_ID)["cell"].transform("nunique") < cells["cell"].nunique()
        message = f"a sample lacks a value of {listed(spanned)} that others have"
        yield from at_rows("spl_non_compound_tid", rows[partial].drop_duplicates(_ID)[[*compound, _ID]], message)
    numbers = rows.groupby(compound or "output_type")[_ID].transform("nunique")
    fewest, most = rule.samples
    sets = rows.assign(samples=numbers)[[*compound, "samples"]].drop_duplicates()
    wanted = f"exactly {most}" if fewest == most else f"{fewest} to {most}"
    yield from at_rows("spl_n", sets[~sets["samples"].between(fewest, most)], f"it takes {wanted} samples")
    counts.update(sets["samples"][sets["samples"].between(fewest, most)].tolist())
