"""Start: the ways in."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from epivane.templates.catalogue import templates
from epivane.workbench import folder
from epivane.workbench.screens.parts import box, button, go, hint, notifying, tag
from epivane.workbench.session import Session
from epivane.workbench.tasks import starting

_MAX_FILES = 12  # of each kind; the other screens list them all


class StartScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.state = session, session.state
        tag("h1", "From a file to a decision")
        hint(f"Your data, models and results are ordinary files in {Path.cwd()}.")
        with box("ways"):
            with box("way"):
                tag("h2", "Is it growing?")
                tag("p", "Rt, growth and late reports from a file of cases, with no model to write.")
                go("Find out", "/growth")
            with box("way"):
                tag("h2", "Fit a model to my data")
                tag("p", "Drop in a file, adapt a template, fit it, and compare scenarios.")
                go("Begin with the data", "/data")
            with box("way"):
                name, (title, _, _) = next(iter(starting.examples().items()))
                tag("h2", "New here? Try an example")
                tag("p", f"{title}.")
                button("Open the example", partial(self.open_example, name, False), main=True)
        self.own_files()
        with box("halves"):
            with box():
                tag("h2", "Templates")
                for name, template in templates().items():
                    _entry(name, template.title, partial(self.open_template, name))
            with box():
                tag("h2", "Examples")
                hint("All but the first open with simulated data, which say nothing about the real epidemic.")
                self.examples()

    def own_files(self) -> None:
        kinds = (("models", folder.MODELS, "model"), ("fits", folder.FITS, "fit"))
        with box("halves"):
            for title, endings, screen in kinds:
                if files := folder.files(endings):
                    with box():
                        tag("h2", f"Your {title}")
                        with box("line"):
                            for file in files[:_MAX_FILES]:
                                button(file, partial(self.open_file, screen, file))

    def examples(self) -> None:
        for name, (title, origin, can_simulate) in starting.examples().items():
            if origin == "bundled":
                _entry(name, title, partial(self.open_example, name, False))
            elif can_simulate:
                with _entry(name, f"{title}.", partial(self.open_example, name, True)):
                    if origin == "downloaded":
                        real = button("Download the real data", partial(self.open_example, name, False))
                        real.props("flat dense", remove="outline").props["aria-label"] = f"Download the data of {name}"

    def open_file(self, screen: str, file: str) -> None:
        setattr(self.state, screen, file)
        self.state.save()
        ui.navigate.to(f"/{screen}")

    async def open_template(self, name: str) -> None:
        with notifying():
            self.state.use(await self.session.quick.call(starting.new_model, name, self.state.inputs))
            ui.navigate.to("/model")

    async def open_example(self, name: str, simulated: bool) -> None:
        with notifying():
            self.state.use(await self.session.result(f"Preparing {name}", starting.open_example, name, simulated))
            ui.navigate.to("/model")


def _entry(name: str, words: str, action: Callable[[], Any]) -> ui.element:
    with box("entry"):
        button(name, action)
        with box() as description:
            tag("span", words)
    return description
