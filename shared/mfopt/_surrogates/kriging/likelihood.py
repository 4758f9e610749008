"""One level's likelihood given the levels below it, with the regression coefficients integrated out."""

from __future__ import annotations

from dataclasses import dataclass

from mfopt._surrogates.conditioning import Conditioned
from mfopt._surrogates.kriging.hyperparameters import Hyperparameters
from mfopt._surrogates.linalg import cholesky
from mfopt._util.types import Array


@dataclass(frozen=True)
class Likelihood:
    """Values `y` with mean `regressors @ beta` and covariance `inherited + process + noise`."""

    x: Array
    y: Array
    regressors: Array
    beta_precision: Array
    beta_mean: Array | None = None
    inherited: Array | float = 0.0
    nugget: float = 0.0

    def solve(self, kernel: str, logs: Array) -> Conditioned:
        theta = Hyperparameters.unpack(kernel, logs, self.x.shape[1])
        return self._solved(theta, theta.process(self.x, self.nugget)[0])

    def loss_and_gradient(self, kernel: str, logs: Array) -> tuple[float, Array]:
        theta = Hyperparameters.unpack(kernel, logs, self.x.shape[1])
        process, pull_back = theta.process(self.x, self.nugget)
        solution = self._solved(theta, process)
        weights = solution.sensitivity()
        return solution.loss, pull_back(weights) + theta.noise_gradient(self.x, weights.diagonal())

    def _solved(self, theta: Hyperparameters, process: Array) -> Conditioned:
        covariance = process + self.inherited
        covariance.flat[:: len(covariance) + 1] += theta.noise(self.x)
        return Conditioned(cholesky(covariance), self.y, self.regressors, self.beta_precision, self.beta_mean)
