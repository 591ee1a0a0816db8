"""How soon the school's curve follows a slider and an edit: from the key's press in Chromium to the new curve.

python -m bench.workbench [--picture FILE]
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.browser import chromium, workbench

_TARGETS = {"slider": 100, "edit": 500}  # milliseconds
_TRIES = 20
# Resolves in the first frame that is painted with another curve.
_WATCH = """() => {
    const curve = () => document.querySelector('.chart path[stroke="#d55e00"]').getAttribute("d"), before = curve();
    window.lag = new Promise((done) => document.addEventListener("keydown", (key) => {
        const look = () => curve() === before ? requestAnimationFrame(look) : done(performance.now() - key.timeStamp);
        look();
    }, {once: true, capture: true}));
}"""


def lags(page: Any, keys: list[str]) -> list[float]:
    found = []
    for key in keys:
        time.sleep(1)
        page.evaluate(_WATCH)
        page.keyboard.press(key)
        found.append(page.evaluate("window.lag"))
        if key.isdigit():  # select it, so that the next digit replaces it
            page.keyboard.press("Shift+ArrowLeft")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", help="save a picture of the Model screen here, and time nothing")
    picture = parser.parse_args().picture
    with tempfile.TemporaryDirectory() as folder, workbench(Path(folder)) as (address, _), chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 620})
        page.goto(address)
        page.get_by_role("button", name="Open the example").click()
        page.get_by_text("The model has no errors").wait_for(timeout=60_000)
        if picture:
            page.screenshot(path=picture)
            return
        page.get_by_role("slider", name="beta").focus()
        found = {"slider": lags(page, ["ArrowRight"] * _TRIES)}
        page.locator(".cm-line", has_text="initial I").click()
        page.keyboard.press("End")
        page.keyboard.type(".1")
        page.keyboard.press("Shift+ArrowLeft")
        found["edit"] = lags(page, [str(2 + i % 8) for i in range(_TRIES)])
    for name, times in found.items():
        print(f"{name}: median {np.median(times):.0f} ms, slowest {max(times):.0f} ms, target {_TARGETS[name]} ms")


if __name__ == "__main__":
    main()
