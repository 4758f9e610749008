"""Each level's own expected improvement, over its cost (Garland et al. 2020, Eq. 32)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._parts.acquisition.improvement import ExpectedImprovement
from mfopt._parts.acquisition.region import OpenRegion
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
    runs, so all levels must measure the same quantity.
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
            scores[level] = _cheap_improvement(situation, level)

    def merits(designs: Array) -> Array:
        found = np.full((len(designs), situation.top + 1), -np.inf)
        for level, score in scores.items():
            found[:, level] = np.where(situation.repeats(designs, level), -np.inf, score(designs))
        return found - np.log(situation.prices(designs))

    return merits


def _cheap_improvement(situation: Situation, level: int) -> Score:
    """The log expected improvement of a cheap level, where the top level is likely to be feasible."""
    objective, data = situation.objective, situation.data
    count = objective.n_objectives

    def predict(designs: Array) -> tuple[Array, Array]:
        positions = [level] * count + [-1] * (len(situation.models) - count)
        found = np.array([m.predict(designs, k) for m, k in zip(situation.models, positions, strict=True)])
        return found[:, 0].T, found[:, 1].T

    # Predictions stand for the level's values: they hold no noise, and cover the runs under way.
    values = predict(data.points[(data.levels == level) & ~data.failed])[0]
    front, seen = values[objective.leading(values), :count], values[:, :count]
    span = np.ptp(seen, axis=0) + 1e-6 * np.abs(seen).max(axis=0) + 1e-300
    if count == 1 and len(front):
        region = OpenRegion(front, front[0])
    else:
        region = OpenRegion(front, (front if len(front) > count else seen).max(axis=0) + 0.1 * span)

    def score(designs: Array) -> Array:
        mean, deviation = predict(designs)
        gain = region.log_expected_gain(mean[:, :count], deviation[:, :count])
        return gain + objective.log_feasibility(mean, deviation)

    return score
