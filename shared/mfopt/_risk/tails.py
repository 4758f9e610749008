"""Where, among the scores, a loss has its worst outcomes; and a mixture that samples them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mfopt._risk.distributions import FARTHEST_SCORE
from mfopt._risk.scenarios import Component
from mfopt._util.types import Array

Loss = Callable[[Array], Array]  # of each row of scores

THICK = 0.4  # A measure with at least this tail is served by scenarios that are spread evenly.
_MOST_MODES = 4
_ASCENTS = 4
_STEP = 0.2  # Differences take this step, which is long enough to see past a discrete input's steps.
_LEAST_SHARE = 0.15  # A minor mode keeps some scenarios, as it may govern a neighbouring design.
_IRRELEVANT = 2.0  # A mode that lies so many deviations beyond the worst one gets no scenarios.


class Modes(NamedTuple):
    """The local maxima of a loss on a sphere, the worst first: the design points of inverse FORM.

    Attributes:
        breadth: The share of all directions that are nearly as bad as the worst, as they are on a ring.
    """

    radius: float
    directions: Array
    losses: Array
    slopes: Array
    breadth: float

    def distances(self, loss: float) -> Array:
        """How far from the origin each mode reaches that loss, to first order."""
        gaps = loss - self.losses
        return np.asarray(self.radius + gaps / np.maximum(self.slopes, 1e-3 * np.abs(gaps) + 1e-300))


def depth(tail: float) -> float:
    """The normal score beyond which that share of the probability lies."""
    return float(np.clip(-ndtri(tail), -FARTHEST_SCORE, FARTHEST_SCORE))


def tail_modes(loss: Loss, dim: int, tail: float) -> Modes:
    """The modes on the sphere through the mean of a normal tail of that size."""
    edge = depth(tail)
    return _modes(loss, dim, 0.5 * (edge + np.sqrt(edge**2 + 2.5)))


def threshold_modes(loss: Loss, dim: int, threshold: float) -> Modes:
    """The modes on the sphere where the loss first reaches `threshold`."""
    modes = _modes(loss, dim, 2.5)
    for _ in range(4):
        wanted = modes.distances(threshold).min() + 0.25
        radius = float(np.clip(wanted, max(modes.radius - 2, 0.5), min(modes.radius + 2, FARTHEST_SCORE - 1)))
        if abs(radius - modes.radius) < 0.2:
            break
        modes = _modes(loss, dim, radius)
    return modes


def mixture(found: Sequence[Modes]) -> list[Component]:
    """The true distribution, a widened one for what the modes miss, and one around each mode."""
    dim, radius = found[0].directions.shape[1], min(modes.radius for modes in found)
    aimed: list[Component] = []
    for modes in found:
        distances = modes.distances(modes.losses[0])
        shares = np.maximum(np.exp(0.5 * (modes.radius**2 - distances**2)), _LEAST_SHARE)
        shares *= distances < modes.radius + _IRRELEVANT
        for centre, share in zip(modes.radius * modes.directions, shares / shares.sum(), strict=True):
            near = [k for k, other in enumerate(aimed) if np.linalg.norm(other.centre - centre) < 0.7]
            if near:
                aimed[near[0]] = aimed[near[0]]._replace(share=aimed[near[0]].share + share)
            elif share:
                aimed.append(Component(centre, 1.0, share))
    # A thick or broad tail is within reach of the widened distribution, which serves every design alike.
    wide = max(float(np.interp(radius, [2.0, 3.0], [0.5, 0.15])), 0.8 * found[0].breadth)
    return [
        Component(np.zeros(dim), 1.0, 0.1),
        Component(np.zeros(dim), float(np.sqrt(1 + radius**2 / (dim + 1))), wide),
        *(one._replace(share=one.share * (0.9 - wide) / len(found)) for one in aimed),
    ]


@lru_cache(maxsize=8)
def directions(dim: int, count: int) -> Array:
    """Both ways along each axis, and `count` other unit vectors."""
    others = np.random.default_rng(0).normal(size=(count // 2 if dim > 1 else 0, dim))
    half = np.vstack([np.eye(dim), _unit(others)])
    return np.vstack([half, -half])


def _modes(loss: Loss, dim: int, radius: float) -> Modes:
    """From the worst of many directions, turn towards the gradient, and less far whenever that fails."""
    looks = directions(dim, 32)
    seen = loss(radius * looks)
    looks = looks[np.argsort(-seen, kind="stable")]
    best = tried = looks[_distinct(looks, 0.4)]
    losses, gradients, rates = np.full(len(best), -np.inf), np.zeros_like(best), np.ones(len(best))
    steps = _STEP * np.eye(dim + 1, dim, -1)
    for _ in range(_ASCENTS if dim > 1 else 1):
        found = loss((radius * tried[:, None] + steps).reshape(-1, dim)).reshape(len(tried), -1)
        better = found[:, 0] > losses
        best, losses = np.where(better[:, None], tried, best), np.where(better, found[:, 0], losses)
        gradients[better] = (found[better, 1:] - found[better, :1]) / _STEP
        rates[~better] /= 2
        tried = _unit(best + 0.95 * rates[:, None] * (_unit(gradients) - best))
    order = np.argsort(-losses, kind="stable")
    kept = order[_distinct(best[order], 0.9)]
    slopes = np.linalg.norm(gradients[kept], axis=1)
    breadth = float(np.mean(seen > losses.max() - 0.3 * slopes[0])) if dim > 1 else 0.0
    return Modes(radius, best[kept], losses[kept], slopes, breadth)


def _distinct(ranked: Array, cosine: float) -> list[int]:
    """The first few unit vectors that are not close to an earlier one."""
    chosen: list[int] = []
    free = np.ones(len(ranked), dtype=bool)
    while free.any() and len(chosen) < _MOST_MODES:
        chosen.append(int(free.argmax()))
        free &= ranked @ ranked[chosen[-1]] < cosine
    return chosen


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))
