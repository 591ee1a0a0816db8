"""Running the commands on a page of the manual, as its reader would.

A `console` block is run, and so is a `python` block that begins with `import epivane`. A block with `title="FILE"` is
saved as that file. A comment before a `console` block may give its last command's `status`, and which paragraphs of
the output it `shows`, by words in their first lines:

    <!-- status: 3; shows: median | The fit -->
"""

import io
import re
import shlex
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout
from os import chdir as change_folder
from pathlib import Path

from epivane.cli.app import run

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
_BLOCK = re.compile(r"^(?:<!-- (?P<asks>.*?) -->\n)?```(?P<kind>[^\n]*)\n(?P<body>(?s:.*?))^```$", re.M)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.M)


def is_runnable(text: str) -> bool:
    return "```console" in text


def follow(page: Path, folder: Path, published: Path | None = None) -> str:
    """Run a page in a new folder, and return its text with today's output. `published` holds what it downloads."""
    # A tutorial begins with nothing, and any other page with the samples.
    folder.mkdir() if page.parent.name == "tutorials" else shutil.copytree(DOCS / "samples", folder)
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\(\.\./(samples/[^)]+)\)", text):
        shutil.copy(DOCS / link, folder)
    with chdir(folder):
        return _BLOCK.sub(lambda block: _after(block, published), text)


def _after(block: re.Match[str], published: Path | None) -> str:
    kind, body = block["kind"], block["body"]
    asks = dict(part.split(": ", 1) for part in (block["asks"] or "").split("; ") if part)
    if file := re.search(r'title="(.*)"', kind):
        Path(file[1]).write_text(body, "utf-8")
    elif kind == "python" and body.startswith("import epivane\n"):
        exec(body, {})
    elif kind == "console":
        commands = list(_COMMAND.finditer(body))
        for command in commands:
            status, output = _run(shlex.split(command[1].replace("\\\n", " "), comments=True), published)
            assert status == (int(asks.get("status", 0)) if command is commands[-1] else 0), f"{command[0]}{output}"
        if "shows" in asks:
            shown = "".join(command[0] for command in commands) + _excerpt(output, asks["shows"].split(" | "))
            return block[0].replace(body, shown)
    return block[0]


def _run(words: list[str], published: Path | None) -> tuple[int, str]:
    match words:
        case ["cd", folder]:
            change_folder(folder)
        case ["curl", "-LO", address]:
            assert published is not None
            shutil.copy(next(published.rglob(address.rpartition("/")[2])), ".")
        case ["epivane", *arguments, ">", file]:
            with open(file, "w", encoding="utf-8") as out, redirect_stdout(out):
                return run(arguments), ""
        case ["epivane", *arguments]:
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as notes:
                status = run(arguments)
            return status, f"{notes.getvalue()}\n{out.getvalue()}"
        case _:
            raise AssertionError(f"A console block can't run {words}. Put it in an sh block.")
    return 0, ""


def _excerpt(output: str, openings: list[str]) -> str:
    paragraphs = [part.strip("\n") for part in output.split("\n\n")]
    found = [[part for part in paragraphs if words in part.partition("\n")[0]] for words in openings]
    assert all(found), f"Of {openings}, one begins no paragraph of:\n{output}"
    return "\n\n".join(parts[0] for parts in found) + "\n"


def pictures(text: str) -> list[str]:
    """The names of those that a tutorial shows, each of which one of its commands must have made."""
    return re.findall(r"!\[[^\]]*\]\(\.\./pictures/([^)]+)\)", text)
