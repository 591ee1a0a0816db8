"""epivane.hub.check and epivane.hub.submit"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from epivane.api.answers import load_fit, named_posteriors
from epivane.api.base import Answer, batch_warnings, warn
from epivane.api.keywords import BATCH_GROUPS, runner_of, takes
from epivane.api.paths import require_own_table, require_page_file
from epivane.batch.options import ReleaseOptions
from epivane.errors import EpivaneError, warning
from epivane.evaluate.options import EnsembleOptions
from epivane.files import make_folder, require_writable, write_text
from epivane.fitting.settings import ModelSource
from epivane.flags import RUN_DAY_LIMITS, File, Flag, several, sources_of
from epivane.forecasting.options import Inputs, ProjectionOptions
from epivane.hubs.options import ALL, RuleOptions, SubmissionOptions
from epivane.output.text.hub import check_blocks, submission_blocks
from epivane.units import USUAL_DAYS

if TYPE_CHECKING:
    from epivane.batch.members import Members
    from epivane.hubs.clone import Clone
    from epivane.hubs.submission import Submission


@takes(RuleOptions)
def check(file: File, **options: Any) -> Answer:
    """Apply the hubverse's checks to a submission. `valid` is the verdict, and `faults` the reasons.

    In a clone of a hub, the rules are the clone's, and the file's name, place and metadata are checked too.
    """
    from epivane.hubs.clone import Clone
    from epivane.hubs.hubverse import Hub
    from epivane.hubs.submission_files import file_faults

    flags, clone = RuleOptions.take(options), Clone.holding(file)
    if options:
        raise TypeError(f"check() got an unexpected keyword argument '{next(iter(options))}'")
    if (tasks := flags.tasks or (clone.tasks if clone else None)) is None:
        raise EpivaneError(f"{file} is not in the model-output folder of a hub. Give the hub's rules: --tasks FILE.")
    rules = Hub.of(replace(flags, tasks=tasks))
    faults, rows = file_faults(file, rules)
    unchecked = [] if clone else ["its name, place and metadata, since it is not in a clone of the hub"]
    if not rules.settings.name:
        unchecked.append("rules that only the hub's README states, since there is no --hub-settings")
    elif rules.locations_file is None and any(x.below_population for x in rules.settings.targets.values()):
        unchecked.append("that counts are below the population, since there is no --populations")
    document = {
        "file": str(file),
        "valid": not faults,
        "rows": rows,
        "faults": [fault._asdict() for fault in faults],
        "not_checked": [*unchecked, "the deadline"],
        "warnings": rules.warnings(),
    }
    warn(rules.warnings())
    return Answer(document, check_blocks(document))


@takes(SubmissionOptions, EnsembleOptions, ReleaseOptions, *BATCH_GROUPS, outputs=ALL)
def submit(
    clone: File,
    model: ModelSource | Iterable[ModelSource],
    data: Any = None,
    *,
    model_id: Annotated[str | None, Flag("Your team's and model's names at the hub. Required.", "TEAM-MODEL")] = None,
    format: Annotated[str, Flag("{choices}.", "NAME", choices=("csv", "parquet"))] = "csv",
    report: Annotated[
        File | None,
        Flag(
            "The page to look over. Default: ROUND-TEAM-MODEL.html.", "FILE", writes=True, check_name=require_page_file
        ),
    ] = None,
    days: Annotated[int, Flag("Days past the data, if not every horizon.", "N", limits=RUN_DAY_LIMITS)] = USUAL_DAYS,
    inputs: Inputs = None,
    **options: Any,
) -> Answer:
    """Fit models to the latest data in a clone of a hub, and write the round's file there, with a page to look over.

    Nothing is sent. Other targets in the round's file are kept. With `data`, those are fitted in place of the hub's.
    """
    from epivane.batch.members import fitted_members
    from epivane.hubs.clone import Clone
    from epivane.hubs.clone_inputs import clone_inputs
    from epivane.hubs.from_fits import RoundFits, require_answerable
    from epivane.hubs.hubverse import Hub
    from epivane.hubs.output_files import ROUND
    from epivane.hubs.submission_files import round_files

    folder, flags, ensemble = Clone.at(clone), SubmissionOptions.take(options), EnsembleOptions.take(options)
    rules, models = Hub.of(replace(flags, tasks=flags.tasks or folder.tasks)), several(model)
    rules, data, options, notes = clone_inputs(folder, rules, models, sources_of(data), options, flags.reference_date)
    out = folder.output_file(_registered(folder, model_id), ROUND, format)

    def prepare(source: Any, reference: Any) -> None:
        if (day := require_answerable(rules, source, reference)) is not None:
            round_files(out, [day], True, rules.rules)

    with runner_of(options) as runner:
        members = fitted_members(models, data, options, flags.reference_date, runner, rules.calendar, prepare)
    fits = RoundFits(
        list(members.files),
        lambda place: named_posteriors(map(load_fit, members.files[place])),
        members.history,
        days,
        ProjectionOptions(inputs=inputs),
        ensemble,
    )
    submission = fits.submission(rules, members.reference or flags.reference_date, out)
    answer = _write(submission, members, out, report, notes)
    warn(batch_warnings(answer))
    return answer


def _registered(clone: "Clone", model_id: str | None) -> str:
    """The model's id, once its metadata pass. A model that has none gets a file to fill in."""
    from epivane.hubs.faults import require_none
    from epivane.hubs.output_files import MODEL_ID

    if model_id is None or not re.fullmatch(MODEL_ID, model_id):
        raise EpivaneError("Give --model-id TEAM-MODEL: two names of letters, digits and _, joined by a hyphen.")
    if path := clone.write_metadata_template(model_id):
        raise EpivaneError(
            f"The hub has no metadata for {model_id}, so {path} was begun. Fill it in, and run this again."
        )
    require_none(list(clone.metadata_faults(model_id)), f"The hub would refuse the metadata of {model_id}")
    return model_id


def _write(submission: "Submission", members: "Members", out: Path, report: File | None, notes: list[str]) -> Answer:
    from epivane.hubs.overview import submission_overview
    from epivane.hubs.submission_files import round_files, write_submission
    from epivane.output.submission_page import submission_page

    (path,) = round_files(out, submission.rounds, True, submission.hub.rules)
    require_own_table(path)
    require_writable(report := path.with_suffix(".html").name if report is None else report)
    assert members.source is not None and members.fitted is not None
    caveat = next(iter(members.source.models.values())).caveat
    warnings = [*members.warnings, *submission.further_warnings(members.warnings)]
    document = {
        "file": str(path),
        "report": str(report),
        "release": members.release and members.source.releases[members.release],
        **submission_overview(submission),
        "notes": [*notes, *(f"Kept '{target}' from the round's earlier file." for target in submission.kept)],
        **members.fitted.document(caveat, []),
        "warnings": [*warnings, *([warning("data-caveat", caveat)] if caveat else [])],
    }
    page = submission_page(document, submission).html()
    make_folder(path.parent, "Check the clone's permissions.")
    write_submission(submission, out)
    write_text(report, page)
    return Answer(document, submission_blocks(document))


class hub:
    """The two commands for forecast hubs: `epivane.hub.check` and `epivane.hub.submit`."""

    check, submit = staticmethod(check), staticmethod(submit)
