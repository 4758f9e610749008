"""Start designs."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from mfopt._engine.models import strategy_surrogate
from mfopt._engine.situation import Situation
from mfopt._types import Array

_TRIES_FOR_AN_ANSWER = 3
_CHEAP_COST_PER_VARIABLE = 0.3  # in top-level runs
_CHEAP_POINTS = 10  # at most, for each variable; and at least, if they cost no more than one top-level run
_LARGEST_SHARE = 0.25  # of the budget
_SHARE_UNDER_NOISE = 0.25  # of the spending so far
_MOST_UNDER_NOISE = 150  # points at a level
_TOP_RUNS_PER_LOOK = 4
_MOST_TO_COVER = 3  # variables; in more, a few spread runs see next to nothing


@dataclass(frozen=True)
class LeanStart:
    """The centre at the top level, so that there is always an answer; then cheap points; then their best.

    If a level proves noisy, the cheap levels go on to get evenly spread points for a quarter of the
    spending. Without them, the model would take what they failed to resolve for noise, and never look again.
    In few variables, so does one in four runs of a noisy top level, which would otherwise gather at one spot.
    """

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        top, fewest = situation.top, strategy_surrogate(situation.data)._fewest_points
        centre = np.full(situation.dim, 0.5)
        yield centre, top
        failed = situation.data.failed[situation.data.levels == top]
        retries = len(failed) if failed.all() else int(failed.argmin())
        yield from _at(top, latin_hypercube(situation, _TRIES_FOR_AN_ANSWER - 1, top + 1)[:retries])
        counts = [max(count, fewest) for count in _spread_counts(situation)]
        for level, count in enumerate(counts):
            yield from _at(level, [centre] * (level < top))
            yield from _at(level, latin_hypercube(situation, count, 0))
        for level in range(len(counts), top + 1):
            yield from _at(level, [centre] * (level < top))
            yield from _at(level, _promoted(situation, level, fewest - 1))
        yield from _against_noise(situation)


def _at(level: int, points: Iterable[Array]) -> Iterator[tuple[Array, int]]:
    return ((point, level) for point in points)


def _spread_counts(situation: Situation) -> list[int]:
    """Space-filling points for each level that has none below it: the cheapest, or every source."""
    costs, budget = situation.costs, situation.ledger.budget or np.inf
    size = len(situation.space.variables) + situation.dim - situation.space.dim
    if not situation.top:
        return [int(min(size + 2, size // 2 + 4, budget / costs[0] / 3))]
    bottom = costs[: 1 if situation.settings.levels.ladder else situation.top]
    per_top_run = costs[-1] / bottom / len(bottom)
    least = np.maximum(size + 2, np.minimum(per_top_run, _CHEAP_POINTS))
    counts = np.clip(_CHEAP_COST_PER_VARIABLE * (size + 1) * per_top_run, least, _CHEAP_POINTS * size)
    return (np.minimum(counts, _LARGEST_SHARE * budget / bottom / len(bottom)) + 1e-9).astype(int).tolist()


def _promoted(situation: Situation, level: int, fewest: int) -> Array:
    """The best point of the level below, and further ones if the surrogate needs them."""
    ranked = situation.ranked(level - 1)
    points = ranked[:1]
    if situation.dim == 1 and level == situation.top and len(ranked):
        # On a line, a third run covers the space, which guards against a misleading cheap optimum.
        gaps = np.minimum(np.abs(ranked - ranked[0]), np.abs(ranked - 0.5))
        points = ranked[[0, gaps.argmax()]]
    elif len(ranked) and not fewest and np.allclose(ranked[0], situation.snap(np.full_like(points, 0.5))):
        return points[:0]  # The centre has had its run.
    count = max(len(points), fewest, 1)
    return np.vstack([points, latin_hypercube(situation, count, level)])[:count]


def _against_noise(situation: Situation) -> Iterator[tuple[Array, int]]:
    """The engine passes over as many entries as a level has runs, so a further point is given that often."""
    top = situation.top
    if situation.settings.levels.staged or not situation.data.done.any():
        return
    if not any(model.is_plainly_noisy() for model in situation.models):
        return
    runs = len(situation.tried(top)) + 1
    coverable = situation.dim <= _MOST_TO_COVER and situation.settings.robustness is None
    if coverable and situation.models[0].noise() and not runs % _TOP_RUNS_PER_LOOK:
        yield from _at(top, [situation.farthest_point(top)] * runs)
    wanted = _SHARE_UNDER_NOISE * situation.ledger.spent / max(top, 1) / situation.costs[:-1]
    for level, count in enumerate(np.minimum(wanted, _MOST_UNDER_NOISE).astype(int)):
        if count > len(situation.tried(level)):
            yield from _at(level, [situation.farthest_point(level)] * count)


@dataclass(frozen=True, kw_only=True)
class LatinHypercubeStart:
    """A Latin hypercube at each level, the top level first.

    Attributes:
        counts: The points at each level, cheapest first. By default, 2d + 2 at the top level and twice as
            many at each step down, within a third of the budget.
    """

    counts: tuple[int, ...] | None = None

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        counts = start_counts(situation, self.counts, 2 * situation.dim + 2)
        for level in reversed(range(len(counts))):
            yield from ((point, level) for point in latin_hypercube(situation, counts[level], level))


def start_counts(situation: Situation, given: Sequence[int] | None, top_count: int) -> list[int]:
    """The user's counts, checked; or `top_count` doubled at each step down, within a third of the budget."""
    if given is not None:
        if len(given) != situation.top + 1 or min(given) < 1:
            raise ValueError(
                f"counts={given!r} must give each of the {situation.top + 1} levels 1 or more points."
            )
        return list(given)
    counts = top_count * 2 ** np.arange(situation.top, -1, -1)
    shrink = min((situation.ledger.budget or np.inf) / 3 / (counts @ situation.costs), 1.0)
    fewest = max(strategy_surrogate(situation.data)._fewest_points, 2)
    return [max(int(count * shrink), fewest) for count in counts]


def latin_hypercube(situation: Situation, count: int, stream: int) -> Array:
    """The same well-spread points on every call with the run's seed; each `stream` has its own."""
    return _latin_hypercube(count, situation.dim, situation.settings.seed, stream)


@functools.lru_cache(maxsize=64)
def _latin_hypercube(count: int, dim: int, seed: int, stream: int) -> Array:
    # Ranking a Sobol' sequence keeps its spread in all dimensions, and makes each one even.
    rng = np.random.default_rng([seed, stream, 1])
    sobol = qmc.Sobol(dim, seed=rng).random_base2(max(count - 1, 1).bit_length())[:count]
    return (sobol.argsort(axis=0).argsort(axis=0) + rng.random((count, dim))) / max(count, 1)
