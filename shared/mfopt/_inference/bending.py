"""Warps for constraints that share a fit. Each keeps its constraint's limit where it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from mfopt._surrogates.conditioning import scale_free_evidence
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._util.types import Array

_BENDS = (0.15, 0.4, 0.7, 0.9)  # These are shares of the bend at which a value would have no logarithm.
_BEND_PENALTY = 3.0  # These are the log odds against any bend.


class LimitWarps(NamedTuple):
    """For each of several constraints, `log(1 + bend * g) / bend`, which keeps its limit; with no bend, `g`.

    It straightens such limits as a stress, which is a product of powers of the variables.
    """

    bends: Array

    @classmethod
    def chosen(cls, x: Array, y: Array, every: Array) -> LimitWarps:
        """The bends under which the values `y` at `x` are likeliest, of those that suit `every` value."""
        if len(x) < x.shape[1] + 3:
            return cls(np.zeros(y.shape[1]))
        least = 0.1 * np.ptp(y, axis=0) + 1e-100
        below, above = (np.maximum(np.nanmax(side * every, axis=0), least) for side in (-1, 1))
        bends = np.vstack([0 * least, np.outer(_BENDS, 1 / below), np.outer(_BENDS, -1 / above)])[:, None]
        warped, z = cls(bends)(y), (x - x[0]) / (np.linalg.norm(x - x[0], axis=1).mean() + 1e-9)
        covariance = 10 + 10 * z @ z.T + correlation(MATERN52, z, z, np.full(1, 2.0)) + 1e-6 * np.eye(len(z))
        rows = (warped - warped[:, :1]).swapaxes(1, 2).reshape(-1, len(x))
        evidence = scale_free_evidence(covariance, rows).reshape(len(bends), -1)
        evidence += np.log(cls(bends).slope(y)).sum(axis=1)
        evidence[0] += _BEND_PENALTY
        return cls(bends[evidence.argmax(axis=0), 0, np.arange(y.shape[1])])

    def __call__(self, y: Array) -> Array:
        bent = np.log1p(np.maximum(self.bends * y, -0.99)) / np.where(self.bends, self.bends, 1.0)
        return np.where(self.bends, bent, y)

    def secant(self, warped: Array) -> Array:
        """What turns warped values back. Far beyond the data it stops growing."""
        return exprel(np.minimum(self.bends * warped, 10.0))

    def slope(self, y: Array) -> Array:
        return 1 / (1 + self.bends * y)
