"""The additive kernel of `kriging.shapes`, along any axes, with its derivatives by the design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfopt._surrogates.kernels import gaussian
from mfopt._util.types import Array


class Kernel(NamedTuple):
    """`axes` has a column for each direction in which distance counts, divided by its length scale."""

    axes: Array
    share: float

    @classmethod
    def of(cls, logs: Array, directions: Array) -> Kernel:
        """From a vector that begins with each direction's log length scale, and then the log of the share."""
        count = directions.shape[1]
        return cls(directions / np.exp(logs[:count]), float(np.exp(logs[count])))

    def __call__(self, a: Array, b: Array) -> Array:
        """The correlations between the rows of `a` and of `b`."""
        floor = (1 - self.share) ** self.axes.shape[1]
        return (self._factors(a, b)[1].prod(axis=0) - floor) / (1 - floor)

    def expanded(self, a: Array, b: Array, variance: float) -> Expansion:
        gaps, factors = self._factors(a, b)
        floor = (1 - self.share) ** len(gaps)
        product, parts = factors.prod(axis=0) * (variance / (1 - floor)), 1 - (1 - self.share) / factors
        gaps, parts = gaps.transpose(1, 2, 0), parts.transpose(1, 2, 0)
        values = product - variance * floor / (1 - floor)
        return Expansion(values, product, parts * gaps, gaps, parts, self.axes)

    def _factors(self, a: Array, b: Array) -> tuple[Array, Array]:
        gaps = (self.axes.T @ a.T)[:, :, None] - (self.axes.T @ b.T)[:, None]
        factors = gaussian(gaps * gaps)
        factors *= self.share
        factors += 1 - self.share
        return gaps, factors


class Expansion(NamedTuple):
    """The covariances of p points with n others, and what their derivatives are made of.

    Attributes:
        product: That of the factors, one for each axis; shape (p, n).
        decays: Minus the slope of each factor's logarithm; shape (p, n, axes), as are the next two.
        gaps: The distances along each axis.
        parts: The share of each factor that its bell makes up.
    """

    values: Array
    product: Array
    decays: Array
    gaps: Array
    parts: Array
    axes: Array

    def slopes(self, weights: Array) -> Array:
        """The gradients of `values @ weights`, for weights of shape (n, m): shape (p, m, d)."""
        return (weights.T * -self.product[:, None]) @ self.decays @ self.axes.T

    def curvature(self, weights: Array, along: Array) -> Array:
        """The Hessians of `values @ weights`, times the directions `along`, of shape (p, m, d)."""
        scaled, along, decays = weights.T * self.product[:, None], along @ self.axes, self.decays
        diagonal = scaled @ (decays * (self.gaps - decays) - self.parts)
        return ((scaled * (along @ decays.swapaxes(1, 2))) @ decays + along * diagonal) @ self.axes.T
