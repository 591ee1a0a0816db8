"""Questions and scenarios about a fit, and the files that hold their answers."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import epivane
from epivane.api.export import Tables
from epivane.diagnostics.cautions import plain_finding
from epivane.flags import command_words, flags_of
from epivane.language.expressions import Call, Expression, Name
from epivane.language.model import Model
from epivane.language.statements import Definition, Flow, Prior
from epivane.language.transmission import transmission
from epivane.output.html.fit import usual_days
from epivane.output.html.page import parts_html
from epivane.output.text.answers import answer_table, averted_tables
from epivane.routine.job_file import JOB_FILE, SavedJob, job_text, write_job
from epivane.workbench.flags import Keywords, among
from epivane.workbench.folder import free_name, inside, require_inside
from epivane.workbench.tasks.fitting import inputs_of, opened
from epivane.workbench.tasks.views import picture

_ASKED = ("days", "ask", "scenario", "given", "per")


@dataclass(frozen=True)
class Suggestions:
    """Examples that suit the fit's model, for the user to edit."""

    model: str
    days: int
    question: str
    scenario: str


@dataclass(frozen=True)
class Answers:
    tables: str
    pictures: list[str]
    warnings: list[str]
    cautions: list[str]
    command: str


def suggestions(file: str) -> Suggestions:
    fit = opened(file)
    model, summary = fit._posterior.problem.model, fit.summary()
    spread = transmission(model)
    series = [*(stream.name for stream in model.streams if not stream.axes), *sorted(spread.infected), "N"][0]
    flows = [flow for flow in model.flows if flow.name in spread.infections and not flow.family]
    lower = _scaled(model, flows, "(1 - 0.25 * step(forecast_start))")
    return Suggestions(summary["model"], usual_days(fit._posterior.problem, False)[0], f"highest({series})", lower)


def _scaled(model: Model, flows: list[Flow], factor: str) -> str:
    """Statements that multiply these flows' rates: by way of a name that scales them alone, if there is one."""
    rates = [flow.rate for flow in flows]
    others = [
        x
        for x in (*(flow.rate for flow in model.transitions), *(x.likelihood for x in model.streams))
        if x not in rates
    ]
    used = set().union(*map(model.names_reached, [*others, *(x.value for x in model.initials if x.value)]))
    shared = set.intersection(*(set(_factors(rate)) for rate in rates)) - used if rates else set()
    names = [name for name, x in model.declared.items() if name in shared and isinstance(x, Definition | Prior)]
    if names:
        return f"{names[0]} = {names[0]} * {factor}"
    return "\n".join(f"{flow.line.replace(' @ ', ' @ (', 1)}) * {factor}" for flow in flows)


def _factors(rate: Expression) -> Iterator[str]:
    if isinstance(rate, Name):
        yield rate.name
    elif isinstance(rate, Call) and rate.function in ("*", "/"):
        for part in rate.args[: 2 if rate.function == "*" else 1]:
            yield from _factors(part)


def _check(asked: Keywords) -> None:
    require_inside(asked, among(flags_of(epivane.forecast), _ASKED))


def answers(file: str, asked: Keywords) -> Answers:
    _check(asked)
    forecast = epivane.forecast(opened(file), **asked)
    tables = [forecast._blocks[0], answer_table(forecast), *averted_tables(forecast)]
    kinds = ["streams" if forecast["streams"] else "compartments", *["averted"] * bool(forecast["averted"])]
    command = shlex.join(["epivane", "forecast", file, *command_words(asked)])
    pictures = [picture(forecast.plot(kind)) for kind in kinds]

    findings = (plain_finding(finding) for finding in opened(file).summary()["findings"])
    return Answers(parts_html(tables), pictures, forecast["warnings"], list(dict.fromkeys(findings)), command)


def save(what: str, file: str, asked: Keywords) -> tuple[str, str]:
    """Write a brief, a report, a workbook or a job. Returns the new file's name, and any remark."""
    _check(asked)
    fit = opened(file)
    if what == "job":
        inputs = inputs_of(file)
        job = SavedJob("fit", {"model": inputs.model, "data": inputs.data}, inputs.flags | asked)
        kept = write_job(job_text(job), inside(JOB_FILE))
        return JOB_FILE, "'epivane run' repeats it." + f" The job that was there is now {kept}." * bool(kept)
    out = free_name(Path(file).with_name(f"{Path(file).stem}-{what}{'.xlsx' if what == 'workbook' else '.html'}"))
    if what != "workbook":
        epivane.report(fit, out, brief=what == "brief", **asked)
    else:
        answered = epivane.forecast(fit, **asked).to_frames()
        Tables({**epivane.export(fit), **answered}).save(out)
    return out, ""
