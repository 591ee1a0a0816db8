"""The manual's commands run, its links lead somewhere, and it names every command."""

import ast
import re
import shlex
import shutil
from pathlib import Path

import pytest
from commands import COMMANDS

import epivane
from epivane.cli.app import run
from epivane.diagnostics.cautions import undermines
from epivane.errors import warning, warning_code

ROOT = Path(__file__).parents[2]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def commands(text):
    blocks = "".join(re.findall(r"^```console\n(.*?)^```", text, re.M | re.S)).replace("\\\n", " ")
    return [shlex.split(line, comments=True) for line in re.findall(r"^\$ epivane (.*)", blocks, re.M)]


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if commands(text)])
def test_commands_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs" / "samples", tmp_path / "samples"))
    for words in commands(PAGES[page]):
        assert run(words) == 0, (words, capsys.readouterr().err)
    for code in re.findall(r"^```python\n(import epivane\n.*?)^```", PAGES[page], re.M | re.S):
        exec(code, {})


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[page])
    assert [target for target in targets if not (ROOT / page).parent.joinpath(target).exists()] == []


def test_the_readme_lists_every_page_and_shows_the_real_model():
    assert [page for page in PAGES if page.count("/") == 1 and f"({page})" not in PAGES["README.md"]] == []
    assert (ROOT / "docs" / "samples" / "school-flu.epi").read_text().split("\n", 1)[1] in PAGES["README.md"]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_a_function_and_a_line_in_the_manual(name, capsys):
    assert run([name, "--help"]) == 0
    assert f"epivane {name}" in capsys.readouterr().out
    assert name == "app" or callable(getattr(epivane, name))
    assert f"`{name} " in PAGES["docs/commands.md"]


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


def test_the_manual_lists_every_warning_and_no_other():
    cells = " ".join(re.findall(r"^\| (.*?) \|", PAGES["docs/warnings.md"], re.M))
    listed = re.findall(r"`(.*?)`", cells)
    assert sorted(listed) == sorted(set(codes_in_source()))
    assert [warning_code(warning(code, "Text.")) for code in listed] == listed
    assert re.findall(r"\*\*`(.*?)`", cells) == [code for code in listed if undermines(warning(code, "Text."))]
