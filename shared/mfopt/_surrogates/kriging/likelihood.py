"""One level's likelihood given the levels below it, with the regression coefficients integrated out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.descent import descend
from mfopt._surrogates.kriging.hyperparameters import Hyperparameters, Prior
from mfopt._surrogates.linalg import cholesky, inverse, solve
from mfopt._util.types import Array


class Solution(NamedTuple):
    """Data solved at given hyperparameters. `loss` is the negative log likelihood, up to a constant.

    `precision` is the inverse covariance with the regression integrated out, and `alpha` its product
    with the values, so that `alpha / diag(precision)` are the leave-one-out residuals.
    """

    loss: float
    beta: Array
    alpha: Array
    precision: Array

    def sensitivity(self) -> Array:
        """The gradient of the loss with respect to each entry of the covariance."""
        return 0.5 * (self.precision - self.alpha[:, None] * self.alpha)


def solved(covariance: Array, y: Array, regressors: Array, mean: Array, precision: Array) -> Solution:
    """`y` as `regressors @ beta` plus normal errors, where beta has a normal prior."""
    factor = cholesky(covariance)
    residual = y - regressors @ mean
    weighted = solve(factor, regressors)
    beta_factor = cholesky(regressors.T @ weighted + np.diag(precision))
    beta_covariance = inverse(beta_factor)
    shift = beta_covariance @ (residual @ weighted)
    residual = residual - regressors @ shift
    alpha = solve(factor, residual)
    loss = 0.5 * (residual @ alpha + precision @ shift**2 - np.log(precision).sum())
    loss += np.log(factor.diagonal()).sum() + np.log(beta_factor.diagonal()).sum()
    left = inverse(factor) - weighted @ beta_covariance @ weighted.T
    return Solution(float(loss), mean + shift, alpha, left)


@dataclass(frozen=True)
class Likelihood:
    """Values `y` with mean `regressors @ beta` and covariance `inherited + process + noise`."""

    x: Array
    y: Array
    regressors: Array
    beta_mean: Array
    beta_precision: Array
    inherited: Array
    nugget: float

    def solve(self, kernel: str, logs: Array) -> Solution:
        theta = Hyperparameters.unpack(kernel, logs, self.x.shape[1])
        return self._solved(theta, theta.process(self.x, self.nugget)[0])

    def loss_and_gradient(self, kernel: str, logs: Array) -> tuple[float, Array]:
        theta = Hyperparameters.unpack(kernel, logs, self.x.shape[1])
        process, pull_back = theta.process(self.x, self.nugget)
        solution = self._solved(theta, process)
        weights = solution.sensitivity()
        return solution.loss, pull_back(weights) + theta.noise_gradient(self.x, weights.diagonal())

    def maximise(
        self, kernel: str, start: Array, prior: Prior, steps: int, to_beat: float = np.inf
    ) -> tuple[float, Array]:
        """The least negative log posterior near `start`, and the hyperparameters there."""

        def loss(logs: Array) -> tuple[float, Array]:
            (value, gradient), (penalty, pull) = self.loss_and_gradient(kernel, logs), prior.penalty(logs)
            return value + penalty, gradient + pull

        return descend(loss, start, np.array([prior.low, prior.high]), len(self.y), steps, to_beat)

    def _solved(self, theta: Hyperparameters, process: Array) -> Solution:
        covariance = process + self.inherited
        covariance.flat[:: len(covariance) + 1] += theta.noise(self.x)
        return solved(covariance, self.y, self.regressors, self.beta_mean, self.beta_precision)
