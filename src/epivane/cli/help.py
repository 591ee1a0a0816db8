"""The help: the commands by task, and for each command its examples and common flags before the rest."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import click

COMMON = "Common flags"


@cache
def guide() -> dict[str, Any]:
    return tomllib.loads((files("epivane.cli") / "help.toml").read_text("utf-8"))


def write_tasks(formatter: click.HelpFormatter) -> None:
    formatter.write_paragraph()
    for title, task in guide()["tasks"].items():
        formatter.write(f"{title:<16}{task['commands']}\n{'':<16}  {task['words']}\n")


class Command(click.Command):
    def _guide(self, ctx: click.Context) -> dict[str, Any]:
        return guide()["commands"].get(ctx.command_path.partition(" ")[2], {})

    def examples(self, ctx: click.Context) -> list[str]:
        return [f"epivane {words}" for words in self._guide(ctx).get("examples", ())]

    def panels(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Each flag with its help, by heading."""
        options = {x.opts[-1]: x for x in self.get_params(ctx) if isinstance(x, click.Option)}
        common = [options.pop(flag) for flag in self._guide(ctx).get("common", "").split()]
        titled = [(COMMON, x) for x in common] + [
            (getattr(x, "panel", "") or "Other flags", x) for x in options.values()
        ]
        panels: dict[str, list[tuple[str, str]]] = {}
        for title, option in titled:
            panels.setdefault(title, []).extend(filter(None, [option.get_help_record(ctx)]))
        return panels

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("For example"):
            formatter.write("".join(f"  {line}\n" for line in self.examples(ctx)))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, records in self.panels(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)
