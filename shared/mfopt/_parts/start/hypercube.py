"""Latin hypercubes."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.pickles import public
from mfopt._util.spacing import latin_ranks
from mfopt._util.types import Array


@public("mfopt.parts")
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
    fewest = max(situation.learner.fewest_points, 2)
    return [max(int(count * shrink), fewest) for count in counts]


def latin_hypercube(situation: Situation, count: int, stream: int) -> Array:
    """The same well-spread points on every call with the run's seed; each `stream` has its own."""
    return _latin_hypercube(count, situation.dim, situation.settings.seed, stream)


@functools.lru_cache(maxsize=64)
def _latin_hypercube(count: int, dim: int, seed: int, stream: int) -> Array:
    rng = np.random.default_rng([seed, stream, 1])
    return (latin_ranks(count, dim, rng) + rng.random((count, dim))) / max(count, 1)
