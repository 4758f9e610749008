"""What it costs to bring a point to each level, and whether the budget can pay for that."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mfopt._inference.costs import CostModel
from mfopt._inference.dataset import Dataset
from mfopt._util.types import Array, Mask


class Prices:
    """With `chained`, an evaluation needs ones of the same point at all levels below it."""

    def __init__(self, data: Dataset, chained: bool) -> None:
        self._data, self._chained, self._ledger = data, chained, data.campaign.ledger

    @cached_property
    def model(self) -> CostModel:
        return CostModel(self._data)

    def of_levels(self, points: Array, fidelity: float | None, *, cautious: bool = False) -> Array:
        """Shape (n, levels). Under a range, the level below the top is at `fidelity`."""
        data, levels = self._data, self._data.campaign.settings.levels
        if levels.range is not None:
            return self.of_depths(
                points, levels.range.depth([fidelity, levels.range.high]), cautious=cautious
            )
        factors = [self.model.factors(points, level, cautious=cautious) for level in range(data.n_levels)]
        costs = self._ledger.costs * np.column_stack(factors)
        if not self._chained:
            return costs
        paid = [data.visited(points, (data.levels == level) & ~data.failed) for level in range(data.n_levels)]
        owed = np.where(np.column_stack(paid), 0.0, costs)
        return np.cumsum(owed, axis=1) - owed + costs

    def of_depths(self, points: Array, depths: Array, *, cautious: bool = False) -> Array:
        """Under a range, the price of each point at each depth, shape (n, depths)."""
        data, use = self._data, self._ledger.range_use
        assert use is not None
        costs = np.tile(use.cost_at(depths), (len(points), 1))
        if data.campaign.settings.levels.staged:
            rows = (data.levels == 0) & ~data.failed
            paid = (data.matches(points, rows) * use.cost_at(data.depths[rows])).max(axis=1, initial=0.0)[
                :, None
            ]
            costs -= np.where(paid < costs, paid, 0.0)
        below, top = (self.model.factors(points, level, cautious=cautious)[:, None] for level in (0, 1))
        return costs * np.where(depths > 0, below, top)

    def affordable(self, cautious_prices: Array) -> Mask:
        """Which prices the budget can pay, even if the evaluations under way prove expensive."""
        return self._ledger.affords(cautious_prices + self._overrun)

    @cached_property
    def _overrun(self) -> float:
        data, total = self._data, 0.0
        if data.pending.any() and self.model.varies:
            charges = dict(zip(map(id, data.campaign.evaluations), self._ledger.charges, strict=True))
            for row in np.flatnonzero(data.pending):
                factor = self.model.factors(data.points[[row]], data.levels[row], cautious=True)[0]
                total += (factor - 1) * charges[id(data.runs[row])]
        return max(total, 0.0)
