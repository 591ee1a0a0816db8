"""A model, data sources and flags, and the job that they describe."""

import datetime as dt
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from epivane.compiler.requests import requests
from epivane.errors import EpivaneError
from epivane.fitting.job import Job
from epivane.fitting.settings import Changes, ModelOptions, ModelSource, Settings
from epivane.flags import command_words, flags_of, sources_of, without_none, word_of
from epivane.language.model import Model
from epivane.language.parser import read_model
from epivane.language.source import read_text
from epivane.readers.columns.matching import NoValues
from epivane.readers.loading import Loader
from epivane.readers.options import DataOptions
from epivane.readers.tables import load_tables


@dataclass(frozen=True)
class JobSpec:
    """A job before its data are read. A batch of fits reads them in many ways."""

    text: str
    file: str
    sources: list[Any]
    options: DataOptions
    overrides: tuple[str, ...]
    sampling: dict[str, Any]  # the sampling flags that were given
    caveat: str = ""

    @classmethod
    def of(cls, model: ModelSource, data: Any, keywords: Mapping[str, Any]) -> Self:
        given = without_none(keywords)
        sampling = {name: given.pop(name) for name in flags_of(Settings) if name in given}
        changes = ModelOptions.take(given)
        overrides, caveat = overrides_of(changes.set), str(changes.caveat)
        return cls(*_model_text(model), sources_of(data), DataOptions.of(**given), overrides, sampling, caveat)

    def command(self) -> tuple[str, ...]:
        """The command line that repeats the fit."""
        words = command_words({"set": self.overrides, **self.sampling, "caveat": self.caveat})
        return ("epivane", "fit", self.file, *map(word_of, self.sources), *self.options.flags(), *words)

    def model(self) -> Model:
        return read_model(self.text, self.file, self.overrides)

    def job(self, inputs_suffice: bool = False) -> Job:
        """Check the model, and read the tables and the data that it asks for, which may be its inputs alone."""
        settings, model = Settings(**self.sampling), self.model()
        tables = load_tables(self.options, {table.name: table.axes for table in model.tables})
        wanted = requests(model, tables) if self.sources else []
        if self.sources and model.figures and not wanted:
            fix = "Leave out the data, or add a line such as 'observe cases ~ Poisson(onset)'."
            raise EpivaneError(f"{self.file} has no stream or input, so it would read nothing from the data. {fix}")
        loader = Loader(self.sources, self.options if self.sources else DataOptions())
        try:
            series = loader.series(wanted)
        except NoValues:
            inputs = [request for request in wanted if request.kind == "input"]
            if not (inputs_suffice and inputs and (series := loader.series(inputs))):
                raise
        command, accepted = self.command(), self.options.accept
        job = Job(self.text, self.file, self.overrides, series, tables, settings, {}, self.caveat, command, accepted)
        is_cut = bool(model.figures and self.options.setting("to", ""))
        return replace(job, is_cut=is_cut, left_out=loader.left_out(wanted, series))


def _model_text(model: ModelSource) -> tuple[str, str]:
    """A model's text, and what to call it in messages."""
    if not isinstance(model, str | os.PathLike):
        raise EpivaneError(f"The model must be a file's name or a model's text, not a {type(model).__name__}.")
    if isinstance(model, str) and ("\n" in model or "~" in model[1:] and not os.path.exists(model) and " " in model):
        return model, "model"
    return read_text(Path(model)), os.fspath(model)


def overrides_of(changes: Changes) -> tuple[str, ...]:
    """`{"beta": 2, "gamma": "~ Normal(0, 1)"}` as the words of `--set`."""
    if not isinstance(changes, Mapping):
        return (changes,) if isinstance(changes, str) else tuple(changes or ())
    texts = {name: f"{x:%Y-%m-%d}" if isinstance(x, dt.date) else str(x) for name, x in changes.items()}
    return tuple(f"{name}{' ' if text.lstrip().startswith('~') else '='}{text}" for name, text in texts.items())
