"""A result as the top level plus an error that shrinks towards the top (after Tuo, Wu and Yu 2014).

    f(x, u) = exp(r e) g(x) + e (m(u) + d(x, u) + w),     e = expm1(k u) / expm1(k)

Symbols:
    u   the depth of a fidelity: 0 at the top, 1 at the cheapest value
    e   the size of the error there. With u on a log scale it is Richardson's `h**p - h_top**p`, scaled to 1
    k   the rate of convergence
    g   the top level, which r lets lower fidelities exaggerate or flatten
    m   the bias that all designs share
    d   the part of the error that depends on the design; its length scales are those of g, times one factor
    w   the part that is different in every evaluation, as when each design has a mesh of its own

The errors m and d at two fidelities have the correlation `(smaller e / larger e) ** drift`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfopt._surrogates.conditioning import Conditioned
from mfopt._surrogates.descent import NO_NOISE, Prior
from mfopt._surrogates.kernels import correlation, correlation_and_slope, length_gradient
from mfopt._surrogates.linalg import cholesky
from mfopt._util.types import Array

NUGGET = 1e-10
_MEAN_PRECISION = np.array([0.25])  # This is the prior precision of the constant that all fidelities share.
_LENGTH_WIDTH = 0.5  # A wider prior on the log lengths lets a few points rule a variable out.
_STEP = 1e-6  # The few hyperparameters of the fidelity are differentiated by steps of this size.


class Scalars(NamedTuple):
    """The hyperparameters that follow the log length scales in a vector; all but `gain` as logarithms."""

    rate: float
    drift: float
    gain: float
    smoothness: float
    bias: float
    error: float
    roughness: float
    deviation: float
    noise: float


def prior_of(dim: int, span: float, noisy: bool) -> Prior:
    """For standardised values on the unit box. The ends of the range differ by the factor `exp(span)`."""
    medians = Scalars(np.clip(span, 1.0, 6.0), 0.3, 1.0, 1.5, 0.7, 0.3, 0.01, 1.0, 0.05)
    widths = Scalars(0.6, 1.0, 0.7, 0.8, 1.2, 1.5, 2.0, 1.5, 2.0)
    lows = Scalars(0.1, 1e-3, 0.02, 0.1, 1e-4, 1e-4, 1e-6, 1e-5, 1e-5)
    highs = Scalars(30.0, 5.0, 50.0, 100.0, 1e3, 1e3, 1e3, 1e3, 3.0)
    mean, low, high = (
        np.log([*[length] * dim, *scalars])
        for length, scalars in ((0.3 * np.sqrt(dim), medians), (2e-3, lows), (1e3, highs))
    )
    if not noisy:
        mean[-1] = low[-1] = high[-1] = NO_NOISE
    return Prior(mean, np.array([*[_LENGTH_WIDTH] * dim, *widths]) ** -2, low, high, dim)


class Process:
    """The prior covariance for one vector of hyperparameters, without that of the shared constant."""

    def __init__(self, kernel: str, logs: Array) -> None:
        self.kernel, count = kernel, len(Scalars._fields)
        self.lengths, self.logs = np.exp(logs[:-count]), Scalars(*logs[-count:].tolist())
        self.error_lengths = self.lengths * np.exp(self.logs.smoothness)
        self.variances = Scalars(*np.exp(2 * logs[-count:]).tolist())

    def covariance(self, a: Array, a_depths: Array, b: Array, b_depths: Array) -> Array:
        """Between noise-free values. A single depth serves for all of its points."""
        signal, error = _couplings(self.logs, a_depths, b_depths)
        found = self.variances.deviation * signal * correlation(self.kernel, a, b, self.lengths)
        if error.any():
            by_design = self.variances.error * correlation(self.kernel, a, b, self.error_lengths)
            found += error * (self.variances.bias + by_design)
        return found

    def at_one_point(self, a_depths: Array, b_depths: Array) -> Array:
        """The covariance between fidelities of the same design, whichever it is."""
        signal, error = _couplings(self.logs, a_depths, b_depths)
        variances = self.variances
        return variances.deviation * signal + (variances.bias + variances.error) * error

    def scatter(self, depths: Array) -> Array:
        """The variance that one evaluation does not share with any other."""
        own = self.variances.roughness * _size(self.logs, depths) ** 2
        return own + self.variances.noise + NUGGET * self.variances.deviation

    def conditioned(self, covariance: Array, depths: Array, y: Array, variance: Array) -> Conditioned:
        """Given evaluations `y`, with their reported `variance` and their noise-free values' `covariance`."""
        factor = cholesky(covariance + np.diag(self.scatter(depths) + variance))
        return Conditioned(factor, y, np.ones((len(y), 1)), _MEAN_PRECISION)

    def loss_and_gradient(self, x: Array, depths: Array, y: Array, variance: Array) -> tuple[float, Array]:
        """The negative log likelihood up to a constant, and its gradient by the whole vector."""
        distinct, index = np.unique(depths, return_inverse=True)
        couplings, v = _couplings(self.logs, distinct, distinct), self.variances
        signal, error = (matrix[index][:, index] for matrix in couplings)
        top, top_slope = correlation_and_slope(self.kernel, x / self.lengths)
        own, own_slope = correlation_and_slope(self.kernel, x / self.error_lengths)
        covariance = v.deviation * signal * top + error * (v.bias + v.error * own)
        solution = self.conditioned(covariance, depths, y, variance)
        weights = solution.sensitivity()
        by_signal, by_error = v.deviation * weights * signal, v.error * weights * error
        by_error_lengths = length_gradient(by_error * own_slope, x / self.error_lengths)
        by_lengths = length_gradient(by_signal * top_slope, x / self.lengths) + by_error_lengths

        # The rate, the drift and the gain act only through the couplings of the few distinct depths.
        member = np.eye(len(distinct))[index]
        pull_signal = member.T @ (v.deviation * weights * top) @ member
        pull_error = member.T @ (weights * (v.bias + v.error * own)) @ member
        rough = v.roughness * (weights.diagonal() @ member)
        pull_error += np.diag(rough)
        by_coupling = {}
        for name in ("rate", "drift", "gain"):
            moved = self.logs._replace(**{name: getattr(self.logs, name) + _STEP})
            changes = (np.array(_couplings(moved, distinct, distinct)) - couplings) / _STEP
            by_coupling[name] = np.vdot(pull_signal, changes[0]) + np.vdot(pull_error, changes[1])
        by_scalars = Scalars(
            **by_coupling,
            smoothness=by_error_lengths.sum(),
            bias=2 * v.bias * np.vdot(weights, error),
            error=2 * np.vdot(by_error, own),
            roughness=2 * np.vdot(rough, couplings[1].diagonal()),
            deviation=2 * np.vdot(by_signal, top) + 2 * NUGGET * v.deviation * weights.trace(),
            noise=2 * v.noise * weights.trace(),
        )
        return solution.loss, np.append(by_lengths, by_scalars)


def _size(logs: Scalars, depths: Array) -> Array:
    rate = np.exp(logs.rate)
    return np.expm1(rate * depths) / np.expm1(rate)


def _couplings(logs: Scalars, a_depths: Array, b_depths: Array) -> tuple[Array, Array]:
    """The factors of the top level's covariance, and of the error's, between two sets of depths."""
    a, b = _size(logs, a_depths)[:, None], _size(logs, b_depths)[None]
    likeness = (np.minimum(a, b) / np.maximum(np.maximum(a, b), 1e-300)) ** np.exp(logs.drift)
    return np.exp(logs.gain * (a + b)), a * b * likeness
