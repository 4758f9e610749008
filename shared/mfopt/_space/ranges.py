"""Learning from past designs how a variable's range depends on the variables chosen before it."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mfopt._util.types import Array, Indices

_LATEST = 200  # The bounds are learned from at most this many designs.
_POWER = 4.0  # The inverse distance is raised to this, so that the nearest designs decide.


class DependentRange:
    """The two bounds of one column, as a function of the columns `parents`.

    The function is affine, which is exact for mixtures and for ordered variables. What that leaves
    unexplained is interpolated by inverse distance, so the bounds are right where designs have been.
    """

    def __init__(self, column: int, parents: Indices, x: Array, bounds: Array) -> None:
        self.column, self._parents = column, parents
        self._seen, bounds = x[-_LATEST:, parents], bounds[-_LATEST:]
        self._middle, self._mean = self._seen.mean(axis=0), bounds.mean(axis=0)
        self._slopes = np.linalg.lstsq(self._seen - self._middle, bounds - self._mean, rcond=1e-9)[0]
        self._residuals = bounds - self._affine(self._seen)

    def clipped(self, x: Array) -> Array:
        """This column of `x`, moved into the range that its other columns leave it."""
        parents = x[:, self._parents]
        bounds = self._affine(parents)
        if np.abs(self._residuals).max() > 1e-9:
            bounds += softmax(-_POWER * np.log(cdist(parents, self._seen) + 1e-12), axis=1) @ self._residuals
        low, high = np.clip(bounds, 0.0, 1.0).T
        return np.clip(x[:, self.column], low, np.maximum(low, high))

    def _affine(self, parents: Array) -> Array:
        return self._mean + (parents - self._middle) @ self._slopes
