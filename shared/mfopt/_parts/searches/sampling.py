"""Designs for a search to choose from: random ones, and ones near the best."""

from __future__ import annotations

import numpy as np

from mfopt._parts.protocols import Score
from mfopt._space.space import Space
from mfopt._util.types import Array

_PARENTS = 5  # Each round varies so many of the best designs.


def sampled(
    space: Space,
    score: Score,
    rng: np.random.Generator,
    anchors: Array,
    count: int,
    rounds: int,
    *more: Array,
) -> Array:
    """`count` random designs, half as many near `anchors`, `more`, and rounds of variants: the best first.

    A small discrete space is listed whole.
    """
    if space.grid is not None:
        return space.grid[np.argsort(-score(space.grid), kind="stable")]
    designs = np.vstack([rng.random((count, space.dim)), jittered(space, anchors, count // 2, rng), *more])
    designs = space.snap(designs)
    scores = score(designs)
    for _ in range(rounds):
        nearby = space.snap(jittered(space, designs[np.argsort(-scores)[:_PARENTS]], count // 4, rng))
        designs, scores = np.vstack([designs, nearby]), np.append(scores, score(nearby))
    return designs[np.argsort(-scores, kind="stable")]


def jittered(space: Space, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Steps of all sizes from `centres`, in a few columns each; now and then a discrete column is redrawn."""
    designs = centres[rng.integers(len(centres), size=count)]
    moves = rng.normal(size=designs.shape) * 10 ** rng.uniform(-2.5, -0.5, (count, 1))
    designs += moves * (rng.random(designs.shape) < max(0.3, 6 / space.dim))
    for columns in space.slices:
        if not space.continuous[columns.start]:
            rows = np.flatnonzero(rng.random(count) < 1 / (1 + len(space.slices)))
            designs[rows, columns] = rng.random((len(rows), columns.stop - columns.start))
    return designs
