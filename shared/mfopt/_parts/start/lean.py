"""The default start design."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._parts.start.hypercube import latin_hypercube
from mfopt._util.pickles import public
from mfopt._util.types import Array

_TRIES_FOR_AN_ANSWER = 3
_CHEAP_COST_PER_VARIABLE = 0.3  # in top-level runs
_MOST_CHEAP_COST = 1.2  # in top-level runs
_CHEAP_POINTS = 10  # at most, for each variable; and at least, if they cost no more than one top-level run
_LARGEST_SHARE = 0.25  # of the budget


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class LeanStart:
    """The centre at the top level, so that there is always an answer; then cheap points; then their best.

    If a level proves noisy, evenly spread points go on to be added, for a quarter of the spending.

    Attributes:
        descend: Let the trust region optimise the cheapest level before its best design goes up.
    """

    descend: bool = True

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        top, fewest = situation.top, situation.learner.fewest_points
        centre = situation.centre
        yield centre, top
        failed = situation.data.failed[situation.data.levels == top]
        retries = len(failed) if failed.all() else int(failed.argmin())
        yield from _at(top, latin_hypercube(situation, _TRIES_FOR_AN_ANSWER - 1, top + 1)[:retries])
        counts = [max(count, fewest) for count in _spread_counts(situation)]
        descends = self.descends(situation)
        for level, count in enumerate(counts):
            if level < top:
                yield centre, level
            # Points that are too few to find the basins serve for slopes, and so stay near the middle.
            width = np.clip(count ** (1 / situation.dim) - 1, 0.5, 1.0) if descends else 1.0
            yield from _at(level, 0.5 + width * (latin_hypercube(situation, count, 0) - 0.5))
        for level in range(len(counts), top + 1):
            if level < top:
                yield centre, level
            if not descends or situation.dim == 1 or (fewest > 1 and not situation.learner.has_stand_in):
                yield from _at(level, _promoted(situation, level, fewest - 1))

    def descends(self, situation: Situation) -> bool:
        """Whether the trust region takes over from the cheap points."""
        return self.descend and situation.top > 0 and situation.direct and situation.data.n_values == 1


def _at(level: int, points: Iterable[Array]) -> Iterator[tuple[Array, int]]:
    return ((point, level) for point in points)


def single_level_count(size: int) -> int:
    """The space-filling points for `size` variables where there is no cheaper level."""
    return min(size + 2, size // 2 + 4)


def _spread_counts(situation: Situation) -> list[int]:
    """Space-filling points for each level that has none below it: the cheapest, or every source."""
    costs, budget = situation.costs, situation.ledger.budget or np.inf
    size = len(situation.space.variables) + situation.dim - situation.space.dim
    if not situation.top:
        return [int(min(single_level_count(size), budget / costs[0] / 3))]
    bottom = costs[: 1 if situation.settings.levels.ladder else situation.top]
    per_top_run = costs[-1] / bottom / len(bottom)
    least = np.maximum(size + 2, np.minimum(per_top_run, _CHEAP_POINTS))
    # A front has one dimension fewer than it has objectives, and each takes as many points again.
    cost = min(_CHEAP_COST_PER_VARIABLE * (size + 1), _MOST_CHEAP_COST) * max(situation.data.n_values - 1, 1)
    counts = np.clip(cost * per_top_run, least, _CHEAP_POINTS * size)
    return (np.minimum(counts, _LARGEST_SHARE * budget / bottom / len(bottom)) + 1e-9).astype(int).tolist()


def _promoted(situation: Situation, level: int, fewest: int) -> Array:
    """The best point of the level below, and further ones if the surrogate needs them."""
    ranked = situation.ranked(level - 1)
    points = ranked[:1]
    if situation.dim == 1 and level == situation.top and len(ranked):
        # On a line, a third run covers the space, which guards against a misleading cheap optimum.
        gaps = np.minimum(np.abs(ranked - ranked[0]), np.abs(ranked - situation.centre))
        points = ranked[[0, gaps.argmax()]]
    elif len(ranked) and not fewest and np.allclose(ranked[0], situation.centre):
        return points[:0]  # The centre has had its run.
    count = max(len(points), fewest, 1)
    return np.vstack([points, latin_hypercube(situation, count, level)])[:count]
