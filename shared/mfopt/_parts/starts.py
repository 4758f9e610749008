"""Start designs."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from mfopt._engine.models import strategy_surrogate
from mfopt._engine.situation import Situation
from mfopt._types import Array

_TRIES_FOR_AN_ANSWER = 3
CH, CMAX, NMID, SINGLE, BEST = 0.5, 10, 2, 1.0, 1


@dataclass(frozen=True)
class LeanStart:
    """The centre at the top level, so that there is always an answer; then cheap points; then their best."""

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        top, costs, dim = situation.top, situation.costs, situation.dim
        size = len(situation.space.variables) + dim - situation.space.dim
        fewest = strategy_surrogate(situation.data)._fewest_points
        budget = situation.ledger.budget or np.inf
        centre = np.full(dim, 0.5)
        yield centre, top
        outcomes = situation.data.failed[situation.data.levels == top]
        failures = len(outcomes) if outcomes.all() else int(outcomes.argmin())
        for point in latin_hypercube(situation, _TRIES_FOR_AN_ANSWER - 1, top)[:failures]:
            yield point, top
        if not top:
            count = max(min(int(SINGLE * size) + 2, budget / costs[0] // 3), fewest)
            yield from ((point, 0) for point in latin_hypercube(situation, int(count), 0))
            return
        cheap = 1 if situation.settings.levels.ladder else top
        for level in range(cheap):
            count = np.clip(CH * (size + 1) * costs[-1] / costs[level] / cheap, size + 2, CMAX * size)
            count = max(min(count, 0.25 * budget / cheap / costs[level]), fewest)
            yield centre, level
            yield from ((point, level) for point in latin_hypercube(situation, int(count), 0))
        for level in range(cheap, top + 1):
            if level < top:
                yield centre, level
            count = max(NMID - 1 if level < top else BEST, fewest - 1)
            best = situation.ranked(level - 1)[:1]
            others = latin_hypercube(situation, max(count, 1), level)
            yield from ((point, level) for point in np.vstack([best, others])[:count])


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
