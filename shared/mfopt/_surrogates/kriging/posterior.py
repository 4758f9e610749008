"""The exact joint posterior of autoregressive co-kriging (Kennedy and O'Hagan 2000).

Level l is `f_l = sum_p rho_lp f_p + U_l` over the levels p below it, with independent latent processes
`U_l = h_l(x) beta_l + delta_l(x)`. Conditioning on all levels at once, rather than adding up each level's
own variance as the recursive formulas do, is what keeps the posterior right on data that are not nested.

Symbols:
    Q      mixing matrix: f = Q U
    h_l    regressors: the parents' predicted means, which carry the uncertainty of rho, then a trend
    K, L   covariance of all observations without the trend, and its Cholesky factor
    A      posterior precision of all beta
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from mfopt._surrogates.kriging.shapes import shaped_correlation
from mfopt._surrogates.linalg import cholesky, inverse, solve, whiten
from mfopt._util.types import Array, Indices


@dataclass(frozen=True)
class Regression:
    """A level's regressors, and the Gaussian prior on their coefficients (flat where precision is 0)."""

    parents: Indices
    centre: Array
    spread: Array
    trend: Callable[[Array], Array]
    mean: Array
    precision: Array

    def regressors(self, x: Array, lower_means: Array) -> Array:
        return np.hstack([(lower_means[:, self.parents] - self.centre) / self.spread, self.trend(x)])


@dataclass(frozen=True)
class Latent:
    """What one level adds to the levels below it. `rho` has an entry for each of them."""

    regression: Regression
    rho: Array
    kernel: str
    lengths: Array
    variance: float
    shape: Array | tuple[()] = ()

    def covariance(self, a: Array, b: Array) -> Array:
        matrix = shaped_correlation(self.kernel, a, b, self.lengths, self.shape)
        matrix *= self.variance
        return matrix

    def prior_mean(self) -> Array:
        """The prior mean of beta, less the part of the parents that Q already carries."""
        regression, rho = self.regression, self.rho[self.regression.parents]
        mean = regression.mean.copy()
        mean[: len(rho)] -= rho * regression.spread
        mean[len(rho)] -= rho @ regression.centre
        return mean


class _Query(NamedTuple):
    """Query points as the posterior sees them: each latent's kernel and regressors, each level's mean."""

    kernels: list[Array]
    regressors: list[Array]
    means: Array


class _Stage(NamedTuple):
    """The posterior means of the latents given the levels up to one."""

    betas: list[Array]
    weights: list[Array]


class Posterior:
    """Starts with no levels, and grows by `extended`."""

    log_evidence: float
    _factor: Array  # This is L.
    _trend: Array  # These are the regressors of all observations, whitened by L.
    _white: Array  # These are their values, whitened likewise.
    _beta_factor: Array  # This is the Cholesky factor of A.

    def __init__(self, dim: int) -> None:
        self.latents: tuple[Latent, ...] = ()
        self.mixing = np.empty((0, 0))
        self._stages: tuple[_Stage, ...] = ()
        self._starts: tuple[int, ...] = ()
        self._x: Array = np.empty((0, dim))
        self._loadings: Array = np.empty((0, 0))  # Each observation has its level's row of Q.

    def extended(self, latent: Latent, x: Array, y: Array, noise: Array) -> Posterior:
        """This posterior with one more level, observed at `x` with noise variances `noise`."""
        query, known = self._query(x), len(self._x)
        inherited = latent.rho @ self.mixing
        block = latent.covariance(x, x) + np.diag(noise)
        own = latent.regression.regressors(x, query.means)
        new = copy.copy(self)
        if known:
            cross = self._cross(query, inherited)
            block += self._prior(x, x, inherited) - cross @ cross.T
            factor = cholesky(block)
            rows = self._regressors(query, inherited) - cross @ self._trend
            trend = whiten(factor, np.hstack([rows, own]).T).T
            new._factor = np.asfortranarray(
                np.block([[self._factor, np.zeros_like(cross.T)], [cross, factor]])
            )
            new._trend = np.vstack([np.hstack([self._trend, np.zeros((known, own.shape[1]))]), trend])
            new._white = np.append(self._white, whiten(factor, (y - cross @ self._white)[None]))
        else:
            new._factor = cholesky(block)
            new._trend, new._white = whiten(new._factor, own.T).T, whiten(new._factor, y[None])[0]
        row = np.append(inherited, 1.0)
        new.latents = (*self.latents, latent)
        new.mixing = np.vstack([np.hstack([self.mixing, np.zeros((len(inherited), 1))]), row])
        new._starts = (*self._starts, known)
        new._x = np.vstack([self._x, x])
        new._loadings = np.vstack(
            [np.hstack([self._loadings, np.zeros((known, 1))]), np.tile(row, (len(x), 1))]
        )
        new._solve()
        return new

    def means(self, x: Array) -> Array:
        """Every level's mean, shape (n, levels)."""
        return self._query(x).means

    def predict(self, x: Array, level: int) -> tuple[Array, Array]:
        """One level's mean and variance."""
        query, mix = self._query(x), self.mixing[level]
        explained, trend = self._project(query, mix)
        prior = mix**2 @ [latent.variance for latent in self.latents]
        return query.means[:, level], _variance(prior, explained, trend)

    def covariance(self, x: Array, weights: Array) -> Array:
        """Covariance between the points `x` of a weighted sum of the levels."""
        mix = weights @ self.mixing
        explained, trend = self._project(self._query(x), mix)
        return self._prior(x, x, mix) - explained @ explained.T + trend @ trend.T

    def against(self, anchors: Array) -> Callable[[Array], tuple[Array, Array, Array]]:
        """A function that gives the top level's mean and variance, and its covariance with `anchors`."""
        mix = self.mixing[-1]
        prior = mix**2 @ [latent.variance for latent in self.latents]
        their_explained, their_trend = self._project(self._query(anchors), mix)

        def moments(x: Array) -> tuple[Array, Array, Array]:
            query = self._query(x)
            explained, trend = self._project(query, mix)
            cross = self._prior(anchors, x, mix) - their_explained @ explained.T + their_trend @ trend.T
            return query.means[:, -1], _variance(prior, explained, trend), cross

        return moments

    def level_covariance(self, x: Array) -> Array:
        """Covariance between the levels at each point, shape (n, levels, levels)."""
        query = self._query(x)
        explained, trend = map(
            np.array, zip(*(self._project(query, mix) for mix in self.mixing), strict=True)
        )
        prior = self.mixing * [latent.variance for latent in self.latents] @ self.mixing.T
        return (
            prior - np.einsum("anj,bnj->nab", explained, explained) + np.einsum("anj,bnj->nab", trend, trend)
        )

    def rho_variances(self, level: int) -> Array:
        """The posterior variance of a level's weight on each level below it."""
        regression, variances = self.latents[level].regression, np.zeros(level)
        first = sum(len(latent.regression.mean) for latent in self.latents[:level])
        columns = first + np.arange(len(regression.parents))
        variances[regression.parents] = inverse(self._beta_factor).diagonal()[columns] / regression.spread**2
        return variances

    def _solve(self) -> None:
        precision = np.concatenate([latent.regression.precision for latent in self.latents])
        prior = np.concatenate([latent.prior_mean() for latent in self.latents])
        self._beta_factor = cholesky(self._trend.T @ self._trend + np.diag(precision))
        beta = solve(self._beta_factor, self._trend.T @ self._white + precision * prior)
        residual = self._white - self._trend @ beta
        misfit = residual @ residual + precision @ (beta - prior) ** 2 + len(residual) * np.log(2 * np.pi)
        volume = np.log(self._factor.diagonal()).sum() + np.log(self._beta_factor.diagonal()).sum()
        self.log_evidence = float(0.5 * np.log(precision).sum() - 0.5 * misfit - volume)
        alpha = solve_triangular(self._factor, residual, lower=True, trans="T", check_finite=False)
        ends = np.cumsum([len(latent.regression.mean) for latent in self.latents])
        weights = [self._loadings[start:, j] * alpha[start:] for j, start in enumerate(self._starts)]
        self._stages = (*self._stages, _Stage(np.split(beta, ends[:-1]), weights))

    def _query(self, x: Array) -> _Query:
        kernels, regressors, means = [], [], np.empty((len(x), 0))
        for latent, start, stage in zip(self.latents, self._starts, self._stages, strict=True):
            kernels.append(latent.covariance(x, self._x[start:]))
            regressors.append(latent.regression.regressors(x, means))
            parts = zip(kernels, stage.weights, regressors, stage.betas, strict=True)
            latents = np.array([kernel[:, : len(w)] @ w + h @ beta for kernel, w, h, beta in parts])
            means = latents.T @ self.mixing[: len(latents), : len(latents)].T
        return _Query(kernels, regressors, means)

    def _prior(self, a: Array, b: Array, mix: Array) -> Array:
        return np.sum(
            [q**2 * latent.covariance(a, b) for q, latent in zip(mix, self.latents, strict=True)], 0
        )

    def _cross(self, query: _Query, mix: Array) -> Array:
        """Covariance with the observations, whitened by L."""
        cross = query.kernels[0] * (mix[0] * self._loadings[:, 0])
        for j in range(1, len(mix)):
            cross[:, self._starts[j] :] += query.kernels[j] * (mix[j] * self._loadings[self._starts[j] :, j])
        return whiten(self._factor, cross)

    def _regressors(self, query: _Query, mix: Array) -> Array:
        return np.hstack([q * h for q, h in zip(mix, query.regressors, strict=True)])

    def _project(self, query: _Query, mix: Array) -> tuple[Array, Array]:
        """Factors of the variance that the data explain, and of the variance that the trend adds."""
        explained = self._cross(query, mix)
        return explained, whiten(self._beta_factor, self._regressors(query, mix) - explained @ self._trend)


def _variance(prior: float, explained: Array, trend: Array) -> Array:
    left = prior - np.einsum("ij,ij->i", explained, explained) + np.einsum("ij,ij->i", trend, trend)
    return np.maximum(left, 0.0)
