"""One level's likelihood given the levels below it, and its maximum a posteriori hyperparameters.

The regression coefficients are integrated out. A hyperparameter vector holds the logs of the length
scales, of the process deviation and of the noise deviation, for standardised values on the unit box.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mfopt._surrogates.kernels import correlation_and_slope, length_gradient
from mfopt._surrogates.linalg import cholesky, inverse, solve
from mfopt._types import Array

NO_NOISE = -30.0


class Prior(NamedTuple):
    """Independent normal priors on the log hyperparameters, and their bounds."""

    mean: Array
    precision: Array
    low: Array
    high: Array

    def penalty(self, logs: Array) -> tuple[float, Array]:
        """The negative log density, up to a constant, and its gradient.

        Short length scales have an exponential tail, or a wiggly level would be taken for pure noise.
        """
        offset = logs - self.mean
        bounded = offset.copy()
        bounded[:-2] = np.maximum(offset[:-2], -1.0)
        pull = self.precision * bounded
        return float(pull @ (offset - 0.5 * bounded)), pull


class Solution(NamedTuple):
    """The level's data solved at given hyperparameters.

    `precision` is the inverse covariance with the regression integrated out, and `alpha` its product
    with the values, so that `alpha / diag(precision)` are the leave-one-out residuals.
    """

    loss: float
    gradient: Array
    beta: Array
    beta_covariance: Array
    alpha: Array
    precision: Array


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
        """The negative log likelihood, up to a constant, with its analytic gradient."""
        scaled = self.x * np.exp(-logs[:-2])
        variance, noise = np.exp(2 * logs[-2:])
        matrix, slope = correlation_and_slope(kernel, scaled)
        covariance = variance * matrix + self.inherited
        covariance.flat[:: len(matrix) + 1] += noise + self.nugget * variance
        factor = cholesky(covariance)
        residual = self.y - self.regressors @ self.beta_mean
        solved = solve(factor, self.regressors)
        beta_factor = cholesky(self.regressors.T @ solved + np.diag(self.beta_precision))
        beta_covariance = inverse(beta_factor)
        shift = beta_covariance @ (residual @ solved)
        residual = residual - self.regressors @ shift
        alpha = solve(factor, residual)
        precision = inverse(factor) - solved @ beta_covariance @ solved.T
        loss = 0.5 * (residual @ alpha + self.beta_precision @ shift**2)
        loss += np.log(factor.diagonal()).sum() + np.log(beta_factor.diagonal()).sum()
        loss -= 0.5 * np.log(self.beta_precision).sum()
        weights = precision - alpha[:, None] * alpha
        trace = weights.trace()
        gradient = np.empty(len(logs))
        gradient[:-2] = 0.5 * variance * length_gradient(weights * slope, scaled)
        gradient[-2:] = variance * (np.vdot(weights, matrix) + self.nugget * trace), noise * trace
        return Solution(float(loss), gradient, self.beta_mean + shift, beta_covariance, alpha, precision)

    def maximise(self, kernel: str, start: Array, prior: Prior, steps: int) -> tuple[float, Array]:
        """The least negative log posterior near `start`, and the hyperparameters there."""
        # The first step of L-BFGS-B is as long as the gradient, which grows with the data.
        unit = np.sqrt(len(self.y))

        def objective(stretched: Array) -> tuple[float, Array]:
            logs = stretched / unit
            solution = self.solve(kernel, logs)
            penalty, pull = prior.penalty(logs)
            return solution.loss + penalty, (solution.gradient + pull) / unit

        start = np.clip(start, prior.low, prior.high)
        found = minimize(
            objective,
            start * unit,
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(prior.low * unit, prior.high * unit, strict=True)),
            options={"maxiter": steps, "maxfun": 2 * steps, "maxls": 6, "ftol": 1e-4, "gtol": 0.01},
        )
        return float(found.fun), found.x / unit
