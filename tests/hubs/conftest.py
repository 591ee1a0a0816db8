import json
import shutil

import pytest
from weekly import SAMPLES


@pytest.fixture
def rules():
    """The sample hub's tasks.json: a weekly count, its change, and its peak's height and week."""
    return json.loads((SAMPLES / "hub/hub-config/tasks.json").read_text())


@pytest.fixture
def clone(folder):
    return shutil.copytree(SAMPLES / "hub", folder / "hub")


@pytest.fixture
def whole(clone):
    """The flags of a submission of everything to the sample hub."""
    tasks = clone / "hub-config/tasks.json"
    return {"tasks": tasks, "hub_settings": "weekly-hub.toml", "target": "wk inc hosp", "outputs": "all"}
