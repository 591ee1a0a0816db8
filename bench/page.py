"""Rewrite the tables between the marker comments of docs/benchmark.md."""

from bench import records, tables
from bench.cases import CASES
from bench.paths import PAGE
from bench.tools.registry import TOOLS


def rewrite() -> None:
    runs: tables.Runs = {
        (case.name, tool.title): records.load(tool, case) if tool.version() else None
        for case in CASES.values()
        for tool in TOOLS.values()
        if tool.fits(case)
    }
    sections = {kind: tables.figures(runs, kind) for kind in records.KINDS}
    sections |= {"targets": tables.targets(runs), "failures": tables.failures(runs), "versions": tables.versions(runs)}
    fill(sections)


def fill(sections: dict[str, str]) -> None:
    text = PAGE.read_text()
    for name, table in sections.items():
        opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
        if opening not in text or closing not in text:
            raise SystemExit(f"{PAGE} needs the markers {opening} and {closing}. The runs are saved.")
        text = f"{text.partition(opening)[0]}{opening}\n{table}\n{closing}{text.partition(closing)[2]}"
    PAGE.write_text(text)
