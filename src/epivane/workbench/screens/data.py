"""Data: a file, and its series as they are understood."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nicegui import events, ui

from epivane.workbench import folder
from epivane.workbench.flags import DATA_FLAGS
from epivane.workbench.guard import MAX_UPLOAD_BYTES, TOO_LARGE
from epivane.workbench.screens.options import Options
from epivane.workbench.screens.parts import (
    answer_of,
    box,
    go,
    hint,
    image,
    markup,
    notice,
    notifying,
    select,
    tag,
    waiting,
)
from epivane.workbench.session import Session
from epivane.workbench.tasks.reading import as_understood


def data_chooser(session: Session, on_change: Callable[[], Any], with_upload: bool = True) -> None:
    """Choosing a file replaces the data. Where there is an upload, further files can be chosen to go with it."""
    state = session.state

    async def choose(files: list[str]) -> None:
        state.choose_data(files)
        show()
        await on_change()

    async def receive(event: events.UploadEventArguments) -> None:
        upload.reset()
        with notifying():
            name = folder.store_upload(event.file.name, await event.file.read())
            if Path(name).suffix.lower() in folder.DATA:
                await choose([name])
            else:
                ui.notify(f"{name} is now in the folder. Open it from Start.")

    def show() -> None:
        files, (first, *more) = list(dict.fromkeys([*folder.files(folder.DATA), *state.data])), state.data or [""]
        with choosers.clear():
            select("Data file" + f", with {len(more)} more" * bool(more), files, first or None, lambda x: choose([x]))
            if with_upload and first and (others := [file for file in files if file != first]):
                select("Further files, for other streams", others, more, lambda x: choose([first, *x]), multiple=True)

    if with_upload:
        upload = ui.upload(
            label=f"Drop a file here, or press +. CSV, Excel or Parquet, up to {MAX_UPLOAD_BYTES // 10**6} MB.",
            on_upload=receive,
            on_rejected=lambda: ui.notify(TOO_LARGE, type="negative", timeout=15_000),
            max_file_size=MAX_UPLOAD_BYTES,
            auto_upload=True,
        ).props("flat color=blue-1 text-color=dark")
    choosers = box("stack grow")
    show()


class DataScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.options = session, Options(session, self.show)
        with box("sided"):
            with box("side"):
                tag("h1", "Data")
                data_chooser(session, self.show)
                self.options.chips()
                advice = "If the series is not what you meant, say how to read the file: which column, rows or dates."
                self.options.form(DATA_FLAGS, "Add an option", advice)
            self.result = box()
        ui.timer(0, self.show, once=True)

    async def show(self) -> None:
        self.options.show_chips()
        inputs = self.session.state.inputs
        with self.result.clear():
            if not inputs.data:
                notice("Drop in a file as it was published. It needs dates and counts, or a row for each case.", "good")
                hint("No file at hand? An example on the Start screen brings its own.")
                return
            waiting("Reading the data")
        written = await self.options.read_columns()
        reading, error = await answer_of(self.session, as_understood, inputs)
        if inputs != self.session.state.inputs:
            return
        with self.result.clear():
            if reading is None:
                self.options.message(error, "bad", "The file can't be read yet")
            else:
                with box("line"):
                    tag("h2", "The series, as understood").classes("grow")
                    go("Is it growing?", "/growth", main=False)
                    go("Next: the model", "/model")
                for warning in reading.warnings:
                    self.options.message(warning, "caution")
                with ui.element("ul"):
                    for note in reading.notes:
                        tag("li", note)
                image(reading.picture, "Each series by date")
                markup(reading.table)
            markup(written)
