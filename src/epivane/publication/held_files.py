"""The model and data that a saved fit holds: as files, and as a job with other flags."""

import os
import shlex
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from epivane.errors import EpivaneError, warning
from epivane.files import make_folder, write_text
from epivane.fitting.fit import Posterior
from epivane.fitting.job import Job
from epivane.fitting.job_spec import JobSpec, overrides_of
from epivane.fitting.settings import ModelOptions, Settings
from epivane.flags import command_words, flag_of, flags_of, without_none
from epivane.forecasting.data_file import data_file
from epivane.readers.csv_output import rows_text
from epivane.readers.options import DataOptions
from epivane.readers.series import Table

_MODEL, _DATA = "model.epi", "data.csv"
_FOR_HELD_ROWS = ("from_", "to", "drop_last", "period", "now", "table", "labels", "accept")


class HeldFiles(NamedTuple):
    texts: dict[str, str]  # by the name of each file
    options: DataOptions  # with which they are read back
    warnings: list[str]


def held_files(posterior: Posterior) -> HeldFiles:
    job, warnings = posterior.job, []
    texts, options = {_MODEL: job.text}, DataOptions()
    if job.series:
        file = data_file(posterior.problem, job)
        texts, options, warnings = texts | {_DATA: file.text}, file.options, list(file.warnings)
    if any(series.reports is not None for series in job.series.values()):
        cause = f"The fit learned its reporting delay from dated reports, and {_DATA} has only the latest totals"
        warnings.append(warning("reports-not-kept", f"{cause}. To repeat it, use 'epivane refit' on the fit itself."))
    texts |= {f"table-{name}.csv": _table_text(table) for name, table in job.tables.items()}
    return HeldFiles(texts, replace(options, table=tuple((name, f"table-{name}.csv") for name in job.tables)), warnings)


def _table_text(table: Table) -> str:
    values = table.values.reshape(len(table.labels[0]), -1).tolist()
    header = ["label", *(table.labels[1] if len(table.labels) > 1 else ["value"])]
    return rows_text([header, *([label, *row] for label, row in zip(table.labels[0], values, strict=True))])


def write_held_files(posterior: Posterior, folder: Path) -> dict[str, Any]:
    """No file is replaced. The command that fits them is to be run in the folder."""
    held, job = held_files(posterior), posterior.job
    paths = {folder / name: text for name, text in held.texts.items()}
    if taken := [path for path, text in paths.items() if path.is_file() and path.read_bytes() != text.encode()]:
        raise EpivaneError(f"{taken[0]} exists already, and is left as it is. Give another folder.")
    make_folder(folder)
    for path, text in paths.items():
        write_text(path, text)
    sampling = {name: x for name, x in asdict(job.settings).items() if x != getattr(Settings(), name)}
    flags = command_words({"set": job.overrides, **sampling, "caveat": job.caveat, "accept": job.accepted})
    command = shlex.join(["epivane", "fit", _MODEL, *[_DATA] * bool(job.series), *held.options.flags(), *flags])
    return {"folder": os.fspath(folder), "files": list(held.texts), "command": command, "warnings": held.warnings}


def changed_job(posterior: Posterior, keywords: Mapping[str, Any]) -> Job:
    """The fit's own job, with these flags in place of its own. Each `set` is added to its earlier ones."""
    job, given = posterior.job, without_none(keywords)
    settings = replace(job.settings, **{name: given.pop(name) for name in flags_of(Settings) if name in given})
    overrides, caveat = (*job.overrides, *overrides_of(given.pop("set", None))), str(given.pop("caveat", job.caveat))
    options = DataOptions.of(**given)
    repeated = {
        name: x for name, x in without_none(keywords).items() if name in flags_of(Settings) | flags_of(ModelOptions)
    }
    words = [*command_words(repeated | {"set": overrides[len(job.overrides) :]}), *options.flags()]
    job = replace(job, settings=settings, overrides=overrides, caveat=caveat, accepted=(*job.accepted, *options.accept))
    job = replace(job, command=(*job.command, *words) if job.command else ())
    return _read_again(posterior, job, options, given) if given.keys() - {"accept"} else job


def _read_again(posterior: Posterior, job: Job, options: DataOptions, given: Mapping[str, Any]) -> Job:
    """The held rows are written out, and read as any file is. `--drop-last` then counts from their end."""
    old, held = posterior.job, held_files(posterior)
    fix = f"Fit the original file instead: {shlex.join(old.command or ('epivane', 'fit', 'MODEL', 'DATA'))}"
    if stray := [flag_of(name) for name in given if name not in _FOR_HELD_ROWS]:
        raise EpivaneError(f"{stray[0]} is about the original file, and a fit holds only the rows read from it. {fix}")
    if held.warnings:
        cause = held.warnings[0].rpartition(". ")[0]
        raise EpivaneError(f"This fit's rows can't be read with other flags. {cause}. {fix}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in held.texts.items():
            write_text(Path(folder, name), text)
        files = {name: os.path.join(folder, file) for name, file in held.options.table} | dict(options.table)
        kept: dict[str, Any] = {
            name: getattr(options, name) or getattr(held.options, name) for name in ("period", "now")
        }
        reading, sources = (
            replace(options, table=tuple(files.items()), **kept),
            [Path(folder, _DATA)] * bool(job.series),
        )
        read = JobSpec(job.text, job.file, sources, reading, job.overrides, {}).job()
    is_same = all(len(rows.last) == len(old.series[name].last) for name, rows in read.series.items())
    if is_same and (options.to or options.from_):
        raise EpivaneError(f"--from and --to leave this fit's rows as they are, and it holds no others. {fix}")
    series = {
        name: replace(x, source=old.series[name].source, lines=None, notes=(*old.series[name].notes, *x.notes[1:]))
        for name, x in read.series.items()
    }
    tables = {
        name: x if name in dict(options.table) else replace(x, source=old.tables[name].source)
        for name, x in read.tables.items()
    }
    left_out, is_cut = read.left_out or old.left_out, job.is_cut or read.is_cut
    return replace(job, series=series, tables=tables, left_out=left_out, is_cut=is_cut)
