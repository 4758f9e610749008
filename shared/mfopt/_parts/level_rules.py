"""Rules for the level of the next run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._engine.situation import Situation
from mfopt._types import Array

POWER, SHARE, CFLOOR = 1.0, 0.5, 0.005


@dataclass(frozen=True)
class VariancePerCost:
    """The top-level variance that a run removes, over its cost (Korondi et al. 2020, Eq. 30-33, corrected)."""

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        return situation.share_removed(design, point) / situation.prices(point[None])[0]


@dataclass(frozen=True)
class ValuePerCost:
    """Variance removed per cost, with the cheap levels held to a share of the budget."""

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        ledger, prices = situation.ledger, situation.prices(point[None])[0]
        merit = situation.share_removed(design, point) ** POWER / np.maximum(prices, CFLOOR * prices[-1])
        cheap = ledger.spent - ledger.spent_at(situation.top)
        if ledger.budget is not None and cheap > SHARE * ledger.budget:
            merit[:-1] = -1.0
        return merit
