"""Model: the editor, beside what the model does."""

import asyncio
import time
from functools import partial

from nicegui import ui

from epivane.errors import EpivaneError
from epivane.templates.catalogue import templates
from epivane.workbench import folder
from epivane.workbench.model_file import ModelFile
from epivane.workbench.screens.data import data_chooser
from epivane.workbench.screens.editor import Editor, by_line
from epivane.workbench.screens.fit import start_fit
from epivane.workbench.screens.options import Options
from epivane.workbench.screens.parts import attempting, box, button, notice, notifying, select, tag
from epivane.workbench.screens.prior_chart import PriorChart
from epivane.workbench.session import Session
from epivane.workbench.tasks import previewing, starting
from epivane.workbench.worker import Cancelled

_PATIENCE = 3  # seconds after which the preview of a text that has since been edited is abandoned
_PAUSE = 0.3  # seconds without typing, before the slower checks


class ModelScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.state = session, session.state
        self.options = Options(session, self.edited)
        self.needs: set[str] = set()  # of view, curve and checks
        self.is_open = self.is_working = self.is_valid = False
        with box("line bar"):
            tag("h1", "Model")
            models = list(dict.fromkeys([*folder.files(folder.MODELS), *filter(None, [self.state.model])]))
            select("Model file", models, self.state.model or None, self.open).classes("grow")
            titles = {name: f"{name}: {template.title}" for name, template in templates().items()}
            select("New, from a template", titles, None, self.create).classes("grow")
            data_chooser(session, self.data_changed, with_upload=False)
            self.next = box()
        if not self.state.model:
            notice("Choose a template above. It is copied into your folder, where you can change it freely.", "good")
            return
        with attempting("The model can't be opened"):
            self.build(ModelFile(self.state.model, self.state))

    def build(self, file: ModelFile) -> None:
        self.file, self.is_open = file, True
        with box("halves bench"):
            with box():
                self.editor = Editor(file, self.edited)
                self.messages = box().props("aria-live=polite")
                self.options.chips()
            with box("preview") as self.preview:
                self.chart = PriorChart(partial(self.need, "view"), partial(self.need, "curve"))
                self.diagram = ui.html("", sanitize=False)
        ui.timer(0, self.data_changed, once=True)
        ui.timer(1, self.abandon_stale)

    def open(self, name: str) -> None:
        self.state.model = name
        self.state.save()
        ui.navigate.reload()

    async def create(self, template: str) -> None:
        with notifying():
            self.state.use(await self.session.quick.call(starting.new_model, template, self.state.inputs))
            ui.navigate.reload()

    async def data_changed(self) -> None:
        if not self.is_open:
            return
        self.options.show_chips()
        with self.next.clear(), box("line"):
            if not self.state.data:
                button("Make up data", self.make_up_data)
            button("Fit the model", self.fit, main=True)
        await self.options.read_columns()
        await self.edited()

    async def make_up_data(self) -> None:
        with notifying():
            self.state.use(await self.session.result("Simulating", starting.trial_data, self.state.inputs))
            ui.navigate.reload()

    def fit(self) -> None:
        with notifying():
            start_fit(self.session)
            ui.navigate.to("/fit")

    async def edited(self) -> None:
        await self.need("view", "checks")

    def abandon_stale(self) -> None:
        worker = self.session.quick
        is_previewing = worker.task in (previewing.model_view, previewing.model_checks)
        if "view" in self.needs and is_previewing and time.monotonic() - worker.began > _PATIENCE:
            worker.stop()

    async def need(self, *parts: str) -> None:
        """Bring these up to date. Changes that come meanwhile are all answered by one more run."""
        self.needs.update(parts)
        if self.is_working:
            return
        self.is_working = True
        try:
            while self.needs and not self.preview.is_deleted:
                await self.update()
        finally:
            self.is_working = False

    async def update(self) -> None:
        call, text, inputs, chart = self.session.quick.call, self.file.text, self.state.inputs, self.chart
        try:
            if "view" in self.needs:
                self.needs -= {"view", "curve"}
                self.preview.classes("busy")
                view = await call(previewing.model_view, text, inputs, chart.shown, dict(chart.positions))
                chart.show(view)
                self.diagram.content, self.is_valid = view.diagram, True
                self.preview.classes(remove="busy stale")
                self.editor.mark(text)
            elif "curve" in self.needs:
                self.needs.remove("curve")
                if self.is_valid:
                    chart.show_curve(await call(previewing.curve, text, inputs, chart.shown, dict(chart.positions)))
            elif await self.is_quiet():
                self.needs.clear()
                self.show_checks(text, *await call(previewing.model_checks, text, inputs))
        except Cancelled:
            self.needs.add("view")
        except EpivaneError as error:
            self.show_error(text, str(error))

    async def is_quiet(self) -> bool:
        """Wait a moment, unless something more urgent than the checks is needed."""
        for _ in range(30):
            await asyncio.sleep(_PAUSE / 30)
            if self.needs != {"checks"}:
                return False
        return True

    def show_error(self, text: str, message: str) -> None:
        if "view" in self.needs:
            return
        self.needs.clear()
        self.is_valid = False
        self.preview.classes("stale", remove="busy")
        self.editor.mark(text, message)
        with self.messages.clear():
            self.options.message(by_line(message), "bad")

    def show_checks(self, text: str, warnings: list[str], notes: list[str]) -> None:
        if "view" in self.needs:
            return
        self.editor.mark(text, warnings="\n".join(warnings))
        with self.messages.clear():
            for warning in warnings:
                self.options.message(by_line(warning), "caution")
            if not warnings:
                step = "Check that its population, start and priors are yours, and that the bands cover the data."
                notice(
                    f"The model has no errors. {step if self.state.data else 'Choose data, or make some up.'}", "good"
                )
            with ui.element("ul").classes("hint"):
                for note in notes:
                    tag("li", note)
