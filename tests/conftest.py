import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["weekly"]

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
os.environ.setdefault("EPIVANE_CACHE", str(ROOT / "build" / "test-cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, models and reference posteriors, which can't be redistributed."""
    folder = Path(os.environ.get("EPIVANE_SHARED", ROOT.parent / "shared"))
    if not (folder / "reference").is_dir():
        reason = "needs the real data: set EPIVANE_SHARED to their folder"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder.resolve()


@pytest.fixture
def checked(monkeypatch):
    """Machine code checks its bounds, and its scratch memory starts as NaN."""
    monkeypatch.setattr("epivane.native.runtime.checking", True)


@pytest.fixture(scope="module")
def browser():
    from bench.browser import chromium, chromium_program

    if chromium_program() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on the PATH")
    with chromium() as opened:
        yield opened
