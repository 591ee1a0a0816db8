"""The layout of a model's flow diagram: horizontal for a wide screen, and vertical for a narrow one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from epivane.language.model import Model
from epivane.language.statements import Definition, Event, Flow
from epivane.language.transmission import transmission

_LETTER_WIDTH, _BOX_HEIGHT = 7.4, 40.0  # pixels
_WIDE_SCREEN, _NARROW_SCREEN = 1150, 430  # pixels; a wider horizontal diagram would shrink until it is unreadable
_BEZIER = np.array([[(1 - u) ** 2, 2 * u * (1 - u), u**2] for u in np.linspace(0, 1, 40)])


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
    x: float  # of the middle of the label
    y: float
    is_event: bool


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
    horizontal, vertical = _drawing(model, True), _drawing(model, False)
    words = (
        f"{flow.name}: from {flow.source or 'outside'} to {flow.target or 'outside'}" for flow in drawn_flows(model)
    )
    wide, narrow = (horizontal if horizontal.view[2] < limit else vertical for limit in (_WIDE_SCREEN, _NARROW_SCREEN))
    return Diagram(wide, narrow, "; ".join(words))


def drawn_flows(model: Model) -> list[Flow]:
    """One for each arrow. `death_S` bears its family's name, and a compartment's moves between labels share a loop."""
    arrows: dict[object, Flow] = {}
    for flow in model.transitions:
        family, _, member = flow.name.rpartition("_")
        is_member = member in (flow.source, flow.target) and isinstance(model.declared.get(family), Definition)
        key, name = (flow.source, type(flow)) if flow.is_label_move else flow.name, family if is_member else flow.name
        arrows[key] = replace(flow, name=f"{arrows[key].name}, {name}" if key in arrows else name)
    return list(arrows.values())


def _ranks(model: Model) -> dict[str, int]:
    """The longest path to each compartment, ignoring flows that close a loop, such as waning immunity."""
    successors: dict[str, set[str]] = {name: set() for name in model.compartments}

    def reaches(start: str, end: str) -> bool:
        reached = {start}
        while more := {after for name in reached for after in successors[name]} - reached:
            reached |= more
        return end in reached

    for flow in model.transitions:
        if flow.source and flow.target and not reaches(flow.target, flow.source):
            successors[flow.source].add(flow.target)
    ranks = dict.fromkeys(successors, 0)
    for _ in successors:
        for name, targets in successors.items():
            ranks |= {target: max(ranks[target], ranks[name] + 1) for target in targets}
    return ranks


def _rows(model: Model, ranks: dict[str, int]) -> dict[str, float]:
    """Compartments of one rank are spread about the middle. One alone, with a single source, stays in line with it."""
    rows: dict[str, float] = {}
    for name in sorted(ranks, key=ranks.__getitem__):
        peers = [other for other in ranks if ranks[other] == ranks[name]]
        sources = {flow.source for flow in model.transitions if flow.target == name and flow.source in rows}
        is_in_line = len(peers) == len(sources) == 1
        rows[name] = rows[str(*sources)] if is_in_line else peers.index(name) - (len(peers) - 1) / 2
    return rows


def _drawing(model: Model, horizontal: bool) -> Drawing:
    ranks, infected, flows = _ranks(model), transmission(model).infected, drawn_flows(model)
    width = max(56, 10.5 * max(map(len, ranks)) + 20)
    label = _LETTER_WIDTH * max(len(flow.name) for flow in flows)
    forward, aside = (np.array([1.0, 0]), np.array([0, 1.0]))[:: 1 if horizontal else -1]
    step, gap = (width + label + 30, 130) if horizontal else (105, max(width + 40, label + 50))
    rows = _rows(model, ranks)
    centres = {name: rank * step * forward + rows[name] * gap * aside for name, rank in ranks.items()}
    canvas = _Canvas(centres, np.array([width, _BOX_HEIGHT]) / 2, forward, aside)
    # Short arrows have the fewest possible routes, so they go first.
    order = sorted(flows, key=lambda f: (f.source and f.target and abs(ranks[f.target] - ranks[f.source])) or 1.5)
    arrows = {flow: canvas.add(flow) for flow in order}
    boxes = [Box(name, x, y, width, name in infected) for name, (x, y) in centres.items()]
    return Drawing(boxes, [arrows[flow] for flow in flows], canvas.view())


class _Canvas:
    """Adds arrows one at a time, each by the route that overlaps least. A rectangle is two opposite corners."""

    def __init__(self, centres: dict[str, np.ndarray], half: np.ndarray, forward: np.ndarray, aside: np.ndarray):
        self.centres, self.half, self.forward, self.aside = centres, half, forward, aside
        self.boxes = {name: np.array([centre - half, centre + half]) for name, centre in centres.items()}
        self.labels: list[np.ndarray] = []
        self.points = np.empty((0, 2))  # along the arrows so far

    def add(self, flow: Flow) -> Arrow:
        routes = [(curve, label, cost) for curve, cost in self._curves(flow) for label in self._labels(flow, curve)]
        costs = [detour + self._overlap_cost(flow, _BEZIER @ curve, label) for curve, label, detour in routes]
        curve, label, _ = routes[costs.index(min(costs))]
        self.labels.append(label)
        self.points = np.concatenate([self.points, _BEZIER @ curve])
        x, y = label.mean(0)
        path = "M{:.0f},{:.0f} Q{:.0f},{:.0f} {:.0f},{:.0f}".format(*curve.flat)
        return Arrow(flow.name, path, round(x), round(y + 4), isinstance(flow, Event))

    def view(self) -> tuple[int, int, int, int]:
        everything = np.concatenate([self.points, *self.labels, *self.boxes.values()])
        low, size = everything.min(0) - 8, np.ptp(everything, axis=0) + 16
        return round(low[0]), round(low[1]), round(size[0]), round(size[1])

    def _curves(self, flow: Flow) -> Iterator[tuple[np.ndarray, float]]:
        """Candidate Bezier curves (start, control point, end), each with a cost for its detour."""
        if flow.source and flow.is_label_move:
            for slant, side in product((0, 1, -1), (-1, 1)):
                foot = self.centres[flow.source] + side * self.aside * (self.half + 2) + 14 * slant * self.forward
                top = foot + 56 * side * self.aside + 50 * slant * self.forward
                yield np.array([foot - 11 * self.forward, top, foot + 11 * self.forward]), abs(slant)
            return
        if flow.source and flow.target:
            start, end = self.centres[flow.source], self.centres[flow.target]
            for bend in (side * size for size in range(0, 480, 40) for side in (1, -1)):
                control = (start + end) / 2 + bend * self.aside
                yield np.array([self._edge(start, control), control, self._edge(end, control)]), abs(bend) / 40
            return
        centre = self.centres[flow.source or flow.target or ""]
        for slant, side in product((0, 45, -45, 100, -100), (1, -1)):
            outside = centre + slant * self.forward + side * self.aside * (self.half @ self.aside + 36)
            ends = [self._edge(centre, outside), outside][:: 1 if flow.source else -1]
            yield np.array([ends[0], np.mean(ends, 0), ends[1]]), abs(slant) / 40

    def _edge(self, centre: np.ndarray, towards: np.ndarray) -> np.ndarray:
        """Where the line from a box's centre leaves the box."""
        direction = towards - centre
        return centre + direction / max(np.abs(direction / (self.half + 2)).max(), 1e-9)

    def _labels(self, flow: Flow, curve: np.ndarray) -> Iterator[np.ndarray]:
        """Candidate rectangles for a label: on either side of an arrow's middle, or of its free end."""
        half = np.array([_LETTER_WIDTH * len(flow.name), 14]) / 2
        at = (curve[0] + 2 * curve[1] + curve[2]) / 4 if flow.source and flow.target else curve[2 if flow.source else 0]
        for side in (-1, 1) if self.forward[0] else (1, -1):
            centre = at + side * self.aside * (half @ self.aside + 5)
            yield np.array([centre - half, centre + half])

    def _overlap_cost(self, flow: Flow, points: np.ndarray, label: np.ndarray) -> float:
        """Crossing a box costs most, then a label that touches something, then running close to another arrow."""
        others = [box for name, box in self.boxes.items() if name not in (flow.source, flow.target)]
        cost: float = sum(100 * _within(points, box, 10) for box in others)
        cost += sum(5 * _within(points, other, 3) for other in self.labels)
        touched = (((label[0] < x[1] + 2) & (x[0] - 2 < label[1])).all() for x in (*self.boxes.values(), *self.labels))
        cost += 60 * sum(touched) + 5 * _within(self.points, label, 2) + 0.2 * _within(points, label, 0)
        return cost + float((np.abs(points[:, None] - self.points).max(-1) < 9).any(1).sum())


def _within(points: np.ndarray, rectangle: np.ndarray, margin: float) -> int:
    return int(((points > rectangle[0] - margin) & (points < rectangle[1] + margin)).all(1).sum())
