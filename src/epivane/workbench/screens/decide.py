"""Decide: questions and scenarios about a fit, and the files to hand on."""

from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from epivane.workbench.flags import Keywords
from epivane.workbench.folder import inside
from epivane.workbench.screens import parts
from epivane.workbench.screens.fit import fit_chooser
from epivane.workbench.screens.parts import box, button, go, hint, markup, notice, notifying, tag
from epivane.workbench.session import Outcome, Session
from epivane.workbench.tasks import deciding

_FILES = {"brief": "One-page brief", "report": "Full report", "workbook": "Workbook", "job": "Job file"}
_HINTS = {
    "ask": "Such as highest(I) > 300 for a chance, cumulative(infection) for a total, or peak_day(I) for a date.",
    "scenario": "Lines of model that replace or join the fitted ones. forecast_start is the first day after the data.",
}


class DecideScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.state = session, session.state
        self.plan: dict[str, Any] = {}
        with box("sided wide"):
            with box("side"):
                tag("h1", "Decide")
                has_fits = bool(fit_chooser(session, ui.navigate.reload))
                self.form = box("stack")
            self.result = box()
        self.file = self.state.fit
        if has_fits:
            ui.timer(0, self.open, once=True)
            return
        with self.result, notice("Questions and scenarios are put to a fit, and there is none yet.", "good"):
            go("Go to the fit", "/fit")

    async def open(self) -> None:
        with self.result:
            parts.waiting(f"Opening {self.file}")
        self.suggested, error = await parts.answer_of(self.session, deciding.suggestions, self.file)
        with self.result.clear():
            if error:
                notice(error, "bad", "The fit can't be opened")
                return
        blank = {"days": self.suggested.days, "ask": [], "scenario": [], "given": "", "per": ""}
        self.plan = self.state.decisions.setdefault(self.suggested.model, blank)
        self.show_form()
        parts.following(self.session, deciding.answers, self.show)

    def asked(self) -> Keywords:
        """The flags of `forecast`."""
        plan = self.plan
        named = {x: [_flag_text(*row) for row in plan[x] if row[1].strip()] for x in ("ask", "scenario")}
        given = {"given": [_flag_text("", plan["given"])] * bool(plan["given"].strip()), "per": plan["per"].strip()}
        return {"days": round(plan["days"] or 0)} | {name: x for name, x in (named | given).items() if x}

    def field(self, element: Any, holder: Any, key: Any) -> Any:
        async def changed() -> None:
            holder[key] = element.value
            self.state.save()
            await self.show(self.session.outcomes.get(deciding.answers))

        return element.props("dense outlined spellcheck=false").on_value_change(changed)

    def show_form(self) -> None:
        plan, suggested = self.plan, self.suggested
        with self.form.clear():
            self.field(ui.number("Days ahead", value=plan["days"], min=1, precision=0), plan, "days")
            self.rows("ask", "question", ["Highest", suggested.question])
            self.rows("scenario", "scenario", ["Transmission a quarter lower", suggested.scenario])
            with ui.expansion("More", value=bool(plan["given"] or plan["per"])).props("dense"), box("stack"):
                shared = ui.textarea("Changes that all scenarios share", value=plan["given"]).props("autogrow")
                self.field(shared, plan, "given").classes("typed")
                self.field(ui.input("Averted per unit, such as 1000 vaccination", value=plan["per"]), plan, "per")
            button("Work out the answers", self.answer, main=True)

    def rows(self, flag: str, noun: str, example: list[str]) -> None:
        rows = self.plan[flag]

        async def replace(new: list[list[str]]) -> None:
            self.plan[flag] = new
            self.state.save()
            self.show_form()
            await self.show(self.session.outcomes.get(deciding.answers))

        for number, row in enumerate(rows, 1):
            with box("asked"):
                self.field(ui.input(f"Name of {noun} {number}", value=row[0]), row, 0)
                remove = ui.button(icon="close", on_click=partial(replace, [x for x in rows if x is not row]))
                remove.props("flat dense").props["aria-label"] = f"Remove {noun} {number}"
                text = ui.textarea(f"{noun.capitalize()} {number}", value=row[1]).props("autogrow")
                self.field(text, row, 1).classes("typed")
        if rows:
            hint(_HINTS[flag])
        button(f"Add a {noun}", partial(replace, [*rows, ["", ""] if rows else example]))

    async def answer(self) -> None:
        with notifying():
            await self.session.run("Forecasting", deciding.answers, self.file, self.asked())

    async def show(self, outcome: Outcome | None) -> None:
        with self.result.clear():
            if self.session.task is deciding.answers:
                parts.waiting("Running the baseline and each scenario, for every draw of the fit")
            elif outcome is None or outcome.arguments != (self.file, self.asked()) or outcome.is_cancelled:
                notice("Add any questions and scenarios, then press 'Work out the answers'.", "good")
            elif outcome.error:
                notice(outcome.error, "bad", "That can't be answered")
            else:
                self.show_answers(outcome.value)

    def show_answers(self, answers: deciding.Answers) -> None:
        with box("line"):
            tag("h2", "The forecast").classes("grow")
            tag("span", "Save:")
            for what, label in _FILES.items():
                button(label, partial(self.save, what), main=what == "brief").enabled = not self.session.running
        for warning in answers.warnings:
            notice(warning)
        if answers.cautions:
            notice("\n".join(answers.cautions), title="Read these answers with caution. The Fit screen has remedies.")
        markup(answers.tables)
        for address in answers.pictures:
            parts.image(address, "The forecast under each scenario")
        tag("h2", "The command that gives these figures")
        tag("pre", answers.command)

    async def save(self, what: str) -> None:
        with self.form, notifying():  # the button itself is redrawn meanwhile
            name, remark = await self.session.result(
                f"Writing the {what}", deciding.save, what, self.file, self.asked()
            )
            ui.download.content(inside(name).read_bytes(), Path(name).name)
            ui.notify(f"Saved as {name} in the workbench's folder. {remark}", multi_line=True)


def _flag_text(name: str, statements: str) -> str:
    statements = "; ".join(filter(None, map(str.strip, statements.splitlines())))
    return f"{name.strip()}: {statements}" if name.strip() else statements
