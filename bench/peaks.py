"""A model's categories of change and its peaks over FluSight's 2023-24 season, with today's thresholds.

python -m bench.peaks MODEL [FLAG ...]     further flags go to 'epivane backtest', such as --window 63

The categories' baseline is the submitted FluSight-baseline, turned into categories. The peaks' baseline is the same
random walk, run on to the season's end after the weeks reported. Outcomes are worked out here, not by epivane.
"""

import json
import sys
import tomllib

import numpy as np
import pandas as pd

from bench.flusight import DATA, read
from bench.paths import ROOT, SHARED
from epivane.cli.app import run
from epivane.evaluate.scores import HUB_LEVELS
from epivane.hubs.settings import ready_made

OUT, TASKS = ROOT / "build" / "peaks.parquet", ROOT / "build" / "peaks-tasks.json"
WEEKS = [str(day.date()) for day in pd.date_range("2023-10-14", "2024-04-27", freq="7D")]
CHANGE, HEIGHT, WEEK = "wk flu hosp rate change", "peak inc flu hosp", "peak week inc flu hosp"
RULE = tomllib.loads(ready_made()["flusight"].read_text())["targets"][CHANGE]["change"]
LEVELS, PATHS = np.array(HUB_LEVELS), 4000
LEAST_LOG_SCORE = -10  # as in FluSight's earlier challenges


def backtest(model, flags):
    """Under today's rules, with that season's weeks for the peak."""
    rules = json.loads((SHARED / "data" / "hubs" / "flusight.json").read_text())
    for task in rules["rounds"][0]["model_tasks"]:
        if task["target_metadata"][0]["target_id"] == WEEK:
            task["output_type"]["pmf"]["output_type_id"]["required"] = WEEKS
    OUT.parent.mkdir(exist_ok=True)
    TASKS.write_text(json.dumps(rules))
    words = ["backtest", model, DATA / "vintages.csv.gz", "--as-of", "reference_date", "--exclude", "US"]
    words += ["--table", f"people={DATA / 'locations.csv'}:population", "--truth", DATA / "truth.csv.gz"]
    words += ["--tasks", TASKS, "--hub-settings", "flusight", "--populations", DATA / "locations.csv"]
    words += ["--target", "wk inc flu hosp", "--outputs", "change,peak", "--out", OUT]
    return run([str(word) for word in (*words, *flags)])


def category_shares(change, population, horizon):
    size, rate = np.abs(change), np.abs(change) * RULE["per"] / population
    moved = (size >= RULE["stable_count"]) & (rate >= RULE["stable"][str(horizon)])
    steps = moved * (1 + (rate >= RULE["large"][str(horizon)])) * np.sign(change)
    return np.array([np.mean(steps == step) for step in range(-2, 3)])


def highest_shares(paths):
    """Of (draws, weeks). Tied weeks share a draw."""
    highest = paths == paths.max(1, keepdims=True)
    return (highest / highest.sum(1, keepdims=True)).mean(0)


def ordinal_scores(chances, outcome):
    """The ranked probability score, and the log score. `outcome` marks each category that is right."""
    rps = np.sum((np.cumsum(chances) - np.cumsum(outcome)) ** 2)
    return {"RPS": rps, "log score": np.log(max(chances[outcome > 0].sum(), np.exp(LEAST_LOG_SCORE)))}


def height_scores(quantiles, outcome):
    error, at = np.log1p(outcome) - np.log1p(quantiles), dict(zip(HUB_LEVELS, quantiles, strict=True))
    wis = 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean()
    return {"WIS on logs": wis, "in 50%": at[0.25] <= outcome <= at[0.75], "in 95%": at[0.025] <= outcome <= at[0.975]}


def random_walks(history, rng):
    """The season's reported weeks, and then steps of the series' past changes with either sign, never below 0."""
    changes, paths = history.diff().dropna().to_numpy(), np.tile(history.reindex(WEEKS).to_numpy(float), (PATHS, 1))
    level = np.full(PATHS, history.iloc[-1])
    for week in np.flatnonzero(np.array(WEEKS) > history.index[-1]):
        paths[:, week] = level = np.maximum(level + rng.choice([*changes, *-changes], PATHS), 0)
    return paths


def change_rows(ours, truth, releases):
    people = read(DATA / "locations.csv").set_index("location")["population"]
    teams = read(DATA / "forecasts.csv.gz").set_index(["model", "reference_date", "location", "horizon"]).sort_index()
    grid = (np.arange(PATHS) + 0.5) / PATHS
    for (day, place, horizon, end), rows in ours.groupby(["reference_date", "location", "horizon", "target_end_date"]):
        if end > WEEKS[-1] or (place, day) == ("25", "2023-12-09"):  # the forecasts that CDC left unscored
            continue
        before, horizon = str(np.datetime64(day) - 7), int(horizon)
        outcome = category_shares(np.array([truth[place, end] - truth[place, before]]), people[place], horizon)
        chances = {"model": rows.set_index("output_type_id")["value"][RULE["categories"]].to_numpy()}
        for name in ("baseline", "ensemble"):
            draws = np.interp(grid, LEVELS, teams.loc[f"FluSight-{name}", day, place, horizon]).round()
            chances[name] = category_shares(draws - releases[day, place].iloc[-1], people[place], horizon)
        yield from ({"forecast": name, **ordinal_scores(x, outcome)} for name, x in chances.items())


def peak_rows(ours, truth, releases):
    rng = np.random.default_rng(0)
    for (day, place), rows in ours.groupby(["reference_date", "location"]):
        season, paths = truth[place][WEEKS].to_numpy(), random_walks(releases[day, place], rng)
        outcome, values = highest_shares(season[None]), rows.set_index(["target", "output_type_id"])["value"]
        forecasts = {
            "model": (values[HEIGHT].to_numpy(), values[WEEK][WEEKS].to_numpy()),
            "baseline": (np.quantile(paths.max(1), LEVELS), highest_shares(paths)),
        }
        ahead = (np.datetime64(WEEKS[season.argmax()]) - np.datetime64(day)).astype(int) // 7
        when = "8 weeks or more before" if ahead >= 8 else "0 to 7 weeks before" if ahead >= 0 else "after the peak"
        for name, (height, week) in forecasts.items():
            yield {
                "when": when,
                "forecast": name,
                **height_scores(height, season.max()),
                **ordinal_scores(week, outcome),
            }


def means(scores, keys):
    groups = scores.groupby(keys)
    return groups.mean(numeric_only=True).assign(count=groups.size()).to_string(float_format="{:.3f}".format)


def report(submission):
    dates = dict.fromkeys(("reference_date", "target_end_date"), str)
    ours = submission.astype(dates).query("location != 'US' and reference_date <= @WEEKS[-1]")
    truth = read(DATA / "truth.csv.gz").set_index(["location", "date"])["value"].sort_index()
    vintages = read(DATA / "vintages.csv.gz").set_index("date").sort_index()
    releases = dict(iter(vintages.groupby(["reference_date", "location"])["value"]))
    changes = pd.DataFrame(change_rows(ours[ours["target"] == CHANGE], truth, releases))
    peaks = pd.DataFrame(peak_rows(ours[ours["target"].isin([HEIGHT, WEEK])], truth, releases))
    print("\nCategories of change", means(changes, "forecast"), sep="\n")
    print("\nThe peak's height (WIS, intervals) and week (RPS, log score)", means(peaks, "forecast"), sep="\n")
    print("", means(peaks, ["when", "forecast"]), sep="\n")


def main(words):
    if not words or not DATA.is_dir():
        sys.exit(f"{__doc__}\nEPIVANE_SHARED must name the folder that holds data/flusight.")
    if (status := backtest(words[0], words[1:])) in (0, 3):  # a round that did not converge is still forecast
        report(pd.read_parquet(OUT))
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
