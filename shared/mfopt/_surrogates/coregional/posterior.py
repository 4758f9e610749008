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

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mfopt._surrogates.conditioning import Conditioned, Prediction
from mfopt._surrogates.coregional.couplings import Coupling
from mfopt._surrogates.gaussian import LevelsPosterior
from mfopt._surrogates.kernels import correlation, correlation_and_slope, length_gradient
from mfopt._surrogates.linalg import cholesky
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
        end, count = self.lengths.size, len(self.lengths)
        deviations, noise = flat[end : end + 2 * count].reshape(2, count)
        return Hyperparameters(flat[:end].reshape(count, -1), deviations, noise, flat[end + 2 * count :])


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
    fitted = Conditioned(cholesky(covariance), data.y, members, np.zeros(len(mixing)))
    in_doubt = _with_weights_in_doubt(fitted.factor, regressors, len(mixing))

    # A change dK changes the loss by half the sum of the entries of `sensitivity * dK`.
    sensitivity = in_doubt.precision - fitted.alpha[:, None] * fitted.alpha
    traces = sensitivity.diagonal() @ members
    by_lengths, by_mixing = np.empty_like(theta.lengths), NUGGET * traces[:, None] * mixing
    for k, (matrix, slope) in enumerate(kernels):
        by_lengths[k] = 0.5 * length_gradient(sensitivity * products[k] * slope, scaled[k])
        by_mixing[:, k] += (sensitivity * matrix) @ loadings[k] @ members
    by_deviations, by_weights = (
        (q * by_mixing).sum(axis=(1, 2)) for q in coupling.slopes(deviations, theta.weights)
    )
    loss = 0.5 * fitted.misfit + in_doubt.volume
    return loss, Hyperparameters(by_lengths, by_deviations, noise * traces, by_weights)


class Posterior(LevelsPosterior):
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
        self.noise = np.exp(2 * theta.noise) + NUGGET * self.level_prior().diagonal()
        latents, members = self._latents(data.x), data.membership
        covariance = np.einsum("ki,kij->ij", self._loadings, latents)
        factor = cholesky(covariance + np.diag(data.variance + self.noise[data.level]))
        fitted = Conditioned(factor, data.y, members, np.zeros(len(latents)))
        self._beta, self._alpha = fitted.beta, fitted.alpha
        self._slopes = coupling.link_slopes(np.exp(theta.deviations), theta.weights)[: 0 if known else None]
        moves = np.einsum("wnk,kn->nw", self._slopes[:, data.level], latents @ self._alpha)
        self.regressors = np.hstack([members, moves])
        self._in_doubt = _with_weights_in_doubt(factor, self.regressors, len(latents))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_factor" in state:  # Only a posterior of format 1 has it.
            self._in_doubt = _with_weights_in_doubt(state["_factor"], self.regressors, len(self._beta))

    def prior(self, a: Array, b: Array) -> Array:
        kernels = [correlation(self._kernel, a, b, lengths) for lengths in self._lengths]
        return np.tensordot(self._mixing[-1] ** 2, kernels, 1)

    def level_prior(self) -> Array:
        return self._mixing @ self._mixing.T

    def mean(self, x: Array) -> Array:
        return self._beta[-1] + self._mixing[-1] @ (self._latents(x) @ self._alpha)

    def predictions(self, x: Array, levels: Sequence[int]) -> list[Prediction]:
        latents, found = self._latents(x), []
        means = (latents @ self._alpha).T
        for level in levels:
            regressors = np.hstack([np.zeros_like(means), means @ self._slopes[:, level].T])
            regressors[:, level % len(latents)] = 1.0
            doubt = self._in_doubt.predict(np.einsum("k,knj->nj", self._mixing[level], latents), regressors)
            found.append(doubt._replace(mean=self._beta[level] + means @ self._mixing[level]))
        return found

    def _latents(self, x: Array) -> Array:
        """The covariance of each U at `x` with the observations, shape (levels, n, observations)."""
        kernels = np.array([correlation(self._kernel, x, self._x, lengths) for lengths in self._lengths])
        kernels *= self._loadings[:, None]
        return kernels


def _with_weights_in_doubt(factor: Array, regressors: Array, n_levels: int) -> Conditioned:
    """The process under [H, G]. It serves for variances alone, which do not depend on the values."""
    precision = 1.0 * (np.arange(regressors.shape[1]) >= n_levels)
    return Conditioned(factor, np.zeros(len(factor)), regressors, precision)
