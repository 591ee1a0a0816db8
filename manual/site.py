"""Build the site in build/site, from pages that are written for the repository: python -m manual.site"""

import posixpath
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

from manual.pages import DOCS, ROOT

_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}  # the pages that are not in docs/
_LINK = re.compile(r"\]\((?!https?:|#)([^)#\s]+)")


def _on_site(path: str) -> str:
    """Any other file of the repository gets an ending with which a browser shows it."""
    return _OUTSIDE.get(path) or (path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.txt")


def _converted(page: str, sources: Path) -> str:
    """A page with its links as they are on the site. Each file that it links to is copied there."""

    def relinked(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(page), link[1]))
        if not (ROOT / target).is_file():
            raise SystemExit(f"{page} links to {link[1]}, which is not a file.")
        if not (copy := sources / _on_site(target)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / target, copy)
        return "](" + posixpath.relpath(_on_site(target), posixpath.dirname(_on_site(page)) or ".")

    text = _LINK.sub(relinked, (ROOT / page).read_text("utf-8"))
    # Mathematics is written as GitHub takes it. As MathML, it needs no script.
    text = re.sub(r"^```math\n(.*?)^```", lambda x: convert(x[1], display="block"), text, flags=re.M | re.S)
    return re.sub(r"\$`([^`]+)`\$", lambda x: f"<span>{convert(x[1])}</span>", text)


def build(folder: Path) -> Path:
    """Returns the site's folder. Any broken link stops the build."""
    shutil.rmtree(sources := folder / "pages", ignore_errors=True)
    for page in [*_OUTSIDE, *(path.relative_to(ROOT).as_posix() for path in DOCS.rglob("*.md"))]:
        (file := sources / _on_site(page)).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(_converted(page, sources), "utf-8")
    shutil.copy(ROOT / "manual" / "mkdocs.yml", folder)
    subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=folder, check=True)
    return folder / "site"


if __name__ == "__main__":
    print(f"The site is in {build(ROOT / 'build')}.")
