"""How the cost of an evaluation depends on its design, learned from the costs that were reported or timed.

The log of each cost over its level's usual one is a Gaussian process, which the levels largely share. The
evidence picks one of a few fixed kernels and a share of noise, so costs that only scatter change no choice.
"""

from __future__ import annotations

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._surrogates.conditioning import Conditioned
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.linalg import cholesky
from mfopt._util.types import Array, Indices

_LATEST_COSTS = 50  # So many costs of each level are learned from.
_LEAST_SPREAD = 0.02  # A level's log costs must spread by this much, or they are taken as constant.
_LEVEL_CORRELATION = 0.8  # This is the correlation between two levels' costs for one design.
_NOISES = (1e-3, 0.03, 0.3, 3.0, 1e3)  # These are variances, in units of the process's.
_CAUTIOUS_DEVIATIONS = 2.0  # A budget must hold a cost this many deviations above the likely one.
_BEYOND_SEEN = 1.25  # Caution stops at this multiple of the likely cost, or at the largest seen.


class CostModel:
    """Factors on each level's expected cost. They are all 1 unless `varies`."""

    def __init__(self, data: Dataset) -> None:
        ratios = data.campaign.ledger.ratios(data.runs)
        rows: list[int] = []
        self._largest = np.zeros(data.n_levels)
        for level in range(data.n_levels):
            own = np.flatnonzero((data.levels == level) & (ratios > 0))[-_LATEST_COSTS:]
            if len(own) > 1 and np.log(ratios[own]).std() > _LEAST_SPREAD:
                rows.extend(own)
                self._largest[level] = ratios[own].max()
        self.varies = bool(rows)
        if self.varies:
            # The top level is taken to vary as the others do, until it has shown otherwise.
            timed = np.flatnonzero((data.levels == data.n_levels - 1) & (ratios > 0))
            if len(timed) == 1:
                rows.extend(timed)
                self._largest[-1] = ratios[timed[0]]
            self._x, self._levels = data.points[rows], data.levels[rows]
            self._fit(np.log(ratios[rows]))

    def factors(self, points: Array, level: int, *, cautious: bool = False) -> Array:
        """The likely factor at each point, or with `cautious` one that is unlikely to be exceeded."""
        if not self._largest[level]:
            return np.ones(len(points))
        levels = np.full(len(points), level)
        found = self._conditioned.predict(
            self._covariance(self._kernel, points, levels), self._constants(levels)
        )
        mean = found.mean
        if not cautious:
            return np.exp(mean)
        high = np.exp(mean + _CAUTIOUS_DEVIATIONS * np.sqrt(self._variance * found.variance(1 + self._noise)))
        return np.minimum(high, np.maximum(self._largest[level], _BEYOND_SEEN * np.exp(mean)))

    def _fit(self, y: Array) -> None:
        """Take the likeliest kernel and noise, each with the process variance that suits it best."""
        constants, least = self._constants(self._levels), np.inf
        freedom, flat = max(len(y) - constants.shape[1], 1), np.zeros(constants.shape[1])
        for kernel in range(3):
            process = self._covariance(kernel, self._x, self._levels)
            for noise in _NOISES:
                found = Conditioned(cholesky(process + noise * np.eye(len(y))), y, constants, flat)
                variance = max(found.misfit / freedom, 1e-12)
                if (loss := 0.5 * freedom * np.log(variance) + found.volume) < least:
                    least, self._conditioned = loss, found
                    self._kernel, self._noise, self._variance = kernel, noise, variance

    def _constants(self, levels: Indices) -> Array:
        """The regressors, which give each level a mean of its own."""
        return 1.0 * (levels[:, None] == np.unique(self._levels))

    def _covariance(self, kernel: int, points: Array, levels: Indices) -> Array:
        between_levels = np.where(levels[:, None] == self._levels, 1.0, _LEVEL_CORRELATION)
        return _correlation(kernel, points, self._x) * between_levels


def _correlation(kernel: int, a: Array, b: Array) -> Array:
    """Kernel 0 makes a cost the product of each variable's own effect; 1 is smooth, and 2 detailed."""
    if kernel == 0:
        return np.mean([np.exp(-((a[:, [k]] - b[:, k]) ** 2)) for k in range(a.shape[1])], axis=0)
    return correlation(MATERN52, a, b, np.sqrt(a.shape[1]) * np.array(1.0 if kernel == 1 else 0.25))
