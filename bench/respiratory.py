"""The respiratory-forecast example over two hubs' seasons and an early flu season, and the cost of a round.

python -m bench.respiratory [PART ...]     any of cost, covid, flu, early and far; by default all
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import epivane
from bench import flusight
from bench.paths import ROOT, SHARED

MODEL = Path(epivane.__file__).parent / "examples" / "respiratory-forecast" / "respiratory-forecast.epi"
COVID, FLU, BUILD = SHARED / "data" / "covid-hub", flusight.DATA, ROOT / "build"
COVERAGE = {"50% cover": (0.45, 0.55), "95% cover": (0.93, 0.97)}
EARLY = ["--where", "reference_date=2023-10-14", "--first", "2022-10-15", "--last", "2023-04-29", "--every", "21"]
MAX_SECONDS, MAX_MEGABYTES = 30, 1000


def data(folder):
    return [folder / "vintages.csv.gz", "--table", f"people={folder / 'locations.csv'}:population"]


def releases(folder, name):
    """Every round's forecasts, each from the releases up to its own."""
    out, truth = BUILD / f"respiratory-{name}.csv", folder / "truth.csv.gz"
    words = ["--as-of", "reference_date", "--truth", truth, "--exclude", "US", "--days", 28, "--out", out]
    flusight.backtest([MODEL, *data(folder), *words])
    return flusight.read(out)


def covid():
    truth = flusight.read(COVID / "truth.csv.gz").rename(columns={"value": "observed"})
    baseline = flusight.read(COVID / "baseline_scores.csv.gz")
    ends = pd.to_datetime(baseline["reference_date"]) + pd.to_timedelta(7 * baseline["horizon"], "D")
    baseline = baseline.assign(date=ends.dt.strftime("%Y-%m-%d")).merge(truth, "left", ["date", "location"])
    scores = flusight.scored(releases(COVID, "covid"), baseline)
    flusight.print_parts(scores)
    print("\nAgainst the submitted baseline", flusight.table([("epivane", scores)]), sep="\n")
    return flusight.misses(scores, len(baseline), {"on logs": (0, 0.64), **COVERAGE})


def flu():
    return flusight.report(releases(FLU, "flu"), {"on logs": (0, 0.58), **COVERAGE})


def early():
    """Both examples on 2022-23, whose releases we lack, against the backtest's own baseline."""
    totals = {}
    for model, flags in [(flusight.MODEL, ["--window", 63]), (MODEL, [])]:
        out = BUILD / f"early-{model.stem}.csv"
        flusight.backtest([model, *data(FLU), *EARLY, *flags, "--days", 28, "--exclude", "US", "--scores", out])
        totals[model.stem] = pd.read_csv(out).query("model != 'baseline'")[["wis", "wis_log"]].sum()
    is_worse = totals[MODEL.stem] > totals[flusight.MODEL.stem]
    return [f"Missed: the early season's {name} is worse than flu-forecast's." for name in is_worse.index[is_worse]]


def far():
    """Coverage up to five months ahead, from every fourth round. It has no target."""
    for folder in (COVID, FLU):
        out, truth = BUILD / f"far-{folder.name}.csv", folder / "truth.csv.gz"
        words = ["--as-of", "reference_date", "--truth", truth, "--exclude", "US", "--every", 28, "--days", 140]
        flusight.backtest([MODEL, *data(folder), *words, "--scores", out])
        scores = pd.read_csv(out)
        by_weeks = scores.groupby([scores["model"] == "baseline", pd.cut(scores["horizon"] + 1, [0, 4, 12, 20])])
        means = by_weeks[["wis_log", "coverage_50", "coverage_95"]].mean()
        ours = means.loc[False].assign(relative=means.loc[False, "wis_log"] / means.loc[True, "wis_log"])
        print("\nBy weeks ahead", ours.to_string(float_format="{:.3f}".format), sep="\n")
    return []


def cost():
    """One command, from the releases to a submission. An empty store makes it fit anew."""
    words = ["forecast", MODEL, *data(FLU), "--as-of", "reference_date", "--reference-date", "2024-01-06"]
    words += ["--tasks", FLU / "tasks.json", "--target", "wk inc flu hosp", "--days", 28]
    words += ["--out", BUILD / "respiratory-round.csv"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as store:
        command = [sys.executable, "-m", "epivane", *map(str, words), "--store", store]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, megabytes = sum(after[:2]) - sum(before[:2]), after.ru_maxrss / 1024
    print(f"\nA round takes {seconds:.1f} CPU seconds and {megabytes:.0f} MB.")
    is_met = seconds < MAX_SECONDS and megabytes < MAX_MEGABYTES
    return [] if is_met else [f"Missed: a round should take under {MAX_SECONDS} CPU seconds and {MAX_MEGABYTES} MB."]


PARTS = {"cost": cost, "covid": covid, "flu": flu, "early": early, "far": far}


def main(names):
    if set(names) - set(PARTS):
        sys.exit(__doc__)
    flusight.require(COVID, FLU)
    return flusight.verdict([miss for name, part in PARTS.items() if name in (names or PARTS) for miss in part()])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
