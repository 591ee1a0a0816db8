"""Mock clones of forecast hubs, and forecasts with chosen draws."""

import json
import shutil

import numpy as np
import pandas as pd

from epivane.batch.refit_dates import parse_day
from epivane.evaluate.round_draws import PlaceDraws
from epivane.forecasting.predictions import Cell, Prediction
from epivane.hubs.hubverse import Hub
from epivane.hubs.options import HubOptions
from epivane.hubs.submission import Submission

TEXT, SWITCH = {"type": "string"}, {"type": "boolean"}
PERSON = {"type": "object", "properties": {"name": TEXT, "email": TEXT}, "required": ["name", "email"]}
METADATA = {
    "team_name": "A team",
    "team_abbr": "team",
    "model_name": "A model",
    "model_abbr": "model",
    "model_contributors": [{"name": "A. Person", "email": "person@example.org"}],
    "methods": "Made up.",
    "designated_model": True,
}
SCHEMA = {
    "type": "object",
    "properties": dict.fromkeys(METADATA, TEXT)
    | {"model_contributors": {"type": "array", "items": PERSON}, "designated_model": SWITCH},
    "required": list(METADATA),
    "additionalProperties": False,
}


def day(date):
    return parse_day(date, "")


def saturdays(first, count):
    return [str(np.datetime64(first) + 7 * week) for week in range(count)]


def mock_clone(folder, tasks, formats=("csv", "parquet"), populations=None):
    """`tasks` is a file, or its content."""
    for name in ("hub-config", "model-output", "model-metadata", "target-data", "auxiliary-data"):
        (folder / name).mkdir(parents=True)
    if isinstance(tasks, dict):
        (folder / "hub-config/tasks.json").write_text(json.dumps(tasks))
    else:
        shutil.copyfile(tasks, folder / "hub-config/tasks.json")
    (folder / "hub-config/admin.json").write_text(json.dumps({"file_format": list(formats)}))
    (folder / "hub-config/model-metadata-schema.json").write_text(json.dumps(SCHEMA))
    (folder / "model-metadata/team-model.yml").write_text(json.dumps(METADATA))
    if populations:
        table = pd.DataFrame(populations.items(), columns=["location", "population"])
        table.to_csv(folder / "auxiliary-data/locations.csv", index=False)
    return folder


def place_draws(
    place, draws, reported=None, data_end="2024-12-07", days=7, discrete=True, stream="admissions", labels=()
):
    """`draws` and `reported` are by the date on which a row ends."""

    def cell(date):
        return Cell(stream, labels, day(date) - days + 1, day(date))

    count = len(draws)
    values = np.array(list(draws.values()), float)
    prediction = Prediction([*map(cell, draws)], values, np.full(count, discrete), np.full(count, np.nan))
    outcomes = {cell(date): float(value) for date, value in (reported or {}).items()}
    cadence = "week" if days == 7 else "day"
    return PlaceDraws(place, prediction, outcomes, {stream: cadence}, [stream], {stream: day(data_end)})


def submitted(places, round_="2024-12-14", **flags):
    """The submission of these places, and its table."""
    streams = list(dict.fromkeys(stream for place in places for stream in place.cadences))
    submission = Submission(Hub.of(HubOptions(**flags)), streams)
    submission.add(day(round_), places)
    table = submission.table()
    return submission, pd.DataFrame(table.rows, columns=table.header)
