"""Which of many series, parameters or places a chart shows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product, zip_longest

from epivane.errors import EpivaneError, PlotError, did_you_mean, listed


def element_names(name: str, axes: Iterable[Sequence[str]]) -> list[str]:
    """`I[young]`, `I[old]` and so on, given the labels of each axis; `I` alone if there is no axis."""
    return [f"{name}[{', '.join(labels)}]" if labels else name for labels in product(*axes)]


def select(asked: Sequence[str], elements: Mapping[str, Sequence[str]], what: str) -> dict[str, list[str]]:
    """The elements asked for, by name. `I` stands for all of `I[young]`, `I[old]` and so on."""
    owners = {_normalised(element): (name, element) for name, group in elements.items() for element in group}
    selected: dict[str, list[str]] = {}
    for word in asked:
        if word in elements:
            selected[word] = list(elements[word])
        elif _normalised(word) in owners:
            name, element = owners[_normalised(word)]
            selected[name] = list(dict.fromkeys([*selected.get(name, ()), element]))
        else:
            raise unknown_name(word, elements.get(word.partition("[")[0]) or list(elements), what)
    return selected


def _normalised(element: str) -> str:
    return element.replace('"', "").replace(", ", ",")


def unknown_name(word: str, choices: Sequence[str], what: str) -> EpivaneError:
    hint = did_you_mean(word, choices) or f" Choose from {listed(choices, 20, 'or')}."
    return PlotError(f"--show: there is no {what} '{word}' to plot.{hint}")


def at_most(most: int, groups: Collection[Sequence[str]]) -> tuple[set[str], str]:
    """The first few of each group, so that none crowds out the others, and a note if any were left out."""
    in_turn = [element for row in zip_longest(*groups) for element in row if element is not None]
    return set(in_turn[:most]), omission_note(most, len(in_turn))


def omission_note(most: int, total: int, flags: str = "--show") -> str:
    return f"Only {most} of {total:,} are drawn. To choose others, plot with {flags}." if total > most else ""
