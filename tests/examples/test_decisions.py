"""The examples that lead to a decision, on the real data."""

import re

import pytest

import epivane

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::epivane.EpivaneWarning")]


def test_new_yorks_second_brief_says_that_the_risk_has_fallen(shared, tmp_path):
    first, second = (x["result"] for x in epivane.example("nyc-beds", folder=tmp_path, data=shared / "data")["steps"])
    assert first["answers"][0]["probability"] > 0.6 and second["answers"][0]["probability"] < 0.2
    assert second["attention"] and not first["attention"]
    briefs = [path.read_text("utf-8") for path in sorted(tmp_path.glob("runs/*/brief.html"))]
    assert ["no earlier run" in brief for brief in briefs] == [True, False] and re.search("revis", briefs[1])


def test_vaccinating_belgiums_old_first_averts_more_deaths(shared, tmp_path):
    forecast = epivane.example("belgium-ages", folder=tmp_path, data=shared / "data")["steps"][-1]["result"]
    deaths = [x for x in forecast["averted"] if x["outcome"] == "deaths"]
    old, young = (deaths[0]["scenarios"][name] for name in ("old-first", "young-first"))
    assert len(deaths) > 2 and deaths[0]["label"] == ""  # for all, and then by age
    assert old["best"] > 0.95 and old["per"]["median"] > young["per"]["median"] > 0
