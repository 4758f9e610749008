"""The likelihood and the posterior of a linear model of coregionalisation (Garland et al. 2020, Eq. 17-21).

Symbols:
    Q   mixing matrix: the levels are f = beta + Q U, for independent processes U of unit variance
    K   covariance of all observations, `sum_k q_k q_k' * R_k` plus noise, where q_k has Q's entry for
        each observation's level and R_k holds the correlations of U_k
    H   which level each observation belongs to; the constants beta have a flat prior
    G   how each observation moves with each of Q's weights, at the posterior mean of U

Two top-level points fit any weight exactly, and would seem to leave no doubt. So the weights count as
further regressors G with a unit normal prior, in the likelihood's determinant (Laplace's approximation) and
in the posterior's variance. They leave its mean as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.coregional.couplings import Coupling
from mfopt._surrogates.kernels import correlation, correlation_and_slope, length_gradient
from mfopt._surrogates.linalg import cholesky, inverse, solve, whiten
from mfopt._util.types import Array, Indices

NUGGET = 1e-11  # This jitter is relative to each level's variance.


class Hyperparameters(NamedTuple):
    """Log length scales, shape (levels, d); log deviations; log noise deviations; the coupling's weights."""

    lengths: Array
    deviations: Array
    noise: Array
    weights: Array

    def flat(self) -> Array:
        return np.concatenate([self.lengths.ravel(), self.deviations, self.noise, self.weights])

    def like(self, flat: Array) -> Hyperparameters:
        """The inverse of `flat`."""
        end, count = self.lengths.size, len(self.deviations)
        return Hyperparameters(
            flat[:end].reshape(count, -1),
            flat[end : end + count],
            flat[end + count : end + 2 * count],
            flat[end + 2 * count :],
        )


@dataclass(frozen=True)
class Observations:
    """The standardised values of all levels, stacked, with their known noise variances."""

    x: Array
    y: Array
    variance: Array
    level: Indices

    @cached_property
    def membership(self) -> Array:
        return np.eye(self.level.max() + 1)[self.level]


def negative_log_likelihood(
    data: Observations, coupling: Coupling, kernel: str, theta: Hyperparameters, regressors: Array
) -> tuple[float, Hyperparameters]:
    """Eq. 12 with the coefficients of `regressors`, [H, G] or H alone, integrated out; and its gradient."""
    deviations, noise, members = np.exp(theta.deviations), np.exp(2 * theta.noise), data.membership
    mixing = coupling.mixing(deviations, theta.weights)
    loadings = mixing[data.level].T
    scaled = data.x * np.exp(-theta.lengths)[:, None]
    kernels = [correlation_and_slope(kernel, points) for points in scaled]
    products = [q[:, None] * q for q in loadings]
    covariance = np.diag(data.variance + (noise + NUGGET * (mixing**2).sum(axis=1))[data.level])
    for product, (matrix, _) in zip(products, kernels, strict=True):
        covariance += product * matrix
    factor = cholesky(covariance)
    solved, count = solve(factor, regressors), len(mixing)
    beta_factor = _coefficient_factor(regressors.T @ solved, count)
    residual = data.y - members @ solve(beta_factor[:count, :count], data.y @ solved[:, :count])
    alpha = solve(factor, residual)
    loss = 0.5 * residual @ alpha + np.log(factor.diagonal()).sum() + np.log(beta_factor.diagonal()).sum()

    # A change dK changes the loss by half the sum of the entries of `sensitivity * dK`.
    sensitivity = inverse(factor) - solved @ solve(beta_factor, solved.T) - alpha[:, None] * alpha
    traces = sensitivity.diagonal() @ members
    by_lengths, by_mixing = np.empty_like(theta.lengths), NUGGET * traces[:, None] * mixing
    for k, (matrix, slope) in enumerate(kernels):
        by_lengths[k] = 0.5 * length_gradient(sensitivity * products[k] * slope, scaled[k])
        by_mixing[:, k] += (sensitivity * matrix) @ loadings[k] @ members
    by_deviations, by_weights = (
        (q * by_mixing).sum(axis=(1, 2)) for q in coupling.slopes(deviations, theta.weights)
    )
    return float(loss), Hyperparameters(by_lengths, by_deviations, noise * traces, by_weights)


class Posterior:
    """Ordinary co-kriging (Eq. 3 and 6), with the variance that estimating constants and weights adds.

    Attributes:
        noise: The variance of one more run at each level, beyond any that is reported.
        regressors: [H, G], or H alone if the weights are taken as `known`.
    """

    def __init__(
        self,
        data: Observations,
        coupling: Coupling,
        kernel: str,
        theta: Hyperparameters,
        *,
        known: bool = False,
    ) -> None:
        self._x, self._kernel, self._lengths = data.x, kernel, np.exp(theta.lengths)
        self._mixing = coupling.mixing(np.exp(theta.deviations), theta.weights)
        self._loadings = self._mixing[data.level].T
        self._prior = self._mixing @ self._mixing.T
        self.noise = np.exp(2 * theta.noise) + NUGGET * self._prior.diagonal()
        latents, members = self._latents(data.x), data.membership
        covariance = np.einsum("ki,kij->ij", self._loadings, latents)
        self._factor = cholesky(covariance + np.diag(data.variance + self.noise[data.level]))
        solved = solve(self._factor, members)
        self._beta = solve(cholesky(members.T @ solved), data.y @ solved)
        self._alpha = solve(self._factor, data.y - self._beta[data.level])
        self._slopes = coupling.link_slopes(np.exp(theta.deviations), theta.weights)[: 0 if known else None]
        moves = np.einsum("wnk,kn->nw", self._slopes[:, data.level], latents @ self._alpha)
        self.regressors = np.hstack([members, moves])
        self._trend = whiten(self._factor, self.regressors.T).T
        self._beta_factor = _coefficient_factor(self._trend.T @ self._trend, len(latents))

    def mean(self, x: Array, level: int) -> Array:
        return self._beta[level] + self._mixing[level] @ (self._latents(x) @ self._alpha)

    def predict(self, x: Array, level: int) -> tuple[Array, Array]:
        """One level's mean and variance."""
        mean, explained, trend = self._project(self._latents(x), level)
        variance = self._prior[level, level] - (explained**2).sum(axis=1) + (trend**2).sum(axis=1)
        return mean, np.maximum(variance, 0.0)

    def covariance(self, x: Array, level: int) -> Array:
        """One level's covariance between the points `x`."""
        _, explained, trend = self._project(self._latents(x), level)
        kernels = [correlation(self._kernel, x, x, lengths) for lengths in self._lengths]
        return np.tensordot(self._mixing[level] ** 2, kernels, 1) - explained @ explained.T + trend @ trend.T

    def level_covariance(self, x: Array) -> Array:
        """Covariance between the levels at each point, shape (n, levels, levels)."""
        latents = self._latents(x)
        _, explained, trend = zip(*(self._project(latents, k) for k in range(len(latents))), strict=True)
        pairwise = "anj,bnj->nab"
        return self._prior - np.einsum(pairwise, explained, explained) + np.einsum(pairwise, trend, trend)

    def _latents(self, x: Array) -> Array:
        """The covariance of each U at `x` with the observations, shape (levels, n, observations)."""
        kernels = np.array([correlation(self._kernel, x, self._x, lengths) for lengths in self._lengths])
        kernels *= self._loadings[:, None]
        return kernels

    def _project(self, latents: Array, level: int) -> tuple[Array, Array, Array]:
        """The mean, and factors of the variance that the data explain and that the estimates add."""
        cross = np.einsum("k,knj->nj", self._mixing[level], latents)
        explained = whiten(self._factor, cross)
        means = (latents @ self._alpha).T
        regressors = np.hstack([np.zeros_like(means), means @ self._slopes[:, level].T])
        regressors[:, level % len(latents)] = 1.0
        trend = whiten(self._beta_factor, regressors - explained @ self._trend)
        return self._beta[level] + means @ self._mixing[level], explained, trend


def _coefficient_factor(information: Array, n_constants: int) -> Array:
    """The Cholesky factor of the coefficients' posterior precision."""
    return cholesky(information + np.diag(np.arange(len(information)) >= n_constants))
