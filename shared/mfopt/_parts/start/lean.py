"""The default start design."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mfopt._inference.knowledge.gradients import gradients_of
from mfopt._inference.knowledge.residuals import residuals_of
from mfopt._parts.situation import Situation
from mfopt._parts.start.hypercube import latin_hypercube
from mfopt._util.pickles import public
from mfopt._util.types import Array

_TRIES_FOR_AN_ANSWER = 3
# The cheap points cost so many top-level runs for each variable, and no more than the second figure in all.
_CHEAP_COST_PER_VARIABLE, _MOST_CHEAP_COST = 0.3, 1.2
# There are at most so many for each variable; and at least so many, if they cost no more than a top run.
_CHEAP_POINTS = 10
_LARGEST_SHARE = 0.25  # They take no more of the budget than this.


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
        counts, descends = _spread_counts(situation), self.descends(situation)
        for level, count in counts.items():
            count = max(_still_needed(situation, level, count), fewest)
            if level < top:
                yield centre, level
            # Points that are too few to find the basins serve for slopes, and so stay near the middle.
            width = (
                np.clip(count ** (1 / situation.dim) - 1, 0.25 if residuals_of(situation.data) else 0.5, 1.0)
                if descends
                else 1.0
            )
            yield from _at(level, 0.5 + width * (latin_hypercube(situation, count, 0) - 0.5))
        for level in range(max(counts) + 1, top + 1):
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


def _still_needed(situation: Situation, level: int, count: int) -> int:
    """A gradient gives at once the slopes that several points would be spread for."""
    data = situation.data
    has_slopes = gradients_of(data).given[data.levels == level, : data.n_values].any()
    if has_slopes:
        return int(count / (1 + situation.dim))
    return min(count, situation.dim + 1) if residuals_of(data) else count


def _spread_counts(situation: Situation) -> dict[int, int]:
    """Space-filling points for each level that has none below it: the cheapest, or every source.

    A level that cannot be run counts if it has enough results to show slopes.
    """
    levels, costs, budget = situation.settings.levels, situation.costs, situation.ledger.budget or np.inf
    size = len(situation.space.variables) + situation.dim - situation.space.dim
    data, closed = situation.data, situation.campaign.closed_levels
    cheap = [k for k in range(situation.top) if k not in closed or data.done[data.levels == k].sum() > size]
    if not cheap:
        return {situation.top: int(min(single_level_count(size), budget / costs[-1] / 3))}
    cheap = cheap[:1] if levels.ladder else cheap
    bottom = costs[cheap]
    per_top_run = costs[-1] / bottom / len(bottom)
    least = np.maximum(size + 2, np.minimum(per_top_run, _CHEAP_POINTS))
    # A front has one dimension fewer than it has objectives, and each takes as many points again.
    cost = min(_CHEAP_COST_PER_VARIABLE * (size + 1), _MOST_CHEAP_COST) * max(situation.data.n_values - 1, 1)
    counts = np.clip(cost * per_top_run, least, _CHEAP_POINTS * size)
    counts = np.minimum(counts, _LARGEST_SHARE * budget / bottom / len(bottom)) + 1e-9
    return dict(zip(cheap, counts.astype(int).tolist(), strict=True))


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
