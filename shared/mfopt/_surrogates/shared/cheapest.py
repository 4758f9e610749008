"""The cheapest level of several outputs: one kernel, and one factorisation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mfopt._surrogates.linalg import cholesky, solve, whiten
from mfopt._surrogates.shared.evidence import Evidence
from mfopt._surrogates.shared.kernel import Kernel
from mfopt._util.types import Array

_CONSTANT = 4.0  # This is the prior variance of the constant. The trend's is 1 at the data's usual distance.

# From directions for the first few outputs, shape (p, m, d), to those outputs' Hessians times them.
Curvature = Callable[[Array], Array]


class Table(NamedTuple):
    """A level's points, shape (n, d), with all outputs' values and their known variances, shape (n, m).

    Any `slopes` have shape (n, m, d), and NaN where they are not known, which is the same for all outputs.
    """

    x: Array
    y: Array
    variance: Array
    noisy: bool | None = None
    slopes: Array | None = None


class Cheapest:
    """A constant, a linear trend and a process. Each output has an amplitude of its own.

    Besides the variables, the kernel measures distance across a *ridge*: the direction in which the last
    fit's slopes varied most. So it can follow a narrow valley that lies askew to the axes.

    Attributes:
        weights: Those of `covariance` with the points `x` in each output's mean, which starts at `offset`.
        amplitudes: The factor on `covariance` for each output.
        noise: Each output's noise variance.
        warm_start: The hyperparameters, the ridge that they go with, and the ridge for the next training.
    """

    def __init__(self, data: Table, centre: Array, relevance: Array, warm_start: Any, train: bool) -> None:
        self.x, self.centre, dim = data.x, centre, len(centre)
        self._extent = max(float(np.sqrt(np.mean(np.sum((data.x - centre) ** 2, axis=1)))), 1e-3)
        self.offset = data.y[np.abs(data.x - centre).sum(axis=1).argmin()]
        y = data.y - self.offset
        spread = np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
        emphasis = np.sqrt(relevance) / spread
        # The amplitudes are of the order of the squared spread, so this is about the reported variance.
        known = np.diag((data.variance / spread**2).max(axis=1))

        logs = np.array(warm_start[0]) if warm_start else None
        ridge, next_ridge = np.array(warm_start[1:]) if warm_start else np.zeros((2, dim))
        ridge = next_ridge if train else ridge
        directions = np.column_stack([np.eye(dim), ridge])
        if train or logs is None:
            prior = np.r_[np.full(dim + 1, 0.5 * np.log(self._extent)), -1.0, -10.0, 0.0]
            fixed = (self._trend(data.x, data.x) + known)[None]
            logs = Evidence(data.x @ directions, y * emphasis, fixed, prior, data.noisy, 1).trained(logs)
        self._kernel, (noise, self._variance) = Kernel.of(logs, directions), np.exp(2 * logs[-2:])
        noise *= self._variance
        self.factor = cholesky(self.covariance(data.x, data.x) + noise * np.eye(len(y)) + known)
        self.weights = solve(self.factor, y)
        self.amplitudes = np.maximum(np.sum(self.weights * y, axis=0), 0.0) / len(y)
        self.noise = self.amplitudes * noise + np.median(data.variance, axis=0)

        if train and dim > 1 and len(y) > 2 * dim:
            slopes = self.linearised(data.x[:: 1 + len(y) // 32], self.weights * emphasis)[1]
            slopes = (slopes - slopes.mean(axis=0)).reshape(-1, dim)
            next_ridge = np.linalg.eigh(slopes.T @ slopes)[1][:, -1]
        self.warm_start = [part.round(4).tolist() for part in (logs, ridge, next_ridge)]

    def covariance(self, a: Array, b: Array) -> Array:
        return self._variance * self._kernel(a, b) + self._trend(a, b)

    def observed(self, x: Array) -> Array:
        """The covariances of the values at `x` with the observations."""
        return self.covariance(x, self.x)

    def explained(self, x: Array) -> Array:
        """The posterior covariance is `covariance(a, b) - explained(a) @ explained(b).T`."""
        return whiten(self.factor, self.observed(x))

    def variances(self, x: Array, explained: Array) -> Array:
        trend = _CONSTANT + np.sum((x - self.centre) ** 2, axis=1) / self._extent**2
        return self._variance + trend - np.sum(explained**2, axis=1)

    def linearised(
        self, x: Array, weights: Array, more: Array | None = None
    ) -> tuple[Array, Array, Curvature]:
        """`observed(x) @ weights`, its gradients and its curvature. Further weights belong to `more`."""
        points = self.x if more is None else np.vstack([self.x, more])
        expansion = self._kernel.expanded(x, points, self._variance)
        trend = weights.T @ (points - self.centre) / self._extent**2
        values = expansion.values @ weights + _CONSTANT * weights.sum(axis=0) + (x - self.centre) @ trend.T
        return (
            values,
            expansion.slopes(weights) + trend,
            lambda along: expansion.curvature(weights[:, : along.shape[1]], along),
        )

    def _trend(self, a: Array, b: Array) -> Array:
        return _CONSTANT + (a - self.centre) @ (b - self.centre).T / self._extent**2
