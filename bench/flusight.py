"""The flu-forecast example over CDC's 2023-24 FluSight season, scored beside the teams' own forecasts.

python -m bench.flusight [FLAG ...]     further flags go to 'epivane backtest', such as --round 2024-01-06
"""

import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import epivane
from bench.paths import ROOT, SHARED
from epivane.cli.app import run

DATA = SHARED / "data" / "flusight"
MODEL = Path(epivane.__file__).parent / "examples" / "flu-forecast" / "flu-forecast.epi"
OUT = ROOT / "build" / "flusight.csv"
BASELINE = "FluSight-baseline"
KEYS = ["reference_date", "location", "horizon"]
TARGETS = {"relative WIS": (0, 0.8), "on logs": (0, 0.8), "50% cover": (0.42, 0.58), "95% cover": (0.9, 0.98)}


def command():
    """The backtest's own table uses a baseline that it computes; the leaderboard uses the one that CDC submitted."""
    words = [MODEL, DATA / "vintages.csv.gz", "--as-of", "reference_date", "--window", 63]
    words += ["--table", f"people={DATA / 'locations.csv'}:population", "--truth", DATA / "truth.csv.gz"]
    words += ["--exclude", "US", "--exclude", "25@2023-12-09", "--tasks", DATA / "tasks.json", "--out", OUT]
    return words


def backtest(words):
    words = ["backtest", *map(str, words)]
    print(shlex.join(["epivane", *words]), file=sys.stderr)
    status = run(words)
    if status not in (0, 3):  # a round that did not converge is still forecast, and the backtest has named it
        sys.exit(status)
    return status


def read(path):
    return pd.read_csv(path, dtype={"location": str})


def scored(submission, baseline):
    """The scores of each forecast that both have, by the hub's definitions, with the baseline's beside them."""
    quantiles = submission.pivot(index=KEYS, columns="output_type_id", values="value")
    baseline = baseline.set_index(KEYS)
    both = baseline.index.intersection(quantiles.index)
    quantiles, baseline = quantiles.loc[both], baseline.loc[both]
    levels, observed = quantiles.columns.to_numpy(float), baseline["observed"]

    def wis(scale):
        error = scale(observed.to_numpy(float))[:, None] - scale(quantiles.to_numpy(float))
        return 2 * np.maximum(levels * error, (levels - 1) * error).mean(1)

    return pd.DataFrame(
        {
            "wis": wis(np.asarray),
            "wis_log": wis(np.log1p),
            "cov50": observed.between(quantiles[0.25], quantiles[0.75]),
            "cov95": observed.between(quantiles[0.025], quantiles[0.975]),
            "baseline": baseline["wis"],
            "baseline_log": baseline["wis_log"],
        }
    )


def figures(scores):
    return {
        "forecasts": len(scores),
        "mean WIS": scores["wis"].mean(),
        "relative WIS": scores["wis"].sum() / scores["baseline"].sum(),
        "on logs": scores["wis_log"].sum() / scores["baseline_log"].sum(),
        "50% cover": scores["cov50"].mean(),
        "95% cover": scores["cov95"].mean(),
    }


def table(groups):
    rows = pd.DataFrame.from_dict({name: figures(scores) for name, scores in groups}, orient="index")
    return rows.to_string(float_format="{:.3f}".format)


def misses(scores, expected, targets):
    found = figures(scores)
    if len(scores) != expected:
        return [f"Only {len(scores):,} of the season's {expected:,} forecasts were made."]
    return [
        f"Missed: {name} is {found[name]:.3f}, outside {low} to {high}."
        for name, (low, high) in targets.items()
        if not low <= found[name] <= high
    ]


def print_parts(scores):
    print("\nBy horizon", table(scores.groupby("horizon")), sep="\n")
    print("\nBy month of the round", table(scores.groupby(lambda key: key[0][:7])), sep="\n")


def report(submission, targets=TARGETS):
    """Print the scores, and return the targets that they miss."""
    published = read(DATA / "scores.csv.gz")
    baseline = published[published["model"] == BASELINE]
    scores = scored(submission, baseline)
    teams = [
        (name, own.set_index(KEYS).join(scores[["baseline", "baseline_log"]], how="inner"))
        for name, own in published.groupby("model")
    ]
    entries = [(name, own) for name, own in [("epivane", scores), *teams] if len(own)]
    print_parts(scores)
    print("\nAgainst the submitted baseline", table(sorted(entries, key=lambda e: figures(e[1])["on logs"])), sep="\n")
    return misses(scores, len(baseline), targets)


def require(*folders):
    for folder in folders:
        if not folder.is_dir():
            sys.exit(f"{folder} is missing. Set EPIVANE_SHARED to the folder that holds data/{folder.name}.")
    OUT.parent.mkdir(exist_ok=True)


def verdict(missed):
    print("", *missed or ["Every target is met."], sep="\n")
    return int(bool(missed))


def main(flags):
    require(DATA)
    status = backtest([*command(), *flags])
    return verdict(report(read(OUT))) or status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
