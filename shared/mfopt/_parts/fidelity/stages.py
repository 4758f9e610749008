"""Parts for designs that pass through the levels in order (Garland et al. 2020, Section 4.2)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mfopt._parts.fidelity.variance import VariancePerCost
from mfopt._parts.protocols import Score, Search
from mfopt._parts.searches.gradient import GradientSearch
from mfopt._parts.situation import Situation
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt.parts")
@dataclass(frozen=True)
class TopLevel:
    """A level rule that always takes the top level. With `nested=True` it gives co-kriging EGO."""

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        return np.arange(situation.top + 1.0)


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class StepOrStop:
    """A search that divides the acquisition by what a design still has to pay (Eq. 33).

    Use it as `Strategy(search=part, level_rule=part.level_rule, staged=True)`.

    Attributes:
        search: Finds the best new design. The unfinished ones are compared with it one by one, since the
            price jumps at each of them.
    """

    search: Search = field(default_factory=GradientSearch)

    def __call__(self, situation: Situation, score: Score) -> Array:
        new = self.search(situation, score)
        if not situation.direct:
            return new
        data = situation.data
        designs = np.vstack(
            [situation.space.snap(data.points[data.done & (data.levels < situation.top)]), new]
        )
        return designs[np.argmax(score(designs) - np.log(situation.prices(designs)[:, -1]))]

    def level_rule(self, situation: Situation, design: Array, point: Array) -> Array:
        """The design's next stage, after which it competes with all others again."""
        if not situation.direct:
            situation.warn(
                "step or stop",
                "under risk=, the search does not return to the points of earlier evaluations, so "
                "StepOrStop cannot compare them. VariancePerCost decides how far each point goes.",
            )
            return VariancePerCost()(situation, design, point)
        return -np.arange(situation.top + 1.0)
