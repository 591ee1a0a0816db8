"""The command line: python -m bench."""

import argparse
import subprocess

from bench import page
from bench.cases import CASES
from bench.paths import PAGE, REFERENCE, ROOT
from bench.records import Record
from bench.runner import Runner
from bench.tools.registry import TOOLS


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m bench", description="Time epivane and its peers on the same models.")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--seeds", type=int, default=3, help="run seeds 1 to this (default 3; 0 only writes the tables)"
    )
    parser.add_argument("--fresh", action="store_true", help="discard the saved runs of the chosen tools and cases")
    parser.add_argument("--setup", action="store_true", help="install the chosen peers first (needs micromamba)")
    options = parser.parse_args()
    if not (REFERENCE / "check.py").exists():
        parser.error(
            f"{REFERENCE} has no check.py. Set EPIVANE_SHARED to the folder that holds models/ and reference/."
        )
    return options


def describe(run: Record) -> str:
    outcome = run.fault or f"{run.speed:.1f} ESS per CPU second"
    return f"{run.tool}, {run.case}, {run.kind}, seed {run.seed}: ESS {run.ess:.0f} in {run.cpu:.1f} CPU s; {outcome}"


def main() -> None:
    options = arguments()
    if options.setup and (peers := [name for name in options.tools if name != "epivane"]):
        subprocess.run(["sh", ROOT / "bench" / "setup.sh", *peers], check=True)
    runners = []
    for tool in (TOOLS[name] for name in options.tools):
        if tool.version() is None:
            print(f"{tool.title} is missing." + ("" if tool.name == "epivane" else " --setup installs it."))
        else:
            runners += [Runner(tool, CASES[name]) for name in options.cases if tool.fits(CASES[name])]
    if options.fresh:
        for runner in runners:
            runner.forget()
    for seed in range(1, options.seeds + 1):
        for runner in runners:
            for record in runner.run(seed):
                print(describe(record), flush=True)
    page.rewrite()
    print(f"Wrote {PAGE.relative_to(ROOT)}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit(
            "Interrupted. Finished runs are saved, and the same command without --fresh resumes."
        ) from None
