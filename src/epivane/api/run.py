"""epivane.run"""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import epivane
from epivane.api.answers import Fit, Fits
from epivane.api.base import Answer, warn
from epivane.api.guard import guard
from epivane.api.keywords import arguments_of, takes
from epivane.api.report import ReportFlags, write_pages
from epivane.errors import EpivaneError, EpivaneWarning, warning_code
from epivane.files import write_bytes, write_text
from epivane.flags import File, Flag, flags_of, sources_of
from epivane.output.text.blocks import Block, Lines
from epivane.readers.options import DataOptions
from epivane.units import USUAL_DAYS, days_of

if TYPE_CHECKING:
    from epivane.routine.job_file import SavedJob

_FIT = "fit.nc"
Run = tuple[Path, dict[str, Any]]  # a folder, and its record


@takes()
def run(
    job: File | None = None,
    *,
    now: Annotated[
        Any, Flag("Use the data as they stood on this day, from stacked releases or dated reports.", "DATE")
    ] = None,
    force: Annotated[bool, Flag("Run even if nothing has changed.")] = False,
) -> Answer:
    """Repeat the job that `save_job` wrote, unless its model, data and flags are as they were in the last run.

    The answer says whether it `ran`, in which `folder`, and under `attention` why a person should look.
    """
    from epivane.routine.job_file import JOB_FILE, read_job
    from epivane.routine.run_folders import earlier_runs, finish, runs_folder, unfinished_folder

    path = Path(JOB_FILE if job is None else job)
    path = path / JOB_FILE if path.is_dir() else path
    commands = {name: partial(_signature, name) for name in epivane._FITTING_COMMANDS}
    saved, runs = read_job(path, commands), runs_folder(path)
    saved.flags.update({} if now is None else {"now": now})
    earlier = [(folder.absolute(), record) for folder, record in earlier_runs(runs)]
    with chdir(path.parent):
        digest, stale = _digest(saved)
    if earlier and earlier[0][1].get("digest") == digest and not force:
        folder, idle = runs / earlier[0][0].name, {"converged": True, "attention": stale, "warnings": stale}
        return _answer(False, folder, idle, [Lines([f"Nothing has changed since the run in {folder}."])])
    with unfinished_folder(runs.absolute()) as folder:
        write_bytes(folder / JOB_FILE, path.read_bytes())
        with chdir(path.parent), warnings.catch_warnings(action="ignore", category=EpivaneWarning):
            record, blocks = _run_in(folder, saved, earlier)
        record |= {"number": earlier[0][1]["number"] + 1 if earlier else 1, "digest": digest}
        folder = runs / finish(folder, record).name
    files = ", ".join(sorted(file.name for file in folder.iterdir()))
    opening: list[Block] = [Lines([f"This run is in {folder}: {files}."]), Lines(record["attention"], "Worth a look")]
    return _answer(True, folder, record, [*opening, *blocks])


def _answer(ran: bool, folder: Path, record: Mapping[str, Any], blocks: list[Block]) -> Answer:
    warn(record["warnings"], depth=3)
    kept = {key: value for key, value in record.items() if key not in ("number", "digest")}
    return Answer({"ran": ran, "folder": os.fspath(folder), "notes": [], **kept}, blocks)


def _signature(command: str) -> tuple[list[str], dict[str, Flag]]:
    function = getattr(epivane, command)
    return list(arguments_of(function)), flags_of(function, omit=["save_job"])


def _digest(job: "SavedJob") -> tuple[str, list[str]]:
    """Of the job's values and of every file and address that it reads; and warnings of downloads that failed."""
    from epivane.readers.formats.detection import downloaded_sheets
    from epivane.readers.formats.sources import fetch, is_url

    flags = flags_of(getattr(epivane, job.command))
    values = {name: x for name, x in (job.arguments | job.flags).items() if name not in flags or not flags[name].writes}
    digest, stale = hashlib.sha256(json.dumps([job.command, values], sort_keys=True, default=str).encode()), []
    for file in sorted({source.path for source in guard(flags, values) if os.path.isfile(source.path)}):
        with open(file, "rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    words = (str(word) for x in values.values() for word in (x.values() if isinstance(x, dict) else sources_of(x)))
    options = DataOptions.of(**{name: x for name, x in job.flags.items() if name in flags_of(DataOptions)})
    for url in (word for word in words if is_url(word)):
        fetched, _ = fetch(url, lambda content: (content, downloaded_sheets(content, options)))
        digest.update(hashlib.sha256(fetched.data).digest())
        stale += fetched.warnings
    return digest.hexdigest(), stale


def _run_in(folder: Path, job: "SavedJob", earlier: list[Run]) -> tuple[dict[str, Any], list[Block]]:
    """Every output goes into the folder, so that no run replaces another's."""
    function, parameters = getattr(epivane, job.command), arguments_of(getattr(epivane, job.command))
    declared = flags_of(function)
    flags = {name: folder / Path(x).name if declared[name].writes else x for name, x in job.flags.items()}
    arguments = {parameters[name]: value for name, value in job.arguments.items()}
    if job.command == "fit" and "by" not in flags:
        return _fit_and_brief(folder, job.arguments, flags, earlier)
    is_plain = set(flags) - {"format"} <= set(flags_of(epivane.fit)) - {"by", "out"}
    if job.command == "forecast" and is_plain and len(models := sources_of(job.arguments["model"])) == 1:
        length = {} if flags.keys() & {"days", "for_", "until"} else {"days": USUAL_DAYS}
        flags = {name: value for name, value in flags.items() if name != "format"} | length
        return _fit_and_brief(folder, job.arguments | {"model": models[0]}, flags, earlier)
    flags |= {"report": folder / "report.html"} if "report" in declared and "report" not in flags else {}
    flags |= {"out": folder / "fits"} if job.command == "fit" and "out" not in flags else {}
    result = function(**arguments, **flags)
    answer = result.summary() if isinstance(result, Fits) else result
    return _record(folder, answer, earlier), answer._blocks


def _record(folder: Path, answer: Answer, earlier: list[Run]) -> dict[str, Any]:
    """Saves a command's document. Any warning that the last run didn't have is worth a look."""
    from epivane.diagnostics.cautions import plain_warning

    write_text(folder / "result.json", json.dumps(answer.to_dict(), allow_nan=False) + "\n")
    known = {warning_code(text) for _, record in earlier[:1] for text in record.get("warnings", ())}
    new = [f"There is a new warning. {plain_warning(x)}" for x in answer["warnings"] if warning_code(x) not in known]
    attention = [doubt["message"] for doubt in answer.get("doubts", ())] + new
    attention += [] if answer["converged"] else ["The fit did not converge."]
    return {
        "converged": answer["converged"],
        "attention": list(dict.fromkeys(attention)),
        "warnings": answer["warnings"],
    }


def _fit_and_brief(
    folder: Path, arguments: dict[str, Any], flags: dict[str, Any], earlier: list[Run]
) -> tuple[dict[str, Any], list[Block]]:
    from epivane.output.text.answers import answer_table
    from epivane.output.text.changes import change_sentences

    asked = ReportFlags.take(flags := flags | {"days": days_of(flags.get("days"), flags.get("for_"))})
    kept = {name: value for name, value in flags.items() if name not in ("out", "report", "for_")}
    fit = epivane.fit(**arguments, out=folder / _FIT, **kept)
    assert isinstance(fit, Fit)
    record, notes = _record(folder, fit.summary(), earlier), []
    last = next((path / _FIT for path, past in earlier if past.get("converged") and (path / _FIT).is_file()), None)
    pages = {folder / "brief.html": True, folder / "report.html": False}
    try:
        forecast, changes = write_pages(fit, asked, last, pages)
    except EpivaneError as error:
        if last is None:
            raise
        forecast, changes = write_pages(fit, asked, None, pages)  # if this fails too, the earlier fit was not at fault
        notes.append(f"This run can't be compared with the one in {last.parent.name}. {error}")
    write_text(folder / "forecast.json", json.dumps(forecast, allow_nan=False) + "\n")
    if changes is not None:
        write_text(folder / "changes.json", json.dumps(changes, allow_nan=False) + "\n")
    reasons = [*record["attention"], *notes, *(changes["attention"] if changes else ())]
    record |= {"attention": list(dict.fromkeys(reasons)), "answers": forecast["answers"]}
    is_sound = fit.converged and not fit.summary()["doubts"]
    blocks: list[Block] = [answer_table(forecast), Lines(change_sentences(changes) if changes else [], "What changed")]
    return record, blocks if is_sound else []
