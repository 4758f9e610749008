"""Rules for the level of the next evaluation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.limits import OVERHEAD
from mfopt._util.pickles import public
from mfopt._util.types import Array, Mask

_CHEAP_WORTH = 3.0  # A cheap run also teaches the shape around its design, which the top level inherits.
_CHEAP_SHARE = 0.5  # The cheap levels get at most this share of the budget.
_PROBATION_SHARE = 0.03  # A level that the model has no use for still gets this share of the spending.


@public("mfopt.parts")
@dataclass(frozen=True)
class VariancePerCost:
    """The top-level variance that an evaluation removes, over its cost (Korondi et al. 2020, Eq. 30-33)."""

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        return situation.share_removed(design, point) / situation.prices(point[None])[0]


@public("mfopt.parts")
@dataclass(frozen=True)
class ValuePerCost:
    """Variance removed per cost, with the cheap levels favoured, but held to a share of the budget."""

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        ledger, prices = situation.ledger, situation.prices(point[None])[0]
        merit = situation.share_removed(design, point) / np.maximum(prices, OVERHEAD * prices[-1])
        merit[:-1] *= _CHEAP_WORTH
        merit[:-1][_overdue(situation)] = np.inf
        cheap = ledger.spent - ledger.spent_at(situation.top)
        if ledger.budget is not None and cheap > _CHEAP_SHARE * ledger.budget:
            merit[:-1] = -1.0
        return merit


def _overdue(situation: Situation) -> Mask:
    """The cheap levels that have gone without an evaluation for too long.

    A level that a few top-level results made look useless could otherwise never show that it is not.
    """
    levels, costs = situation.data.levels, situation.costs
    at_top = np.flatnonzero(levels == situation.top)
    latest = [np.flatnonzero(levels == level).max(initial=-1) for level in range(situation.top)]
    waits = (at_top[:, None] > latest).sum(axis=0)
    return (waits > 1) & (_PROBATION_SHARE * waits * costs[-1] >= costs[:-1])
