"""Fit: the verdict, plots and findings of a fit, and earlier fits beside it."""

import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from nicegui import background_tasks, ui

from epivane.errors import EpivaneError
from epivane.output.plots.request import FIT_KINDS, SEVERAL_FIT_KINDS
from epivane.workbench import folder
from epivane.workbench.flags import DATA_FLAGS, FIT_FLAGS
from epivane.workbench.screens import parts
from epivane.workbench.screens.options import Options
from epivane.workbench.screens.parts import box, button, go, hint, markup, notice, notifying, select, tag
from epivane.workbench.session import Outcome, Session
from epivane.workbench.tasks import fitting

_PLOTS = {"streams": "The fit to the data", "rt": "Rt", "pairs": "Parameters in pairs"}


def start_fit(session: Session) -> None:
    state, inputs = session.state, session.state.inputs
    if not inputs.model:
        raise EpivaneError("There is no model yet. Choose one on the Model screen.")
    if inputs.model in state.drafts:
        raise EpivaneError(f"{inputs.model} has two versions. Choose one on the Model screen.")
    session.require_idle()

    async def fit() -> None:
        if name := (await session.run(f"Fitting {inputs.model}", fitting.fit, inputs)).value:
            state.fit = name
            state.save()

    background_tasks.create(fit())


def fit_chooser(session: Session, on_change: Callable[[], Any]) -> dict[str, str]:
    """Returns the folder's fits, each with its label. The newest is chosen, unless another was."""
    state = session.state
    times = {file: time.localtime(os.path.getmtime(file)) for file in folder.files(folder.FITS)}
    fits = {file: f"{file}, {time.strftime('%d %b %H:%M', when)}" for file, when in times.items()}
    state.fit = state.fit if state.fit in fits else next(iter(fits), "")

    def choose(file: str) -> Any:
        state.fit = file
        state.save()
        return on_change()

    if fits:
        select("Fit", fits, state.fit, choose)
    return fits


class FitScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.state, self.options = session, session.state, Options(session, self.redraw)
        self.others: list[str] = []
        self.kind, self.turn = FIT_KINDS[0], 0
        with box("sided"):
            with box("side"):
                tag("h1", "Fit")
                self.inputs = box("stack")
                self.options.chips()
                with ui.expansion("Settings").props("dense"), box("stack"):
                    offered = {name: flag for name, flag in FIT_FLAGS.items() if name not in DATA_FLAGS}
                    self.options.form(offered, "Add a setting", "A fit should converge with none of these.")
                self.fits = box("stack")
            self.result = box()
        parts.following(session, fitting.fit, self.show)

    async def redraw(self) -> None:
        await self.show(self.session.outcomes.get(fitting.fit))

    def fit(self) -> None:
        with notifying():
            start_fit(self.session)

    def show_side(self) -> None:
        self.options.show_chips()
        data = ", ".join(self.state.data)
        with self.inputs.clear():
            hint(f"The next fit's model: {self.state.model or 'none yet'}. Its data: {data or 'none yet'}.")
            button("Fit the model", self.fit, main=not self.state.fit).enabled = not self.session.running
        with self.fits.clear():
            fits = fit_chooser(self.session, self.choose)
            others = {file: label for file, label in fits.items() if file != self.state.fit}
            self.others = [file for file in self.others if file in others]
            if others:
                select("Compare with", others, self.others, self.compare, multiple=True)
            if fits:
                button("Go back to this fit's model", self.restore)

    async def choose(self) -> None:
        self.session.outcomes.pop(fitting.fit, None)
        await self.redraw()

    async def compare(self, others: list[str]) -> None:
        self.others = others
        await self.show_fit()

    async def show(self, outcome: Outcome | None) -> None:
        self.show_side()
        self.turn += 1
        if self.session.task is fitting.fit:
            with self.result.clear():
                parts.waiting("Fitting. You can use the other screens meanwhile, or cancel at the top of the page.")
        elif outcome and outcome.error:
            with self.result.clear():
                if outcome.is_cancelled:
                    notice("The fit was cancelled, and nothing was saved.")
                else:
                    self.options.message(outcome.error, "bad", "The model could not be fitted")
                with box("line"):
                    go("Back to the model", "/model", main=False)
                    button("Show the last fit", self.choose).visible = bool(self.state.fit)
        elif self.state.fit:
            await self.show_fit()
        else:
            with self.result.clear():
                notice("There is no fit yet. Choose data and a model, then press 'Fit the model'.", "good")

    async def show_fit(self) -> None:
        self.turn += 1
        turn, file = self.turn, self.state.fit
        with self.result.clear():
            parts.waiting(f"Opening {file}")
        view, error = await parts.answer_of(self.session, fitting.fit_view, file)
        if turn != self.turn:
            return
        with self.result.clear():
            if error:
                notice(error, "bad", "The fit can't be opened")
                return
            with box("line"):
                tag("h2", file).classes("grow")
                go("Next: decide", "/decide", main=view.summary["converged"])
            hint(view.origin)
            self.verdict(view.summary)
            ranking, kinds = box(), SEVERAL_FIT_KINDS if self.others else FIT_KINDS
            self.kind = self.kind if self.kind in kinds else kinds[0]
            select("Plot", {x: _PLOTS.get(x, x.capitalize()) for x in kinds}, self.kind, self.draw).classes("narrow")
            self.plot = box("stack")
            self.findings(file, view.summary)
            tag("h2", "Estimates")
            markup(view.tables)
            tag("h2", "The command that repeats it")
            tag("pre", view.command)
        await self.draw(self.kind)
        if self.others:
            table, error = await parts.answer_of(self.session, fitting.comparison, [file, *self.others])
            if not ranking.is_deleted:
                with ranking:
                    notice(error, title="These fits can't be ranked") if error else markup(table)

    def verdict(self, summary: Mapping[str, Any]) -> None:
        count = len(summary["findings"])
        if not summary["converged"]:
            notice(summary["verdict"], "bad", "The fit did not converge. Do not use these numbers.")
        elif count or summary["doubts"]:
            findings = f", with {count} finding{'s' * (count > 1)} below the plot" * bool(count)
            notice(summary["verdict"], "caution", f"The fit converged{findings}")
        else:
            notice(summary["verdict"], "good", "The fit converged")
        for doubt in summary["doubts"]:
            notice(doubt["message"], "bad")
        for warning in filter(None, [summary["caveat"], *summary["warnings"]]):
            notice(warning)

    def findings(self, file: str, summary: Mapping[str, Any]) -> None:
        for finding in summary["findings"]:
            with notice(finding["message"], title=f"Finding: {finding['kind'].replace('_', ' ')}"):
                if remedy := finding.get("fix"):
                    tag("pre", remedy)
                    button("Apply this, and fit again", partial(self.apply, file, remedy))

    async def draw(self, kind: str) -> None:
        self.kind, files = kind, [self.state.fit, *self.others]
        with self.plot.clear(), box() as slot:
            parts.waiting("Drawing")
        address, error = await parts.answer_of(self.session, fitting.fit_plot, files, kind)
        if not slot.is_deleted:
            with slot.clear():
                notice(error) if error else parts.image(address, _PLOTS.get(kind, kind))

    async def apply(self, file: str, remedy: str) -> None:
        with notifying():
            self.session.require_idle()
            self.state.use(await self.session.quick.call(fitting.with_remedy, file, remedy))
            start_fit(self.session)

    async def restore(self) -> None:
        with notifying():
            self.state.use(await self.session.quick.call(fitting.inputs_of, self.state.fit))
            ui.navigate.to("/model")
