"""Learning a curved ridge from warm-up draws.

Data pin down growth rates and incidence, which are curved functions of the parameters that a model is written in.
Across such a ridge the posterior is thin wherever one stands, yet the draws spread widely. Those directions are found
by comparing the two, and their dependence on the other directions is then fitted and taken out.
"""

from __future__ import annotations

import numpy as np

from epivane.inference.coordinates import FEATURES, Bend, Coordinates, Linear
from epivane.inference.curvature import Evaluate, from_draws, from_hessian, roughness
from epivane.inference.search import climb

_CURVED = 1.3  # the draws' variance over the local one, beyond which a direction counts as curved
_CANDIDATES = 500


def local_frame(evaluate: Evaluate, x: np.ndarray, linear: Linear) -> Linear:
    """The curvature on the ridge in the middle of the draws, where the ridge's own bending doesn't blur it."""
    middle, precision = np.median(x, 0), np.linalg.pinv(np.atleast_2d(np.cov(x.T)), hermitian=True)

    def tethered(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height, gradient = evaluate(points)
        pull = 4 * (points - middle) @ precision
        return height - 0.5 * np.vecdot(pull, points - middle), gradient - pull

    point = x[np.argmin(np.vecdot((x - middle) @ precision, x - middle))][None]
    for _ in range(2):
        point = climb(tethered, point, [from_hessian(tethered, point, linear, floor=0.1, step=0.01)], 12)[0]
    return from_hessian(evaluate, point, linear, floor=0.1, step=0.05)


def straightened(
    evaluate: Evaluate, x: np.ndarray, gradient: np.ndarray, linear: Linear, rng: np.random.Generator
) -> Coordinates:
    """Coordinates with a bend, if one clearly helps on draws that it was not fitted to; otherwise without."""
    best = Coordinates(linear)
    if linear.arrow.groups or not 1 < x.shape[1] < len(x) / 4:
        return best
    held = np.arange(len(x)) * 8 // len(x) % 4 == 3
    least = 0.8 * _score(best, x[held], gradient[held])
    if least < 0.05:
        return best
    frame = local_frame(evaluate, x, linear)
    spreads, turn = np.linalg.eigh(np.cov(frame.inverse(x).T))
    axes = frame.shared @ turn[:, ::-1]
    curved = min(int((spreads > _CURVED).sum()), x.shape[1] - 1)
    chosen = 0
    for count in sorted({curved, curved - 1, curved // 2, curved // 4, min(curved, 1)} - {0, -1}):
        trial = _fit(x[~held], gradient[~held], axes, count, linear, rng)
        if (score := _score(trial, x[held], gradient[held])) < least:
            chosen, least = count, score
    return _fit(x, gradient, axes, chosen, linear, rng) if chosen else best


def _score(coordinates: Coordinates, x: np.ndarray, gradient: np.ndarray) -> float:
    return roughness(coordinates.inverse(x), coordinates.pull(x, gradient))


def _fit(
    x: np.ndarray, gradient: np.ndarray, axes: np.ndarray, count: int, linear: Linear, rng: np.random.Generator
) -> Coordinates:
    """Bend the first `count` columns of `axes` as a function of the others."""
    middle, reading = x.mean(0), np.linalg.inv(axes)
    along = (x - middle) @ reading.T
    directions = _directions(axes[:, count:] @ reading[count:], x - middle, rng)
    project = directions * rng.choice([0.25, 0.4, 0.6], (len(directions), 1))
    bias = rng.choice([-0.7, 0.0, 0.7], len(project)) - project @ middle
    features = np.sqrt(1 + (x @ project.T + bias) ** 2)
    # The gradient across the ridge tells how far off it a draw lies, so as a regressor it removes most of the noise.
    plain = np.column_stack([np.ones(len(x)), along[:, count:], gradient @ axes[:, :count]])
    basis = np.linalg.qr(plain)[0]
    features, wanted = (each - basis @ (basis.T @ each) for each in (features, along[:, :count]))
    picked = _greedy(features, wanted, min(FEATURES, len(x) // 8))
    gram = features[:, picked].T @ features[:, picked]
    weights = np.linalg.solve(gram + 1e-7 * np.diag(np.diag(gram)), features[:, picked].T @ wanted)
    bend = Bend(project[picked], bias[picked], weights @ axes[:, :count].T)
    return Coordinates(from_draws(x - bend.offset(x), bend.pull(x, gradient), linear), bend)


def _directions(straight: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mixtures of up to three of the target's own coordinates, without their curved parts, at unit spread."""
    size = len(straight)
    spread = (x @ straight.T).std(0)
    units = straight / np.maximum(spread, 1e-300)[:, None]
    # A ridge bends most along the coordinates that vary most, on the log scale that most of them have.
    appeal = np.minimum(spread, 1.0) + 1e-12
    count = min(_CANDIDATES, 40 * size)
    parts = units[rng.choice(size, (count, 3), p=appeal / appeal.sum())]
    amounts = rng.standard_normal((count, 3)) * (np.arange(3) <= rng.choice(3, (count, 1), p=[0.15, 0.55, 0.3]))
    mixed = (amounts[:, :, None] * parts).sum(1)
    return mixed / np.maximum((x @ mixed.T).std(0), 1e-3)[:, None]


def _greedy(features: np.ndarray, wanted: np.ndarray, most: int) -> list[int]:
    """Forward selection: add the feature that explains most of what is left, while that is worth a parameter."""
    sizes, reach, left = (features * features).sum(0), features.T @ wanted, (wanted * wanted).sum(0)
    least, basis, picked = 1e-6 * sizes + 1e-300, np.zeros((len(features), 0)), []
    for _ in range(most):
        unexplained = left + 0.01 * len(features)
        gains = np.where(sizes > least, (reach * reach / unexplained).sum(1) / np.maximum(sizes, least), 0.0)
        if gains[best := int(np.argmax(gains))] * len(features) < 12 + 2 * len(left):
            break
        new = features[:, best] - basis @ (basis.T @ features[:, best])
        new /= np.linalg.norm(new)
        overlap, explained = new @ features, new @ wanted
        sizes, reach, left = sizes - overlap**2, reach - np.outer(overlap, explained), left - explained**2
        basis = np.column_stack([basis, new])
        picked.append(best)
    return picked
