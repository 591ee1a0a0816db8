"""Write the reference pages from the code: python -m manual.reference"""

import inspect
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import click

import epivane
from epivane.cli.app import app
from epivane.cli.help import COMMON, guide
from epivane.codes import explanations
from epivane.diagnostics.cautions import undermines
from epivane.distributions.families import FAMILIES
from epivane.distributions.priors import PRIORS
from epivane.distributions.signature import PROBABILITY, Signature
from epivane.errors import warning
from epivane.flags import flags_of
from epivane.language.functions import FUNCTIONS
from epivane.language.signatures import DISTRIBUTIONS, usage
from epivane.likelihood.bound_model import BoundModel
from manual.pages import DOCS

_HEADING = "<!-- Written from the code by 'make docs'. Don't edit it. -->\n\n# {}\n\n{}"
_SHARED_FROM = 6  # commands; a flag that so many have is described once
_GUIDES = {
    "workbench": "app",
    "examples": "example",
    "templates": "new",
    "data": "data",
    "rt": "rt",
    "nowcasts": "nowcast",
    "checks": "check",
    "commands": "fit summary explain",
    "forecasts": "simulate forecast",
    "reports": "plot report",
    "comparing": "compare",
    "calibration": "calibrate",
    "weekly-routine": "track backtest",
    "jobs": "run changes",
    "hubs": "hub",
    "papers": "sensitivity export methods refit",
    "likelihood": "loglik optimize profile",
}
_ROLES = {
    "continuous": ("For priors and data", "Each also takes `lower=` and `upper=`, which truncate it."),
    "count": ("For counts in data", ""),
    "shares": ("For shares", "Written as `(a, b, c) ~ Dirichlet(1, 1, 1)`, with a weight for each share."),
    "process": ("Functions of time", "[The language](../language.md#unknown-functions-of-time) defines each."),
    "noise": ("Noise in a rate", ""),
    "reporting": ("Late reports", "These stand inside `reported_by_now`."),
}


def _text(words: str) -> str:
    """Plain text as Markdown, apart from what is already between backticks."""
    parts = re.split(r"(`[^`]*`|--[a-z][a-z-]*)", words)
    escaped = (re.sub(r"([*\[\]_\\])", r"\\\1", part).replace("<", "&lt;") for part in parts)
    return "".join(f"`{x.strip('`')}`" if i % 2 else y for i, (x, y) in enumerate(zip(parts, escaped, strict=True)))


def _table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        # No way of escaping a bar between backticks suits both GitHub and the site.
        return "| " + " | ".join(" ".join(cell.replace("|", " or ").split()) for cell in cells) + " |"

    return "\n".join(map(line, [header, ["---"] * len(header), *rows]))


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _contexts() -> Iterator[tuple[str, click.Context]]:
    """Each command, under its task."""
    top = click.Context(app, info_name="epivane", **app.context_settings)
    for task, about in guide()["tasks"].items():
        for name in about["commands"].split(", "):
            ctx = click.Context(app.get_command(top, name), top, name)
            parts = getattr(ctx.command, "commands", {})
            yield from ((task, x) for x in [click.Context(x, ctx, word) for word, x in parts.items()] or [ctx])


def commands() -> Iterator[str]:
    yield _HEADING.format(
        "Commands", "[Using the commands](../commands.md) gives what they share, such as exit statuses."
    )
    tasks = {ctx: task for task, ctx in _contexts()}
    panels = {ctx: ctx.command.panels(ctx) for ctx in tasks}
    counts = Counter(row for own in panels.values() for rows in own.values() for row in rows)
    shared = {row: title for own in panels.values() for title, rows in own.items() for row in rows if title != COMMON}
    shared = {row: title.partition(" (")[0] for row, title in shared.items() if counts[row] >= _SHARED_FROM}
    for task, group in groupby(panels, tasks.get):
        yield f"## {task}"
        for ctx in group:
            yield from _command(ctx, panels[ctx], shared)
    yield "## Flags that many commands take"
    for title in dict.fromkeys(shared.values()):
        yield f"### {title}"
        yield _flag_table(row for row in shared if shared[row] == title)


def _flag_table(rows: Iterable[tuple[str, str]]) -> str:
    return _table(["Flag", "Meaning"], ([f"`{flag}`", _text(words)] for flag, words in rows))


def _command(ctx: Any, panels: dict[str, list[Any]], shared: dict[Any, str]) -> Iterator[str]:
    page = next(page for page, names in _GUIDES.items() if ctx.command_path.split()[1] in names.split())
    yield f"### {ctx.command_path}"
    yield f"{_text(inspect.cleandoc(ctx.command.help))} [Guide](../{page}.md)."
    form = " ".join([ctx.command_path, *ctx.command.collect_usage_pieces(ctx)])
    yield "\n".join(["```sh", f"# {form}", *ctx.command.examples(ctx), "```"])
    arguments = [x.get_help_record(ctx) for x in ctx.command.params if isinstance(x, click.Argument)]
    rows = [row for title, rows in panels.items() for row in rows if title == COMMON or row not in shared]
    yield _flag_table([*filter(None, arguments), *rows])
    others = sorted((x for own in panels.values() for x in own if x not in rows), key=lambda row: shared[row])
    for title, group in groupby(others, shared.get):
        names = ", ".join(f"`{re.search('--[a-z-]+', flag)[0]}`" for flag, _ in group)
        yield f"[{title}](#{_anchor(title)}): {names}."


def _signature(name: str, function: Any) -> str:
    """Without annotations, and with `**flags` for the keywords that follow the arguments."""
    flags, parameters = flags_of(function), inspect.signature(function).parameters.values()
    kept = [x for x in parameters if x.name != "self" and not (x.name in flags and x.kind is x.KEYWORD_ONLY)]
    words = str(inspect.Signature([x.replace(annotation=x.empty) for x in kept]))[1:-1]
    words = re.sub(r"<function .*? at \w+>", "...", words)
    has_flags = any(x.name in flags and x.kind is x.KEYWORD_ONLY for x in parameters)
    return f"{name}({', '.join(filter(None, [words, '**flags' * has_flags]))})"


def _docstring(thing: Any) -> str:
    return _text((inspect.getdoc(thing) or "").partition("\n\nKeywords, which")[0])


def _classes() -> dict[str, type]:
    """Those that a public function is declared to return, with their public bases."""
    modules = [module for name, module in sorted(sys.modules.items()) if name.startswith("epivane.api.")]
    known = {x.__name__: x for module in modules for x in vars(module).values() if inspect.isclass(x)}
    known = {name: x for name, x in known.items() if x.__module__.startswith("epivane.api.")} | {
        "BoundModel": BoundModel
    }
    returned = [known[name] for _, function in _functions() for name in _returns(function) if name in known]
    return {x.__name__: x for cls in returned for x in cls.__mro__ if x in known.values() and x.__name__ != "Guarded"}


def _functions() -> list[tuple[str, Any]]:
    public = [(name, getattr(epivane, name)) for name in epivane.__all__]
    grouped = [(f"hub.{name}", x) for name, x in inspect.getmembers(epivane.hub, inspect.isfunction)]
    return sorted((name, x) for name, x in [*public, *grouped] if inspect.isfunction(x))


def _returns(function: Any) -> list[str]:
    return re.findall(r"\b[A-Z]\w+", str(inspect.signature(function).return_annotation))


def python() -> Iterator[str]:
    words = (
        "Each function is reached as `epivane.NAME`. [Using the commands](../commands.md#python) says what they share."
    )
    yield _HEADING.format("Python", words)
    yield "## Functions"
    functions, classes = _functions(), _classes()
    for name, function in functions:
        yield f"### epivane.{name}"
        yield f"```python\n{_signature(f'epivane.{name}', function)}\n```"
        yield _docstring(function)
        links = " or ".join(f"[`{x}`](#{x.lower()}-objects)" for x in _returns(function) if x in classes)
        yield f"Returns {links}." if links else ""
        command = "fit" if name == "bind" else name.replace(".", " ")
        if flags := flags_of(function):
            names = ", ".join(f"`{x}`" for x in flags)
            yield f"Its keywords are flags of [`epivane {command}`](commands.md#epivane-{_anchor(command)}): {names}."
    yield "## What they return"
    for name, cls in sorted(classes.items()):
        yield from _class(name, cls, classes)
    yield "## Errors and warnings"
    for name in epivane.__all__:
        if inspect.isclass(cls := getattr(epivane, name)) and issubclass(cls, Exception):
            yield f"### epivane.{name}"
            yield f"{_docstring(cls)} It is a kind of `{cls.__base__.__name__}`."


def _class(name: str, cls: type, classes: dict[str, type]) -> Iterator[str]:
    yield f"### {name} objects"
    bases = " and ".join(
        f"[`{x.__name__}`](#{x.__name__.lower()}-objects)" for x in cls.__bases__ if x in classes.values()
    )
    yield _text(inspect.cleandoc(cls.__doc__ or "")) + f" It also has all that is listed for {bases}." * bool(bases)
    members = {key: x for key, x in vars(cls).items() if key[0] != "_" and (callable(x) or isinstance(x, property))}
    rows = [[f"`{_signature(key, x) if callable(x) else key}`", _docstring(x)] for key, x in members.items()]
    yield _table(["Member", "What it gives"], rows) if rows else ""


def _ranges(signature: Signature) -> str:
    def words(name: str, allowed: Any) -> str:
        if allowed == PROBABILITY:
            return f"`{name}` from 0 to 1"
        low = f"{'at least' if allowed.includes_low else 'above'} {allowed.low:g}" * (allowed.low > -float("inf"))
        high = f"at most {allowed.high:g}" * (allowed.high < float("inf"))
        return f"`{name}` {' and '.join(filter(None, [low, high]))}" if low or high else ""

    return "; ".join(filter(None, (words(name, x) for name, x in signature.standard.items())))


def distributions() -> Iterator[str]:
    words = (
        "[Using distributions](../distributions.md) gives the rules, and [choosing priors](../priors.md) gives advice. "
    )
    yield _HEADING.format("Distributions and functions", f"{words}An argument that is shown with `=` must be named.")
    for role, (title, remark) in _ROLES.items():
        rows = []
        for name, signature in sorted(DISTRIBUTIONS.items()):
            if signature.role == role:
                owner = (FAMILIES | PRIORS)[name]
                meaning = inspect.getdoc(sys.modules[owner.__module__]) if role != "process" else ""
                forms = " or ".join(f"`{form.replace('=...', '=')}`" for form in usage(name).split(" or "))
                more = "".join(f" It also takes `{word}=`." for word in signature.keywords)
                delay = " It can be a delay." * getattr(owner, "can_be_delay", False)
                rows.append([forms, _text(meaning or "") + more + delay, _ranges(signature)])
        yield from (f"## {title}", remark, _table(["Written as", "Meaning", "Arguments"], rows))
    yield "## Functions"
    yield "[The language](../language.md#expressions) and [strata](../strata.md#functions) say what they do."
    yield ", ".join(f"`{name}({function.usage})`" for name, function in sorted(FUNCTIONS.items())) + "."


def codes() -> Iterator[str]:
    words = "[Using the commands](../commands.md#warnings-and-errors) says where codes appear."
    yield _HEADING.format("Warnings and errors", f"`epivane explain CODE` prints any of these. {words}")
    for kind, of_kind in groupby(explanations().values(), lambda x: x.kind):
        yield f"## {kind.capitalize()}s"
        if kind == "warning":
            yield "A code in bold also [replaces a fit's headlines](../reports.md#when-a-headline-is-replaced)."
        for subject, group in groupby(of_kind, lambda x: x.subject):
            yield f"### {subject}"
            rows = (
                (("**`{}`**" if undermines(warning(x.code, "")) else "`{}`").format(x.code), x.cause, x.fix)
                for x in group
            )
            yield _table(["Code", "Cause", "What to do"], rows)


def pages() -> dict[str, str]:
    return {
        f"{x.__name__}.md": "\n\n".join(filter(None, map(str.strip, x()))) + "\n"
        for x in (commands, python, distributions, codes)
    }


if __name__ == "__main__":
    for file, text in pages().items():
        (DOCS / "reference" / file).write_text(text, "utf-8")
