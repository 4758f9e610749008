"""How the cost of an evaluation depends on its design, learned from the costs that were reported or timed.

The log of each cost over its level's usual one is a Gaussian process, which the levels largely share. The
evidence picks one of a few fixed kernels and a share of noise, so costs that only scatter change no choice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.linalg import cholesky, solve, whiten
from mfopt._util.types import Array, Indices

_LATEST = 50  # So many costs of each level are learned from.
_VARYING = 0.02  # A level's log costs must spread by this much, or they are taken as constant.
_SHARED = 0.8  # This is the correlation between two levels' costs for one design.
_NOISES = (1e-3, 0.03, 0.3, 3.0, 1e3)  # These are variances, in units of the process's.
_LEVEL_VARIANCE = 1e4  # This leaves each level's own mean to the data.
_CAUTION = 2.0  # A budget must hold a cost this many deviations above the likely one.
_BEYOND_SEEN = 1.25  # Caution stops at this multiple of the likely cost, or at the largest seen.


class _Solved(NamedTuple):
    loss: float
    kernel: int
    noise: float
    factor: Array
    alpha: Array
    variance: float


class CostModel:
    """Factors on each level's expected cost. They are all 1 unless `varies`."""

    def __init__(self, data: Dataset) -> None:
        ratios = data.campaign.ledger.ratios(data.runs)
        rows: list[int] = []
        self._largest = np.zeros(data.n_levels)
        for level in range(data.n_levels):
            own = np.flatnonzero((data.levels == level) & (ratios > 0))[-_LATEST:]
            if len(own) > 1 and np.log(ratios[own]).std() > _VARYING:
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
            self._solved = min(self._candidates(np.log(ratios[rows])), key=lambda solved: solved.loss)

    def factors(self, points: Array, level: int, *, cautious: bool = False) -> Array:
        """The likely factor at each point, or with `cautious` one that is unlikely to be exceeded."""
        if not self._largest[level]:
            return np.ones(len(points))
        solved = self._solved
        cross = self._covariance(solved.kernel, points, np.full(len(points), level))
        mean = cross @ solved.alpha
        if not cautious:
            return np.exp(mean)
        left = (
            1
            + _LEVEL_VARIANCE * (1 + solved.noise)
            + solved.noise
            - (whiten(solved.factor, cross) ** 2).sum(axis=1)
        )
        high = np.exp(mean + _CAUTION * np.sqrt(solved.variance * np.maximum(left, 0.0)))
        return np.minimum(high, np.maximum(self._largest[level], _BEYOND_SEEN * np.exp(mean)))

    def _candidates(self, y: Array) -> list[_Solved]:
        found, freedom = [], max(len(y) - len(set(self._levels)), 1)
        same = self._levels[:, None] == self._levels
        for kernel in range(3):
            process = _correlation(kernel, self._x, self._x) * np.where(same, 1.0, _SHARED)
            for noise in _NOISES:
                factor = cholesky(process + _LEVEL_VARIANCE * (1 + noise) * same + noise * np.eye(len(y)))
                alpha = solve(factor, y)
                variance = max(float(y @ alpha) / freedom, 1e-12)
                volume = np.log(factor.diagonal()).sum() - 0.5 * (len(y) - freedom) * np.log1p(noise)
                found.append(
                    _Solved(0.5 * freedom * np.log(variance) + volume, kernel, noise, factor, alpha, variance)
                )
        return found

    def _covariance(self, kernel: int, points: Array, levels: Indices) -> Array:
        same = levels[:, None] == self._levels
        shared = _correlation(kernel, points, self._x) * np.where(same, 1.0, _SHARED)
        return shared + _LEVEL_VARIANCE * (1 + self._solved.noise) * same


def _correlation(kernel: int, a: Array, b: Array) -> Array:
    """Kernel 0 makes a cost the product of each variable's own effect; 1 is smooth, and 2 detailed."""
    if kernel == 0:
        return np.mean([np.exp(-((a[:, [k]] - b[:, k]) ** 2)) for k in range(a.shape[1])], axis=0)
    return correlation(MATERN52, a, b, np.sqrt(a.shape[1]) * np.array(1.0 if kernel == 1 else 0.25))
