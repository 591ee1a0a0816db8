"""Turn saved runs into Markdown tables. A figure is the median over the runs that count."""

from collections.abc import Iterable
from statistics import median

from bench.cases import CASES, Case
from bench.records import KINDS, Record

# By case and tool title. A missing tool has None; a tool that cannot fit the case has no entry.
Runs = dict[tuple[str, str], list[Record] | None]

OURS = "epivane"
KIND_TITLES = {"first": "First run", "refit": "Refit"}


def targets(runs: Runs) -> str:
    rows = [
        [f"`{case.name}`", KIND_TITLES[kind], *_against_best(runs, case, kind, target)]
        for case in CASES.values()
        for kind, target in zip(KINDS, case.targets, strict=True)
    ]
    return table(["Case", "Run", OURS, "Best peer", "Ratio", "Target", "Outcome"], rows)


def figures(runs: Runs, kind: str) -> str:
    header = ["Case", "Tool", "ESS per CPU s", "Least ESS", "CPU s", "Wall s", "Peak MB", "Cores", "Seeds that count"]
    rows = []
    for (case, tool), saved in runs.items():
        made, counted = _of(saved, kind), _counted(saved, kind)
        if counted:
            names = ("speed", "ess", "cpu", "wall", "megabytes")
            cells = [_number(median(getattr(run, name) for run in counted)) for name in names]
            cells.append(", ".join(map(str, sorted({run.cores for run in counted}))))
        else:
            cells = [_absence(saved, kind), *[""] * 5]
        rows.append([f"`{case}`", tool, *cells, f"{len(counted)} of {len(made)}" if made else ""])
    return table(header, rows)


def failures(runs: Runs) -> str:
    rows = [
        [f"`{case}`", tool, KIND_TITLES[run.kind], str(run.seed), run.fault]
        for (case, tool), saved in runs.items()
        for run in saved or []
        if run.fault
    ]
    return table(["Case", "Tool", "Run", "Seed", "Why"], rows) if rows else "None."


def versions(runs: Runs) -> str:
    rows = []
    for title in dict.fromkeys(tool for _, tool in runs):
        made = [run for (_, tool), saved in runs.items() if tool == title for run in saved or []]
        if made:
            rows.append([title, made[0].version, made[0].machine, max(run.finished for run in made)[:10]])
    return table(["Tool", "Versions", "Hardware", "Last run"], rows)


def _against_best(runs: Runs, case: Case, kind: str, target: int) -> list[str]:
    speeds = {
        tool: median(run.speed for run in counted)
        for (name, tool), saved in runs.items()
        if name == case.name and (counted := _counted(saved, kind))
    }
    saved = runs[case.name, OURS]
    ours = speeds.pop(OURS, None)
    best = max(speeds, key=speeds.__getitem__, default=None)
    ratio = ours / speeds[best] if ours and best else None
    if any(run.fault for run in _of(saved, kind)):
        outcome = "missed: a run failed"
    else:
        outcome = "" if ratio is None else "met" if ratio >= target else "missed"
    return [
        _number(ours) if ours else _absence(saved, kind),
        f"{_number(speeds[best])} ({best})" if best else "none",
        f"{ratio:.2f}" if ratio else "",
        str(target),
        outcome,
    ]


def _of(saved: list[Record] | None, kind: str) -> list[Record]:
    return [run for run in saved or [] if run.kind == kind]


def _counted(saved: list[Record] | None, kind: str) -> list[Record]:
    return [run for run in _of(saved, kind) if not run.fault]


def _absence(saved: list[Record] | None, kind: str) -> str:
    return "missing" if saved is None else "failed" if _of(saved, kind) else "not run"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
