"""Where a model's boxes and arrows go: along the page for a wide screen, and down it for a narrow one."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from epivane.model.model import Model
from epivane.model.transmission import transmission

_LETTER, _TALL = 7.4, 40.0  # pixels: a letter of a label, and a box


@dataclass(frozen=True)
class Box:
    name: str
    x: float
    y: float
    width: float
    infected: bool


@dataclass(frozen=True)
class Arrow:
    name: str
    path: str
    x: float  # of the label
    y: float
    anchor: str


@dataclass(frozen=True)
class Drawing:
    boxes: list[Box]
    arrows: list[Arrow]
    view: tuple[float, float, float, float]


@dataclass(frozen=True)
class Diagram:
    wide: Drawing
    narrow: Drawing
    description: str


def diagram_of(model: Model) -> Diagram:
    along, down = _drawing(model, True), _drawing(model, False)
    words = (f"{flow.name}: from {flow.source or 'outside'} to {flow.target or 'outside'}" for flow in model.flows)
    return Diagram(along if along.view[2] < 1150 else down, along if along.view[2] < 430 else down, "; ".join(words))


def _ranks(model: Model) -> dict[str, int]:
    """The longest way to each compartment, leaving out the flows that close a loop, such as waning immunity."""
    onward: dict[str, set[str]] = {name: set() for name in model.compartments}

    def reaches(start: str, end: str) -> bool:
        found = {start}
        while more := {after for name in found for after in onward[name]} - found:
            found |= more
        return end in found

    for flow in model.flows:
        if flow.source and flow.target and not reaches(flow.target, flow.source):
            onward[flow.source].add(flow.target)
    ranks = dict.fromkeys(onward, 0)
    for _ in onward:
        for name, targets in onward.items():
            ranks |= {target: max(ranks[target], ranks[name] + 1) for target in targets}
    return ranks


def _drawing(model: Model, along: bool) -> Drawing:
    ranks, infected = _ranks(model), transmission(model).infected
    width = max(56, 10.5 * max(map(len, ranks)) + 20)
    label = _LETTER * max(len(flow.name) for flow in model.flows)
    forward, aside = (np.array([1.0, 0]), np.array([0, 1.0]))[:: 1 if along else -1]
    step, gap = (width + label + 30, 130) if along else (105, max(width + 40, label + 50))
    centres = {}
    for name, rank in ranks.items():
        peers = [each for each in ranks if ranks[each] == rank]
        centres[name] = rank * step * forward + (peers.index(name) - (len(peers) - 1) / 2) * gap * aside
    half, arrows, seen = np.array([width, _TALL]) / 2, [], Counter[tuple[str | None, str | None]]()
    corners = [centre + sign * half for centre in centres.values() for sign in (-1, 1)]
    for flow in model.flows:
        earlier = seen[flow.source, flow.target]
        seen[flow.source, flow.target] += 1
        if flow.source and flow.target:
            start, end, leap = centres[flow.source], centres[flow.target], ranks[flow.target] - ranks[flow.source]
            bend = 0 if leap == 1 else -(70 + 22 * abs(leap)) if leap < 1 else 70 + 22 * leap
            control = (start + end) / 2 + aside * (bend + (-1 if bend < 0 else 1) * 70 * earlier) * (1 if along else -1)
            start, end = _edge(start, control, half), _edge(end, control, half + 3)
        else:  # births come in at a slant from before a box, and deaths leave at a slant after it
            centre = centres[flow.source or flow.target or ""]
            slant = (36 + 60 * earlier) * forward * (1 if flow.source else -1)
            outside = centre + slant + aside * (half @ aside + 36) * (1 if along else -1)
            start, end = (_edge(centre, outside, half + 2), outside)[:: 1 if flow.source else -1]
            control = (start + end) / 2
        middle = (start + 2 * control + end) / 4 if flow.source and flow.target else outside
        arrow, extent = _arrow(flow.name, (start, control, end), middle, along, not (flow.source and flow.target))
        arrows.append(arrow)
        corners += extent
    low, high = np.min(corners, 0) - 8, np.max(corners, 0) + 8
    boxes = [Box(name, x, y, width, name in infected) for name, (x, y) in centres.items()]
    return Drawing(boxes, arrows, (round(low[0]), round(low[1]), round(high[0] - low[0]), round(high[1] - low[1])))


def _edge(centre: np.ndarray, towards: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Where the line from a box's centre leaves the box."""
    way = towards - centre
    return centre + way / max(np.abs(way / half).max(), 1e-9)


def _arrow(
    name: str, curve: tuple[np.ndarray, ...], at: np.ndarray, along: bool, open_ended: bool
) -> tuple[Arrow, list[np.ndarray]]:
    """An arrow with its label beside the point `at`, and the corners of the space that they take."""
    anchor = "middle" if along else "end" if at[0] < -1 else "start"
    x, y = at + ((0, 16 if open_ended else -8) if along else (-7 if anchor == "end" else 7, 4))
    left = x - _LETTER * len(name) * {"start": 0, "middle": 0.5, "end": 1}[anchor]
    path = "M{:.0f},{:.0f} Q{:.0f},{:.0f} {:.0f},{:.0f}".format(*np.concatenate(curve))
    extent = [at, np.array([left, y - 13]), np.array([left + _LETTER * len(name), y + 4])]
    return Arrow(name, path, round(x), round(y), anchor), extent
