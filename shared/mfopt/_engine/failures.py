"""Where each level fails, learned from its failed runs.

The chance of failure is an average of the outcomes of earlier runs, weighted by a power of the inverse
distance (Shepard's method). Leave-one-out likelihood chooses the power: 0 for crashes that strike
anywhere, so that they condemn no region, and a high one for a region with an edge.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mfopt._engine.dataset import Dataset
from mfopt._types import Array, Mask

_POWERS = (4.0, 8.0, 16.0)
_DOUBTS = (0.02, 0.1, 0.25)  # chances that a run goes against its neighbourhood
_HURDLE = 2.0  # log odds against failures having a place
_MOST_RUNS = 600


class FailureModel:
    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._regions = [self._learn(level) for level in range(dataset.n_levels)]

    def chance(self, points: Array, level: int) -> Array:
        """The chance that a run fails because of where it is; 0 for a level that fails at random."""
        region = self._regions[level]
        if region is None:
            return np.zeros(len(points))
        rows, power = region
        return softmax(-power * self._log_distance(points, rows), axis=1) @ self._dataset.failed[rows]

    def is_local(self, level: int) -> bool:
        return self._regions[level] is not None

    def _learn(self, level: int) -> tuple[Mask, float] | None:
        """The runs that tell where a level fails, and the power. Lower levels count if they fail alike."""
        data = self._dataset
        own = (data.levels == level) & ~data.pending
        own &= np.cumsum(own[::-1])[::-1] <= _MOST_RUNS
        failed = data.failed[own]
        if not failed.any():
            return None
        if failed.all():
            best, chosen = -np.inf, None
        else:
            rate = failed.mean()
            best, chosen = np.log(np.where(failed, rate, 1 - rate)).sum() + _HURDLE - 1, None
        lower = (data.levels < level) & ~data.pending
        lower &= np.cumsum(lower[::-1])[::-1] <= _MOST_RUNS
        for rows in (own, own | lower) if (lower & data.failed).any() else (own,):
            if data.failed[rows].all():
                continue
            log_distance = self._log_distance(data.points[own], rows)
            log_distance[np.flatnonzero(own)[:, None] == np.flatnonzero(rows)] = np.inf
            for power in _POWERS:
                chance = softmax(-power * log_distance, axis=1) @ data.failed[rows]
                for doubt in _DOUBTS:
                    hedged = doubt + (1 - 2 * doubt) * chance
                    score = np.log(np.where(failed, hedged, 1 - hedged)).sum()
                    if score > best:
                        best, chosen = score, (rows, power)
        return chosen

    def _log_distance(self, points: Array, rows: Mask) -> Array:
        return np.log(cdist(points, self._dataset.points[rows]) + 1e-9)
