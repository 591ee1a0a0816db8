"""Renew the output and the pictures of the tutorials and recipes, and run the notebook.

python -m manual.tutorials [PAGE...]
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

from bench.browser import chromium
from bench.paths import SHARED
from manual.pages import DOCS, follow, pictures

NOTEBOOK = DOCS / "tutorials" / "first-outbreak.ipynb"


def executed_notebook(folder: Path) -> Any:
    notebook = nbformat.read(NOTEBOOK, 4)
    NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    for output in (x for cell in notebook.cells for x in cell.get("outputs", ()) if "text" in x):
        output["text"] = re.sub(r"(?m)^.*\.py:\d+: ", "", output["text"])  # a warning begins with a temporary path
    return notebook


def _copy_picture(name: str, folder: Path) -> None:
    """A picture that is named after a page is its first printed sheet."""
    made = next(path for path in folder.rglob(f"{Path(name).stem}.*") if path.suffix in (".png", ".html"))
    if made.suffix == ".png":
        shutil.copy(made, DOCS / "pictures" / name)
        return
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": 794, "height": 600})
        tab.goto(made.as_uri())
        tab.screenshot(path=DOCS / "pictures" / name, full_page=True)


def main() -> None:
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or [*sorted(DOCS.glob("tutorials/*.md")), *sorted(DOCS.glob("recipes/*.md")), NOTEBOOK]:
        print(page.relative_to(DOCS), flush=True)
        with tempfile.TemporaryDirectory() as folder:
            if page == NOTEBOOK:
                nbformat.write(executed_notebook(Path(folder)), page)
                continue
            page.write_text(text := follow(page, Path(folder, "work"), SHARED / "data"), "utf-8")
            for name in pictures(text):
                _copy_picture(name, Path(folder))


if __name__ == "__main__":
    main()
