"""The cheapest level of several outputs whose gradients are known at some points (Morris et al. 1993)."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.kernels import gaussian
from mfopt._surrogates.linalg import cholesky, solve, whiten
from mfopt._surrogates.shared.cheapest import Curvature, Table
from mfopt._util.types import Array

# These are the prior variances of a constant, a linear trend and a round bowl, where the process has 1. As in
# a quasi-Newton method, the bowl lends the curvature that has been seen to directions that have not been
# tried.
_CONSTANT, _LINEAR, _BOWL = 4.0, 1.0, 4.0
# The nearest points give their gradients, for as long as those make no more than so many observations. The
# second figure is the fewest points, which is the memory that a quasi-Newton method needs.
_MOST_SLOPES, _FEWEST_POINTS = 300, 12
_LOG_NOISES = (-28.0, -2.0)  # These bound the log of the noise's variance.
_NOISE_PENALTY = (
    0.15  # These are the log odds against undeclared noise, for each factor of e in its variance.
)
_SLOPE_NOISE = 30.0  # A slope's noise is this many times a value's, in variance and over one length scale.


class Sloped:
    """`Cheapest` for a table with slopes: a constant and a squared exponential process.

    The observations are the values, and then each derivative that is given. The length scales differ as the
    gradients show the curvatures to, so only their common factor and the noise are trained.
    """

    def __init__(self, data: Table, centre: Array, relevance: Array, warm_start: Any, train: bool) -> None:
        assert data.slopes is not None
        self.x, self.centre, self._data = data.x, centre, data
        given = np.isfinite(data.slopes[:, 0])
        rows = np.flatnonzero(given.any(axis=1))[: max(_MOST_SLOPES // len(centre), _FEWEST_POINTS)]
        self._rows, self._given, self._slopes = rows, given[rows], data.slopes[rows].swapaxes(1, 2)
        self.offset = data.y[np.abs(data.x - centre).sum(axis=1).argmin()]
        self._shape, self._relevance = _relative_lengths(self._slopes, relevance), relevance / relevance.sum()
        self._extent = float(np.clip(np.sqrt(np.mean(np.sum((data.x - centre) ** 2, axis=1))), 0.05, None))

        logs = np.array(warm_start or [0.5 * np.log(self._extent) + 0.5, -20.0])
        if train or not warm_start:
            logs = self._trained(logs, rounds=1 if warm_start else 3)
        self._condition(logs)
        self.noise = self.amplitudes * np.exp(logs[1]) * (logs[1] > -20) + np.median(data.variance, axis=0)
        self.warm_start = logs.tolist()

    def covariance(self, a: Array, b: Array) -> Array:
        return self._bells(a, b) + self._trend(a)[0] @ self._trend(b)[0].T

    def observed(self, x: Array) -> Array:
        """The covariances of the values at `x` with the observations."""
        bells, gaps = self._bells(x, self.x), (x[:, None] - self.x[self._rows]) / self._lengths
        return (
            np.hstack([bells, (bells[:, self._rows, None] * gaps)[:, self._given]])
            + self._trend(x)[0] @ self._terms.T
        )

    def explained(self, x: Array) -> Array:
        return whiten(self.factor, self.observed(x))

    def variances(self, x: Array, explained: Array) -> Array:
        return 1 + np.sum(self._trend(x)[0] ** 2, axis=1) - np.sum(explained**2, axis=1)

    def linearised(
        self, x: Array, weights: Array, more: Array | None = None
    ) -> tuple[Array, Array, Curvature]:
        points = self.x if more is None else np.vstack([self.x, more])
        own, count = len(self.x), int(self._given.sum())
        of_values = np.vstack([weights[:own], weights[own + count :]])
        of_slopes = np.zeros((len(points), *self._slopes.shape[1:2], weights.shape[1]))
        of_slopes[self._rows[self._given.nonzero()[0]], self._given.nonzero()[1]] = weights[own : own + count]
        gaps = (x[:, None] - points) / self._lengths
        bells = gaussian(np.sum(gaps**2, axis=2))
        # Each point adds its bell times a plane, whose height at `x` this is; shape (p, m, points).
        heights = (gaps.swapaxes(0, 1) @ of_slopes).transpose(1, 2, 0) + of_values.T
        weighted = heights * bells[:, None]
        slopes = np.tensordot(bells, of_slopes, 1).swapaxes(1, 2) - weighted @ gaps
        terms = self._terms if more is None else np.vstack([self._terms, self._trend(more)[0]])
        coefficients, (trend, z) = terms.T @ weights, self._trend(x)
        bowl = _BOWL**0.5 * coefficients[-1][:, None]
        slopes += _LINEAR**0.5 * coefficients[1:-1].T + bowl * z[:, None]
        curvature = partial(self._curvature, gaps, bells, weighted, of_slopes, bowl)
        return weighted.sum(axis=2) + trend @ coefficients, slopes / self._lengths, curvature

    def _bells(self, a: Array, b: Array) -> Array:
        return gaussian(cdist(a / self._lengths, b / self._lengths, "sqeuclidean"))

    def _trend(self, x: Array) -> tuple[Array, Array]:
        """The trend's terms, each of unit variance; and the points' scaled offsets from the centre."""
        z = (x - self.centre) / self._lengths
        bowl = _BOWL**0.5 * np.sum(z**2, axis=1) / 2
        return np.column_stack([np.full(len(x), _CONSTANT**0.5), _LINEAR**0.5 * z, bowl]), z

    def _curvature(
        self, gaps: Array, bells: Array, weighted: Array, of_slopes: Array, bowl: Array, along: Array
    ) -> Array:
        count, along = along.shape[1], along / self._lengths
        planes, weighted = of_slopes[:, :, :count].transpose(2, 0, 1), weighted[:, :count]
        ahead, tilted = (
            along @ gaps.swapaxes(1, 2),
            (along.swapaxes(0, 1) @ planes.swapaxes(1, 2)).swapaxes(0, 1),
        )
        found = (ahead * weighted - tilted * bells[:, None]) @ gaps + (
            bowl[:count] - weighted.sum(axis=2)[:, :, None]
        ) * along
        return (found - ((ahead * bells[:, None]).swapaxes(0, 1) @ planes).swapaxes(0, 1)) / self._lengths

    def _trained(self, logs: Array, rounds: int) -> Array:
        """A few steps of a compass search, since each trial costs a factorisation."""
        least = self._condition(logs)
        for move in [np.array([0.35, 0.0]), np.array([0.0, 4.0])] * rounds:
            for way in (1, -1):
                start = logs
                for _ in range(3):
                    trial = np.clip(logs + way * move, (-4.0, _LOG_NOISES[0]), (3.5, _LOG_NOISES[1]))
                    if (trial == logs).all() or (loss := self._condition(trial)) >= least:
                        break
                    logs, least = trial, loss
                if logs is not start:
                    break
        return logs

    def _condition(self, logs: Array) -> float:
        """Returns the negative log posterior of the hyperparameters."""
        data, given = self._data, self._given
        self._lengths = np.exp(logs[0]) * self._shape
        y = np.vstack([data.y - self.offset, (self._slopes * self._lengths[:, None])[given]])
        (owners, columns), (terms, z), count = given.nonzero(), self._trend(self.x), len(self.x)
        z, of_slopes = z[self._rows], np.zeros((len(owners), terms.shape[1]))
        of_slopes[np.arange(len(owners)), columns + 1], of_slopes[:, -1] = _LINEAR**0.5, _BOWL**0.5 * z[given]
        self._terms = np.vstack([terms, of_slopes])
        gaps = (z[:, None] - z)[owners, :, columns][:, owners]
        bells = self._bells(self.x[self._rows], self.x[self._rows])[owners][:, owners]
        among = bells * ((columns[:, None] == columns) + gaps * gaps.T) + of_slopes @ of_slopes.T
        top = self.observed(self.x)
        covariance = np.block([[top], [top[:, count:].T, among]])
        size = np.mean(y**2, axis=0) + 1e-300
        noise = np.exp(logs[1]) * np.r_[np.ones(count), np.full(len(owners), _SLOPE_NOISE)]
        noise[:count] += (data.variance / size).max(axis=1)
        covariance.flat[:: len(y) + 1] += noise
        self.factor = cholesky(covariance)
        self.weights = solve(self.factor, y)
        self.amplitudes = np.maximum(np.sum(self.weights * y, axis=0), 0.0) / len(y)
        loss = (
            len(y) / 2 * self._relevance @ np.log(self.amplitudes + 1e-300)
            + np.log(self.factor.diagonal()).sum()
        )
        loss -= np.log(self._lengths[columns]).sum()
        prior = 0.5 * (logs[0] - 0.5 * np.log(self._extent) - 0.5) ** 2
        return float(loss + prior + (not data.noisy) * _NOISE_PENALTY * logs[1])


def _relative_lengths(slopes: Array, relevance: Array) -> Array:
    """Shorter along the variables whose derivatives vary most. Few gradients are weak evidence of that."""
    known = np.isfinite(slopes)
    middle = np.nansum(slopes, axis=0) / np.maximum(known.sum(axis=0), 1)
    variation = np.nansum((slopes - middle) ** 2, axis=0) / np.maximum(known.sum(axis=0), 1)
    variation = variation / (variation.mean(axis=0) + 1e-300) @ relevance
    lengths = (variation / (variation.mean() + 1e-300) + 1 / len(slopes)) ** -0.25
    return lengths / np.exp(np.log(lengths).mean())
