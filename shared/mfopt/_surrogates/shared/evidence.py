"""The likelihood of several outputs that share their hyperparameters, and its maximum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.descent import descend
from mfopt._surrogates.kriging.shapes import ADDITIVE, correlation_and_gradient
from mfopt._surrogates.linalg import cholesky, inverse
from mfopt._util.types import Array

_COLD_STEPS, _WARM_STEPS = 20, 5
_LENGTHS_APART = 0.7  # This is the prior deviation of a variable's log length scale from the mean of all.
_LOOSE = 1.5  # This is that of the log share, and of a ridge's log length. All other priors have 1.
_NOISE_PENALTY = 0.3  # These are the log odds against undeclared noise, for each factor of e in its size.


class Evidence(NamedTuple):
    """Output k has the covariance

        amplitude * (kernel * coupling + noise * I) + sum_j weight_j * terms[j][k] + fixed[k]

    The hyperparameters are the log lengths, the log share, and the log roots of the noise, the amplitude
    and the weights.

    Attributes:
        x: The points along the kernel's directions, of which the last `ridges` are not variables.
        y: Shape (n, m).
        fixed: Shape (m, n, n). With a first axis of length 1, the outputs share one covariance, up to a
            common factor that is concentrated out.
        prior: The hyperparameters' medians.
        noisy: What the user has declared.
    """

    x: Array
    y: Array
    fixed: Array
    prior: Array
    noisy: bool | None
    ridges: int = 0
    coupling: Array | float = 1.0
    terms: Sequence[Array] = ()

    def trained(self, warm_start: Array | None) -> Array:
        """The most probable hyperparameters near the warm start, or near a rival of it."""
        if len(self.x) < 2:
            return self.prior
        dim, low, high = self.x.shape[1], self.prior - 8, self.prior + 8
        low[:dim], high[:dim] = -5.0, 4.0
        low[dim : dim + 2], high[dim : dim + 2] = (-7.0, -12.0), (0.0, 1.0)
        # The rival is now the prior and now the warm start, by turns that the data decide. It mostly has
        # noise, since a search that starts with next to none cannot find any.
        start, turn = self.prior if warm_start is None else warm_start, int(1e6 * self.x.sum()) % 4
        rival = (self.prior if turn % 2 else start).copy()
        if warm_start is None or turn != 1:
            rival[dim + 1] = max(start[dim + 1], -8.0) / 2 - 0.5
        start = min(start, rival, key=lambda logs: self.loss(logs)[0])
        steps = _COLD_STEPS if warm_start is None else _WARM_STEPS
        return descend(self.loss, start, np.array([low, high]), len(self.x), steps)[1]

    def loss(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior, up to a constant, and its gradient."""
        count, dim = self.x.shape
        noise, amplitude, *weights = np.exp(2 * logs[dim + 1 :])
        kernel, pull_back = correlation_and_gradient(ADDITIVE, self.x, np.exp(logs[:dim]), logs[[dim]])
        covariances = amplitude * (kernel * self.coupling + noise * np.eye(count)) + self.fixed
        for weight, term in zip(weights, self.terms, strict=True):
            covariances += weight * term
        factors = [cholesky(matrix) for matrix in covariances]
        precisions = np.array([inverse(factor) for factor in factors])
        y = self.y.T[:, :, None] if self.terms else self.y[None]
        alpha = precisions @ y
        misfit = abs(float(np.vdot(alpha, y))) + 1e-30
        loss, scale = (misfit / 2, 1.0) if self.terms else (count * np.log(misfit) / 2, count / misfit)
        loss += sum(np.log(factor.diagonal()).sum() for factor in factors)

        by_entry = 0.5 * (precisions - scale * alpha @ alpha.swapaxes(1, 2))
        by_kernel = amplitude * by_entry.sum(axis=0)
        by_noise = 2 * noise * by_kernel.trace()
        by_kernel *= self.coupling
        by_weights = [2 * w * np.vdot(by_entry, term) for w, term in zip(weights, self.terms, strict=True)]
        by_sizes = [by_noise, by_noise + 2 * np.vdot(by_kernel, kernel), *by_weights]
        penalty, pull = self._penalty(logs)
        return float(loss + penalty), np.append(pull_back(by_kernel), by_sizes) + pull

    def _penalty(self, logs: Array) -> tuple[float, Array]:
        dim, offset = self.x.shape[1], logs - self.prior
        variables, noise = dim - self.ridges, dim + 1
        offset[noise] = (logs[noise] + 2) / 2 if self.noisy else 0.0
        pull, common = offset.copy(), offset[:variables].mean()
        pull[:variables] = (offset[:variables] - common) / _LENGTHS_APART**2 + common / variables
        pull[variables:noise] /= _LOOSE**2
        penalty = 0.5 * offset @ pull + (not self.noisy) * _NOISE_PENALTY * logs[noise]
        pull[noise] = offset[noise] / 2 if self.noisy else _NOISE_PENALTY
        return penalty, pull
