"""A flag is declared once, and everything else about it follows."""

import inspect
import warnings
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated

import pytest
from click.testing import CliRunner
from commands import COMMANDS

import epivane
from epivane.api.base import warn
from epivane.api.keywords import takes
from epivane.cli.flags import command_of
from epivane.fitting.settings import Settings
from epivane.flags import Flag, command_words, flag_of, flags_of


@dataclass(frozen=True)
class NewSettings(Settings):
    tree_depth: Annotated[int, Flag("The deepest tree.", "N", limits=(1, 15))] = 10


@takes(NewSettings)
def sample(*, metric: Annotated[str, Flag("{choices}.", "NAME", choices=("dense", "diagonal"))] = "dense", **options):
    """Sample."""
    return metric, NewSettings.take(options)


def run_sample(*words):
    results = []

    @command_of(sample)
    def command(options: dict) -> None:
        results.append(sample(**options))

    return CliRunner().invoke(command, words, catch_exceptions=False).output, results


def test_a_new_flag_is_a_keyword_with_a_default_and_help():
    assert sample() == ("dense", NewSettings(tree_depth=10))
    assert sample(tree_depth=12)[1].tree_depth == 12
    assert inspect.signature(sample).parameters["tree_depth"].default == 10
    assert "tree_depth: The deepest tree. Default: 10." in sample.__doc__


def test_a_new_flag_is_an_option_with_help():
    text = " ".join(run_sample("--help")[0].split())
    assert "--tree-depth N The deepest tree. Default: 10." in text
    assert "--metric NAME dense or diagonal. Default: dense." in text


def test_a_new_flag_is_in_the_command_that_repeats_a_run():
    keywords = {"metric": "diagonal", "tree_depth": 12, "warmup": 0}
    assert run_sample(*command_words(keywords))[1] == [sample(**keywords)]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tree_depth": 16}, "--tree-depth is 16. Give a whole number from 1 to 15."),
        ({"metric": "dence"}, "--metric: there is no 'dence'. Did you mean 'dense'"),
    ],
)
def test_a_new_flag_is_checked_from_both_sides(keywords, message):
    with pytest.raises(epivane.EpivaneError, match=message):
        sample(**keywords)
    with pytest.raises(epivane.EpivaneError, match=message):
        run_sample(*command_words(keywords))


GROUPED = {f"hub.{name}": command for name, command in COMMANDS["hub"].commands.items()}


@pytest.mark.parametrize("name", [name for name in (*COMMANDS, *GROUPED) if name != "app"])
def test_a_command_has_the_flags_of_its_function(name):
    function = attrgetter(name)(epivane)
    options = {word for option in (COMMANDS | GROUPED)[name].params for word in option.opts}
    without_effect = {"check": ["caveat", *flags_of(Settings)], "data": ["table"]}.get(name, [])
    keywords = flags_of(function, omit=without_effect)
    assert set(map(flag_of, keywords)) <= options
    assert set(keywords) <= set(inspect.signature(function).parameters)


def test_a_warning_points_at_the_callers_line():
    with warnings.catch_warnings(record=True, action="always") as caught:
        takes()(lambda: warn(["Take care."]))()
    assert [warning.filename for warning in caught] == [__file__]
