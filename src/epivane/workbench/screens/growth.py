"""Is it growing? Rt or a nowcast, from a file alone."""

from functools import partial
from pathlib import Path

from nicegui import ui

from epivane.errors import EpivaneError
from epivane.workbench import folder
from epivane.workbench.flags import DATA_FLAGS, Keywords
from epivane.workbench.screens import parts
from epivane.workbench.screens.data import data_chooser
from epivane.workbench.screens.options import Options
from epivane.workbench.screens.parts import box, button, hint, markup, notice, notifying, tag
from epivane.workbench.session import Outcome, Session
from epivane.workbench.state import Inputs
from epivane.workbench.tasks.growth import growth

_DELAYS = {
    "generation": (
        "Generation time",
        "Days from one infection to those it causes. Take it from a study of the disease.",
    ),
    "delay": ("Delay", "Optional: days from infection to the date that a row gives."),
}
_LABELS = {"rt": "Estimating Rt", "nowcast": "Nowcasting"}


class GrowthScreen:
    def __init__(self, session: Session) -> None:
        self.session, self.state, self.options = session, session.state, Options(session, self.options_changed)
        with box("sided"):
            with box("side"):
                tag("h1", "Is it growing?")
                data_chooser(session, self.data_changed)
                self.options.chips()
                for name, (title, meaning) in _DELAYS.items():
                    with box("line pair"):
                        self.number(f"{title}: mean", f"{name} mean")
                        self.number(f"{title}: sd", f"{name} sd")
                    hint(meaning)
                self.number("Longest reporting delay", "max_delay")
                hint("In days, if the file has the date of each report too. Late reports are then allowed for.")
                with box("line"):
                    button("Estimate Rt", partial(self.estimate, "rt"), main=True)
                    button("Nowcast late reports", partial(self.estimate, "nowcast"))
                self.options.form(DATA_FLAGS, "Add an option", "The Data screen shows how the file is read.")
            self.result = box()
        ui.timer(0, self.options.read_columns, once=True)
        parts.following(session, growth, self.show)

    def number(self, label: str, key: str) -> None:
        async def changed() -> None:
            self.state.growth[key] = field.value
            self.state.save()
            await self.show(self.session.outcomes.get(growth))

        field = ui.number(label, value=self.state.growth.get(key), on_change=changed)
        field.props("dense outlined stack-label")

    def arguments(self, command: str) -> tuple[str, Inputs, Keywords]:
        longest = self.state.growth.get("max_delay")
        has_reports = {"report_date", "as_of"} & set(self.state.inputs.flags)
        delays: Keywords = {"max_delay": round(longest)} if longest and has_reports else {}
        for name, (title, _) in _DELAYS.items() if command == "rt" else ():
            mean, sd = (self.state.growth.get(f"{name} {part}") for part in ("mean", "sd"))
            if name == "generation" or (mean, sd) != (None, None):
                if not (mean and sd and min(mean, sd) > 0):
                    raise EpivaneError(f"{title}: give its mean and its standard deviation (sd), in days above 0.")
                delays[name] = f"Gamma(mean={mean:g}, sd={sd:g})"
        if not self.state.data:
            raise EpivaneError("Choose a file of data first.")
        return command, Inputs("", self.state.inputs.data, self.state.inputs.flags), delays

    async def estimate(self, command: str) -> None:
        with notifying():
            await self.session.run(_LABELS[command], growth, *self.arguments(command))

    async def data_changed(self) -> None:
        self.options.show_chips()
        await self.show(self.session.outcomes.get(growth))
        await self.options.read_columns()

    async def options_changed(self) -> None:
        """A choice that answers a refusal runs the same command again."""
        outcome = self.session.outcomes.get(growth)
        await (self.estimate(outcome.arguments[0]) if outcome and outcome.error else self.show(outcome))

    def is_current(self, outcome: Outcome) -> bool:
        try:
            return not outcome.is_cancelled and outcome.arguments == self.arguments(outcome.arguments[0])
        except EpivaneError:
            return False

    async def show(self, outcome: Outcome | None) -> None:
        with self.result.clear():
            if self.session.task is growth:
                parts.waiting(
                    "Fitting. A few months take seconds, and years take minutes: the option --from cuts them."
                )
            elif outcome is None or not self.is_current(outcome):
                notice("Choose a file of cases, give the generation time, and press 'Estimate Rt'.", "good")
                hint("A nowcast says how many cases are still to be reported. It needs the date of each report too.")
            elif outcome.error:
                self.options.message(outcome.error, "bad", "That can't be estimated yet")
                if "--max-delay" in outcome.error:
                    hint("That is 'Longest reporting delay', on the left. Fill it in, and press the button again.")
            else:
                with box("line"):
                    tag("h2", ", ".join(self.state.data)).classes("grow")
                    button("Save the report", partial(self.save, outcome.arguments[0], outcome.value[1]))
                markup(outcome.value[0])

    def save(self, command: str, page: str) -> None:
        with notifying():
            name = folder.store(f"{Path(self.state.data[0]).stem}-{command}.html", page.encode())
            ui.download.content(page, name)
            ui.notify(f"Saved as {name} in the workbench's folder.")
