"""One level's hyperparameters, for standardised values on the unit box.

As a vector, which is how they are searched and stored, they are: the log length scales; the kernel's shape,
if it has one; the noise's ramp, if it has one; the log of the process deviation; and that of the noise.

A *ramp* `(w, b)` makes the noise fade on one side of a plane, as where a flow stays attached: its deviation
is multiplied by about `expit(w @ (x - 0.5) + b)`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mfopt._surrogates.kriging.shapes import PullBack, correlation_and_gradient, shape_size
from mfopt._util.types import Array

# These index a vector: its two deviations, singly and together, and all that comes before them.
PROCESS, NOISE, DEVIATIONS, BEFORE_DEVIATIONS = -2, -1, slice(-2, None), slice(-2)
_QUIETEST = 0.01  # This share of the noise's deviation is left at the foot of a ramp.


class Hyperparameters(NamedTuple):
    kernel: str
    lengths: Array
    shape: Array
    ramp: Array
    variance: float
    noise_variance: float

    @classmethod
    def unpack(cls, kernel: str, logs: Array, dim: int) -> Hyperparameters:
        end = dim + shape_size(kernel, dim)
        return cls(
            kernel, np.exp(logs[:dim]), logs[dim:end], logs[end:PROCESS], *np.exp(2 * logs[DEVIATIONS])
        )

    def process(self, x: Array, nugget: float) -> tuple[Array, PullBack]:
        """The process's covariance at `x`, and its gradient with respect to the whole vector."""
        matrix, pull_back = correlation_and_gradient(self.kernel, x, self.lengths, self.shape)
        covariance = self.variance * matrix
        covariance.flat[:: len(x) + 1] += nugget * self.variance

        def gradient(weights: Array) -> Array:
            by_deviation = 2 * self.variance * (np.vdot(weights, matrix) + nugget * weights.trace())
            rest = [*[0.0] * len(self.ramp), by_deviation, 0.0]
            return np.concatenate([self.variance * pull_back(weights), rest])

        return covariance, gradient

    def noise(self, x: Array) -> Array:
        """The noise's variance at each point."""
        if not len(self.ramp):
            return np.full(len(x), self.noise_variance)
        return self.noise_variance * (_QUIETEST + self._height(x)) ** 2

    def noise_gradient(self, x: Array, weights: Array) -> Array:
        """The gradient of `weights @ noise(x)` with respect to the whole vector."""
        gradient = np.zeros(len(self.lengths) + len(self.shape) + len(self.ramp) + 2)
        terms = 2 * weights * self.noise(x)
        gradient[NOISE] = terms.sum()
        if len(self.ramp):
            height = self._height(x)
            terms *= height * (1 - height) / (_QUIETEST + height)
            gradient[PROCESS - len(self.ramp) : PROCESS] = np.append(terms @ (x - 0.5), terms.sum())
        return gradient

    def _height(self, x: Array) -> Array:
        return expit((x - 0.5) @ self.ramp[:-1] + self.ramp[-1])
