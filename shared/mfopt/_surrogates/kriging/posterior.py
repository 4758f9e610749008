"""The exact joint posterior of autoregressive co-kriging (Kennedy and O'Hagan 2000).

Level l is `f_l = sum_p rho_lp f_p + U_l` over the levels p below it, with independent latent processes
`U_l = h_l(x) beta_l + delta_l(x)`. Conditioning on all levels at once, rather than adding up each level's
own variance as the recursive formulas do, is what keeps the posterior right on data that are not nested.

Symbols:
    Q      mixing matrix: f = Q U
    h_l    regressors: the parents' predicted means, which carry the uncertainty of rho, then a trend
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfopt._surrogates.conditioning import Conditioned, Prediction
from mfopt._surrogates.gaussian import LevelsPosterior
from mfopt._surrogates.kriging.shapes import shaped_correlation
from mfopt._surrogates.linalg import cholesky, whiten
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

    betas: Sequence[Array]
    weights: Sequence[Array]


class Posterior(LevelsPosterior):
    """Starts with no levels, and grows by `extended`."""

    conditioned: Conditioned

    def __init__(self, dim: int) -> None:
        self.latents: tuple[Latent, ...] = ()
        self.mixing = np.empty((0, 0))
        self._stages: tuple[_Stage, ...] = ()
        self._starts: tuple[int, ...] = ()
        self._x: Array = np.empty((0, dim))
        self._loadings: Array = np.empty((0, 0))  # Each observation has its level's row of Q.

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A posterior of format 1 holds its values and regressors only as whitened by its factor."""
        vars(self).update(state)
        if "_factor" in state:
            factor = vars(self).pop("_factor")
            self._condition(factor, factor @ state["_white"], factor @ state["_trend"])

    def extended(self, latent: Latent, x: Array, y: Array, noise: Array) -> Posterior:
        """This posterior with one more level, observed at `x` with noise variances `noise`."""
        query, known = self._query(x), len(self._x)
        inherited = latent.rho @ self.mixing
        block = latent.covariance(x, x) + np.diag(noise)
        regressors = latent.regression.regressors(x, query.means)
        if known:
            old = self.conditioned
            cross = whiten(old.factor, self._cross(query, inherited))
            block += self._mixed_prior(x, x, inherited) - cross @ cross.T
            factor = np.block([[old.factor, np.zeros_like(cross.T)], [cross, cholesky(block)]])
            absent = np.zeros((known, regressors.shape[1]))
            regressors = np.block(
                [[old.regressors, absent], [self._regressors(query, inherited), regressors]]
            )
            y = np.append(old.y, y)
        else:
            factor = cholesky(block)
        new = copy.copy(self)
        row = np.append(inherited, 1.0)
        new.latents = (*self.latents, latent)
        new.mixing = np.vstack([np.hstack([self.mixing, np.zeros((len(inherited), 1))]), row])
        new._starts = (*self._starts, known)
        new._x = np.vstack([self._x, x])
        new._loadings = np.vstack(
            [np.hstack([self._loadings, np.zeros((known, 1))]), np.tile(row, (len(x), 1))]
        )
        new._condition(np.asfortranarray(factor), y, regressors)
        new._stages = (*self._stages, new._last_stage())
        return new

    def means(self, x: Array) -> Array:
        """Every level's mean, shape (n, levels)."""
        return self._query(x).means

    def mean(self, x: Array) -> Array:
        return self.means(x)[:, -1]

    def prior(self, a: Array, b: Array) -> Array:
        return self._mixed_prior(a, b, self.mixing[-1])

    def level_prior(self) -> Array:
        return self.mixing * [latent.variance for latent in self.latents] @ self.mixing.T

    def predictions(self, x: Array, levels: Sequence[int]) -> list[Prediction]:
        query = self._query(x)
        return [self._prediction(query, self.mixing[k])._replace(mean=query.means[:, k]) for k in levels]

    def covariance(self, x: Array, weights: Array) -> Array:
        """Covariance between the points `x` of a weighted sum of the levels."""
        mix = weights @ self.mixing
        found = self._prediction(self._query(x), mix)
        return found.covariance(found, self._mixed_prior(x, x, mix))

    def rho_variances(self, level: int) -> Array:
        """The posterior variance of a level's weight on each level below it."""
        regression, variances = self.latents[level].regression, np.zeros(level)
        first = sum(len(latent.regression.mean) for latent in self.latents[:level])
        columns = first + np.arange(len(regression.parents))
        variances[regression.parents] = self.conditioned.beta_variances()[columns] / regression.spread**2
        return variances

    def _condition(self, factor: Array, y: Array, regressors: Array) -> None:
        precision = np.concatenate([latent.regression.precision for latent in self.latents])
        mean = np.concatenate([latent.prior_mean() for latent in self.latents])
        self.conditioned = Conditioned(factor, y, regressors, precision, mean)
        self.log_evidence = -self.conditioned.loss - 0.5 * len(y) * np.log(2 * np.pi)

    def _last_stage(self) -> _Stage:
        alpha, ends = self.conditioned.alpha, np.cumsum([len(u.regression.mean) for u in self.latents])
        weights = [self._loadings[start:, j] * alpha[start:] for j, start in enumerate(self._starts)]
        return _Stage(np.split(self.conditioned.beta, ends[:-1]), weights)

    def _query(self, x: Array) -> _Query:
        kernels, regressors, means = [], [], np.empty((len(x), 0))
        for latent, start, stage in zip(self.latents, self._starts, self._stages, strict=True):
            kernels.append(latent.covariance(x, self._x[start:]))
            regressors.append(latent.regression.regressors(x, means))
            parts = zip(kernels, stage.weights, regressors, stage.betas, strict=True)
            latents = np.array([kernel[:, : len(w)] @ w + h @ beta for kernel, w, h, beta in parts])
            means = latents.T @ self.mixing[: len(latents), : len(latents)].T
        return _Query(kernels, regressors, means)

    def _mixed_prior(self, a: Array, b: Array, mix: Array) -> Array:
        return np.sum(
            [q**2 * latent.covariance(a, b) for q, latent in zip(mix, self.latents, strict=True)], 0
        )

    def _cross(self, query: _Query, mix: Array) -> Array:
        """The prior covariance of a mix of the latents with the observations."""
        cross = query.kernels[0] * (mix[0] * self._loadings[:, 0])
        for j in range(1, len(mix)):
            cross[:, self._starts[j] :] += query.kernels[j] * (mix[j] * self._loadings[self._starts[j] :, j])
        return cross

    def _regressors(self, query: _Query, mix: Array) -> Array:
        return np.hstack([q * h for q, h in zip(mix, query.regressors, strict=True)])

    def _prediction(self, query: _Query, mix: Array) -> Prediction:
        return self.conditioned.predict(self._cross(query, mix), self._regressors(query, mix))
