"""The hyperparameters of all levels, tuned together.

Level by level, the cheapest one's length scales come from its own values alone. Where those are too sparse
to resolve the response, the higher levels' values can make up for it. This maximises the posterior density
given all values, as Kennedy and O'Hagan (2000) state the model, from where the levels' own searches ended.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfopt._surrogates.conditioning import Conditioned
from mfopt._surrogates.descent import descend
from mfopt._surrogates.kriging.hyperparameters import Hyperparameters
from mfopt._surrogates.kriging.selection import Candidate
from mfopt._surrogates.linalg import cholesky
from mfopt._util.types import Array

_MOST_POINTS = 120
_FEWEST_HIGHER = 6
_LEAST_SHARE = 0.25  # The higher levels must hold this share of all points.
_STEPS = 25
_FLAT = 1e-6  # This precision leaves each level's constant all but free.


def worth_tuning_jointly(levels: Sequence[Candidate]) -> bool:
    sizes = [len(level.model.data) for level in levels]
    related = any(level.model.free_rho.any() for level in levels)
    enough = sum(sizes[1:]) >= max(_FEWEST_HIGHER, _LEAST_SHARE * sum(sizes))
    return related and enough and sum(sizes) <= _MOST_POINTS


def tuned_jointly(levels: Sequence[Candidate]) -> list[Candidate]:
    problem = JointLikelihood(levels)
    found = descend(problem.loss_and_gradient, problem.start, problem.bounds, len(problem.y), _STEPS)[1]
    vectors, rho = problem.unpack(found)
    return [
        level._replace(logs=logs, rho=rho[index, :index])
        for index, (level, logs) in enumerate(zip(levels, vectors, strict=True))
    ]


class JointLikelihood:
    """A function of one vector: each level's hyperparameters in turn, then the standardised weights rho."""

    def __init__(self, levels: Sequence[Candidate]) -> None:
        models = [level.model for level in levels]
        self._levels, self._priors = levels, [level.prior for level in levels]
        self._x = np.vstack([model.data.x for model in models])
        self.y = np.concatenate([(model.data.y - model.offset) / model.scale for model in models])
        self._reported = np.concatenate([model.data.variance / model.scale / model.scale for model in models])
        self._level = np.repeat(np.arange(len(models)), [len(model.data) for model in models])
        self._below = np.tril_indices(len(models), -1)
        self._spread = np.concatenate([model.regression.spread for model in models])
        self._rho_mean = np.concatenate([model.regression.mean[: model.index] for model in models])
        free = np.concatenate([model.free_rho for model in models])
        self._rho_precision = free * np.concatenate([m.regression.precision[: m.index] for m in models])
        weights = np.concatenate([level.rho for level in levels]) * self._spread
        self.start = np.concatenate([*(level.logs for level in levels), weights])
        reach = 1e3 * free
        self.bounds = np.hstack(
            [*([p.low, p.high] for p in self._priors), [weights - reach, weights + reach]]
        )

        loadings = self._mixing(self.unpack(self.start)[1])[self._level]
        self._trend = np.hstack([loadings[:, [m.index]] * m.regression.trend(self._x) for m in models])
        self._trend_precision = np.concatenate(
            [[_FLAT, *m.regression.precision[m.index + 1 :]] for m in models]
        )

    def unpack(self, vector: Array) -> tuple[list[Array], Array]:
        """Each level's hyperparameters, and the matrix of rho."""
        *vectors, weights = np.split(vector, np.cumsum([len(level.logs) for level in self._levels]))
        rho = np.zeros((len(vectors), len(vectors)))
        rho[self._below] = weights / self._spread
        return vectors, rho

    def loss_and_gradient(self, vector: Array) -> tuple[float, Array]:
        """The negative log posterior, up to a constant."""
        x, (vectors, rho) = self._x, self.unpack(vector)
        mixing, covariance, parts = self._mixing(rho), np.diag(self._reported), []
        for index, (level, logs) in enumerate(zip(self._levels, vectors, strict=True)):
            theta = Hyperparameters.unpack(level.kernel, logs, x.shape[1])
            start, end = np.searchsorted(self._level, [index, index + 1])
            process, pull_back = theta.process(x[start:], level.model.configuration.nugget)
            loading, own = mixing[self._level[start:], index], np.arange(start, end)
            covariance[start:, start:] += np.outer(loading, loading) * process
            covariance[own, own] += theta.noise(x[own])
            parts.append((theta, process, pull_back, loading, own))
        solution = Conditioned(cholesky(covariance), self.y, self._trend, self._trend_precision)
        loss, sensitivity = solution.loss, solution.sensitivity()

        gradients, by_mixing = [], np.zeros_like(mixing)
        for index, (theta, process, pull_back, loading, own) in enumerate(parts):
            weights = sensitivity[own[0] :, own[0] :]
            penalty, gradient = self._priors[index].penalty(vectors[index])
            gradient += pull_back(weights * np.outer(loading, loading))
            gradients.append(gradient + theta.noise_gradient(x[own], sensitivity[own, own]))
            by_mixing[:, index] = np.bincount(self._level[own[0] :], 2 * (weights * process) @ loading)
            loss += penalty
        offset = rho[self._below] * self._spread - self._rho_mean
        by_rho = (mixing.T @ by_mixing @ mixing.T)[self._below] / self._spread + self._rho_precision * offset
        return loss + 0.5 * self._rho_precision @ offset**2, np.concatenate([*gradients, by_rho])

    @staticmethod
    def _mixing(rho: Array) -> Array:
        return np.linalg.inv(np.eye(len(rho)) - rho)
