"""Making, showing, comparing and mending fits."""

import os
import shlex
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import epivane
from epivane.api.answers import Fit, load_fit
from epivane.errors import EpivaneError
from epivane.files import write_text
from epivane.language.edits import with_statements
from epivane.language.parser import read_model
from epivane.output.html.page import Notice, parts_html
from epivane.output.text.blocks import Lines, Table
from epivane.workbench.flags import keywords_of, merged
from epivane.workbench.folder import free_name, inside, is_inside, store
from epivane.workbench.model_file import model_text, with_plain_lines
from epivane.workbench.state import Inputs
from epivane.workbench.tasks.views import picture

_MAX_ROWS = 60  # of a table


@dataclass(frozen=True)
class FitView:
    summary: dict[str, Any]
    tables: str
    command: str
    origin: str


def opened(file: str) -> Fit:
    return _opened(file, os.path.getmtime(file) if inside(file).exists() else 0)


@lru_cache(maxsize=4)
def _opened(file: str, changed: float) -> Fit:
    return load_fit(file)


def fit(inputs: Inputs) -> str:
    """Returns the name of the new file."""
    result = epivane.fit(inputs.checked().model, inputs.data, **inputs.flags)
    result.save(out := free_name(inputs.model, ".nc"))
    return out


def _has_own_model(file: str) -> bool:
    """Whether the model's file still holds the fit's model."""
    job = opened(file)._posterior.job
    return is_inside(job.file) and os.path.isfile(job.file) and model_text(job.file) == with_plain_lines(job.text)


def fit_command(file: str) -> str:
    """It writes a new file, so that the fit is kept."""
    command = opened(file)._posterior.job.command if _has_own_model(file) else ("epivane", "refit", file)
    return shlex.join([*command, "--out", free_name(file)])


def fit_view(file: str) -> FitView:
    summary = opened(file).summary()
    estimates = takewhile(lambda block: not block.title.startswith("Finding"), summary._blocks[1:-1])
    blocks = [part for block in estimates for part in _shortened(block)]
    job = opened(file)._posterior.job
    sources = "; ".join(series.source for series in job.series.values())
    origin = f"{job.file}, fitted to {sources or 'its own figures'}."
    return FitView(summary.to_dict(), parts_html(blocks), fit_command(file), origin)


def _shortened(block: Table | Lines) -> list[Table | Lines]:
    if isinstance(block, Lines) or len(block.rows) <= _MAX_ROWS:
        return [block]
    note = f"These are the first {_MAX_ROWS} of {len(block.rows):,} rows. The workbook has them all."
    return [Table(block.header, block.rows[:_MAX_ROWS], block.title, block.left), Lines([note])]


def fit_plot(files: list[str], kind: str) -> str:
    fits = {file: opened(file) for file in files}
    return picture(epivane.plot(fits if len(fits) > 1 else fits[files[0]], kind))


def comparison(files: list[str]) -> str:
    answer = epivane.compare({file: opened(file) for file in files})
    return parts_html([*answer._blocks, *(Notice("Warning", [text]) for text in answer["warnings"])])


def inputs_of(file: str) -> Inputs:
    """What made a fit. If its model's file has changed since, the model that it holds is written beside it."""
    job = opened(file)._posterior.job
    data = list(takewhile(lambda word: not word.startswith("--"), job.command[3:]))
    if not job.command or not all(is_inside(name) and os.path.isfile(name) for name in data):
        raise EpivaneError(f"The data of {file} are not where they were. Choose a model and data, and fit them.")
    copy = Path(file).with_name(f"{Path(file).stem}-model.epi")
    model = job.file if _has_own_model(file) else store(copy, job.text.encode())
    return Inputs(model, data, keywords_of(job.command[3 + len(data) :])).checked()


def with_remedy(file: str, remedy: str) -> Inputs:
    """The inputs of a fit, with a finding's flags, or with its lines written into the model's file."""
    inputs, lines = inputs_of(file), remedy.splitlines()
    flags = keywords_of([word for line in lines if line.startswith("--") for word in shlex.split(line)])
    if statements := "\n".join(line for line in lines if not line.startswith("--")):
        read_model(text := with_statements(model_text(inputs.model), statements), inputs.model)
        write_text(inputs.model, text)
    return Inputs(inputs.model, inputs.data, merged(inputs.flags, flags))
