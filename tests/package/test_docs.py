"""The manual's commands run, its site builds with no broken link, and its reference is that of the code."""

import ast
import re
import shlex
from itertools import takewhile

import click
import pytest
from commands import COMMANDS

import epivane
from epivane.cli.app import app, run
from epivane.cli.help import guide
from epivane.codes import explanations
from epivane.errors import warning, warning_code
from epivane.language.signatures import DISTRIBUTIONS
from manual import reference, site
from manual.pages import DOCS, ROOT, follow, is_runnable, pictures
from manual.tutorials import executed_notebook

PAGES = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
LEAVES = [*(name for name in COMMANDS if name != "hub"), *(f"hub {name}" for name in COMMANDS["hub"].commands)]


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if is_runnable(text)])
def test_commands_run(page, tmp_path, request):
    published = request.getfixturevalue("shared") / "data" if "$ curl" in PAGES[page] else None
    follow(ROOT / page, tmp_path / "work", published)
    assert {name.removesuffix(".png") for name in pictures(PAGES[page])} <= {x.stem for x in tmp_path.rglob("*.*")}


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_pictures(tmp_path):
    outputs = [output for cell in executed_notebook(tmp_path).cells for output in cell.get("outputs", ())]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", ())}


@pytest.mark.slow
def test_the_site_builds_with_search_and_no_broken_link(tmp_path):
    built = site.build(tmp_path)
    assert "values-never-fall" in (built / "search.json").read_text("utf-8")
    assert "<math" in (built / "mathematics" / "index.html").read_text("utf-8")


def test_the_readme_lists_every_page_and_shows_the_real_model():
    assert [page for page in PAGES if "studies/" not in page and f"({page})" not in PAGES["README.md"]] == ["README.md"]
    listed = re.findall(r"\S+\.md$", (ROOT / "manual" / "mkdocs.yml").read_text(), re.M)
    assert {page for page in PAGES if "studies/" not in page} - {f"docs/{page}" for page in listed} == {"README.md"}
    for page in ("README.md", "docs/tutorials/first-outbreak.md"):
        assert (DOCS / "samples" / "school-flu.epi").read_text().split("\n", 1)[1] in PAGES[page]


def test_the_reference_is_up_to_date_and_has_every_public_name():
    pages = reference.pages()
    assert pages == {name: PAGES[f"docs/reference/{name}"] for name in pages}, "Run 'make docs'."
    assert all(re.search(rf"^### epivane\.{name}\b", pages["python.md"], re.M) for name in {*epivane.__all__} - {"Fit"})
    assert "### Fit objects" in pages["python.md"] and "|  |" not in pages["python.md"]
    assert all(f"### epivane {name}\n" in pages["commands.md"] for name in LEAVES)
    assert all(f"`{name}(" in pages["distributions.md"] for name in DISTRIBUTIONS)


def test_the_help_groups_every_command_on_one_screen(capsys):
    assert run(["--help"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert sorted(x for task in guide()["tasks"].values() for x in task["commands"].split(", ")) == sorted(COMMANDS)


@pytest.mark.parametrize("name", LEAVES)
def test_a_commands_help_leads_with_an_example_that_it_takes(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my-folder").mkdir()
    assert run([*name.split(), "--help"]) == 0
    examples = list(takewhile(bool, capsys.readouterr().out.partition("For example:\n")[2].splitlines()))
    command = COMMANDS[name] if name in COMMANDS else COMMANDS["hub"].commands[name.split()[1]]
    assert examples and all(line.startswith(f"  epivane {name} ") for line in examples)
    for line in examples:
        command.make_context(name, shlex.split(line)[1 + len(name.split()) :], click.Context(app))


def codes_in_source():
    """The first argument of each `warning`, and the third of each `Fault`."""
    files = (ROOT / "src").rglob("*.py")
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))):
        if (
            isinstance(node, ast.Call)
            and (place := {"warning": 0, "Fault": 2}.get(getattr(node.func, "id", ""))) is not None
        ):
            for code in node.args[place : place + 1]:
                yield from (x.value for x in ast.walk(code) if isinstance(x, ast.Constant) and x.value)


def error_classes(base=epivane.EpivaneError):
    return [base, *(cls for kind in base.__subclasses__() for cls in error_classes(kind))]


def test_every_code_is_explained_and_no_other():
    import epivane.batch.store  # noqa: F401  the one error with a code that errors.py doesn't hold

    by_kind = {kind: {x.code for x in explanations().values() if x.kind == kind} for kind in ("warning", "error")}
    assert by_kind == {"warning": set(codes_in_source()), "error": {cls.code for cls in error_classes()}}
    assert all(warning_code(warning(code, "Text.")) == code for code in by_kind["warning"])


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("data long.csv", "several-rows"),
        ("rt long.csv --generation Gamma(mean=4,sd=2)", "several-rows"),
        ("fit weekly.epi daily.csv --by cases --column admissions=absent", "unknown-column"),
        ("check daily.csv", "model-syntax"),
        ("summary daily.csv", "unreadable-result"),
        ("explain stray-dates", "bad-request"),
    ],
)
def test_an_error_ends_with_the_command_that_explains_it(words, code, monkeypatch, capsys):
    monkeypatch.chdir(DOCS / "samples")
    assert run(words.split()) == 2
    assert capsys.readouterr().err.endswith(f"epivane explain {code})\n")
    assert run(["explain", f"[{code}]"]) == 0
    assert explanations()[code].cause[:30] in capsys.readouterr().out
