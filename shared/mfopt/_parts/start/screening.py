"""A start design in which each level screens points for the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._parts.start.hypercube import latin_hypercube, start_counts
from mfopt._util.pickles import public
from mfopt._util.types import Array

_CHEAP, _TOP = 25, 10  # Each variable gets so many points, as in the paper's synthetic case.
_MOST_OF_BUDGET = 2 / 3  # The paper's airfoil case spends about this share on its start.


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class ScreeningStart:
    """Latin hypercubes, but a fifth of a level's points are the best of the level below it.

    It is the start design of Ellison et al. 2021, section 3.1.

    Attributes:
        counts: The points at each level, cheapest first. By default 25d at the cheapest and 10d at the top,
            within two thirds of the budget.
    """

    counts: tuple[int, ...] | None = None

    def __call__(self, situation: Situation) -> Iterator[tuple[Array, int]]:
        for level, count in enumerate(self._counts(situation)):
            promoted = round(count / 5) if level else 0
            yield from ((point, level) for point in latin_hypercube(situation, count - promoted, level))
            # These come last, so that in a batch the level below has had the most time to finish.
            if promoted:
                yield from ((point, level) for point in situation.ranked(level - 1)[:promoted])

    def _counts(self, situation: Situation) -> list[int]:
        if self.counts is not None:
            return start_counts(situation, self.counts, 0)
        size = len(situation.space.variables) + situation.dim - situation.space.dim
        counts = size * np.geomspace(_TOP, _CHEAP, situation.top + 1)[::-1]
        shrink = min(_MOST_OF_BUDGET * (situation.ledger.budget or np.inf) / (counts @ situation.costs), 1.0)
        return [max(round(count * shrink), 3) for count in counts]
