"""Each level's own expected improvement, over its cost (Garland et al. 2020, Eq. 32)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._parts.acquisition.cheap import cheap_improvement
from mfopt._parts.acquisition.improvement import ExpectedImprovement
from mfopt._parts.fidelity.variance import VariancePerCost
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt.parts")
@dataclass(frozen=True)
class ImprovementPerCost:
    """An acquisition that scores a design at the level where it promises most for the cost.

    Use it as `Strategy(acquisition=part, level_rule=part.level_rule)`. Each level improves on its own best
    evaluations, so all levels must measure the same quantity.
    """

    def __call__(self, situation: Situation) -> Score:
        if not situation.direct:
            situation.warn(
                "improvement per cost",
                "under risk=, only the top level has a risk to improve on, so ExpectedImprovement and "
                "VariancePerCost stand in for ImprovementPerCost.",
            )
            return ExpectedImprovement()(situation)
        merits = _merits(situation)
        return lambda designs: merits(designs).max(axis=1)

    def level_rule(self, situation: Situation, design: Array, point: Array) -> Array:
        """The log of each level's improvement per cost."""
        if not situation.direct:
            return VariancePerCost()(situation, design, point)
        return _merits(situation)(point[None])[0]


def _merits(situation: Situation) -> Score:
    """A function from designs to their log improvement per cost at each level, shape (n, levels)."""
    scores = {situation.top: ExpectedImprovement()(situation)}
    for level in range(situation.top):
        # What is left must pay for the top level as well, or the design would be run there instead.
        affordable = situation.ledger.affords(situation.costs[level] + situation.costs[-1])
        if affordable and (situation.data.done & (situation.data.levels == level)).any():
            scores[level] = cheap_improvement(situation, level)

    def merits(designs: Array) -> Array:
        found = np.full((len(designs), situation.top + 1), -np.inf)
        for level, score in scores.items():
            found[:, level] = np.where(situation.repeats(designs, level), -np.inf, score(designs))
        return found - np.log(situation.prices(designs))

    return merits
