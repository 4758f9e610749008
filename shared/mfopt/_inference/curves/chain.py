"""A chain of Gaussian processes along the rungs of a learning curve.

With `z[k]` a design's score at rung k,

    z[k] = z[k-1] + a + b z[k-1] + c (z[k-1] - z[k-2]) + f_k(x) + noise,

where `a`, `b` and `c` have normal priors and `f_k` is a Gaussian process. So a curve's height, its slope and
its design all bear on where it ends, and the data say how much. A curve that reaches a rung has passed those
before it, so each rung is a regression of its own (as in Le Gratiet and Garnier 2014), and stopping curves
by their values biases none. The rungs share their length scales, which the many short curves pin down.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mfopt._inference.curves.table import Scale
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.descent import Prior
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.kriging.likelihood import Likelihood
from mfopt._util.types import Array

_HEIGHT, _SLOPE = 0.4, 0.3  # These are the prior deviations of b and c.
_MOST_TO_TUNE, _MOST_TO_FIT = 120, 300  # These count the curves of one rung.
_STEPS = 25
_GROWTH = 1.2  # The hyperparameters are tuned again when some rung has grown by this factor.


class Hyperparameters(NamedTuple):
    """The length scales, and for each rung the variances of its process and of its noise."""

    lengths: Array
    signal: Array
    noise: Array


class Forecast(NamedTuple):
    """What is expected of some designs. Each array has shape (designs, rungs).

    Attributes:
        means: The score at each rung.
        unknown: The variance of the final score that comes from not knowing each rung's process.
        noise: That which comes from each rung's noise.
    """

    means: Array
    unknown: Array
    noise: Array


class Chain:
    """The posterior, given designs `x` and their `scores`, which are NaN from where a curve was stopped."""

    def __init__(self, x: Array, scores: Array, hyperparameters: Hyperparameters) -> None:
        self._hyperparameters = lengths, signal, noise = hyperparameters
        self._rungs = _rungs(x, scores, _MOST_TO_FIT)
        logs = np.log([[*lengths, *deviations] for deviations in np.sqrt([signal, noise]).T])
        self._fits = [rung.solve(MATERN52, own) for rung, own in zip(self._rungs, logs, strict=True)]
        # Row k holds the effect on rung k of a surprise at each rung.
        effects = np.eye(len(self._rungs))
        for k in range(1, len(effects)):
            effects[k] += effects[k - 1] + _features(effects.T, k)[:, 1:] @ self._fits[k].beta[1:]
        self._leverage = effects[-1] ** 2

    def __call__(self, x: Array, seen: Array | None = None) -> Forecast:
        """`seen` has the scores at the first rungs, NaN where they are still to come."""
        lengths, signal, noise = self._hyperparameters
        means = np.full((len(x), len(self._rungs)), np.nan)
        if seen is not None:
            means[:, : seen.shape[1]] = seen
        ahead, unknown = np.isnan(means), np.zeros_like(means)
        for k in np.flatnonzero(ahead.any(axis=0)).tolist():
            cross = signal[k] * correlation(MATERN52, x, self._rungs[k].x, lengths)
            rise = self._fits[k].predict(cross, _features(means, k))
            means[:, k] = np.where(ahead[:, k], rise.mean + (means[:, k - 1] if k else 0.0), means[:, k])
            unknown[:, k] = np.maximum(rise.variance(signal[k]), 1e-12)
        return Forecast(means, ahead * unknown * self._leverage, ahead * noise * self._leverage)


def tuned(x: Array, values: Array) -> Hyperparameters:
    """The most probable hyperparameters for the rows up to the last one at which a rung had grown enough.

    They are a function of the history alone, so workers agree on them, and it is seldom computed.
    """
    counts, sizes, rows = np.cumsum(~np.isnan(values), axis=0), np.zeros(values.shape[1]), 0
    while (grown := (counts >= _GROWTH * sizes + 1).any(axis=1)).any():
        rows = int(grown.argmax()) + 1
        sizes = counts[rows - 1]
    scores = Scale(values[:rows])(values[:rows])
    return _tuned(x[:rows].tobytes(), scores.tobytes(), rows)


@functools.lru_cache(maxsize=16)
def _tuned(x_bytes: bytes, score_bytes: bytes, rows: int) -> Hyperparameters:
    x, scores = (np.frombuffer(data).reshape(rows, -1) for data in (x_bytes, score_bytes))
    rungs, dim = _rungs(x, scores, _MOST_TO_TUNE), x.shape[1]
    count = len(rungs)
    # The priors are log-normal: of the lengths, the first rung's process, the others', and the noises.
    repeats = [dim, 1, count - 1, count]
    centre = np.repeat(np.log([0.5 * np.sqrt(dim), 1.0, 0.5, 0.1]), repeats)
    width = np.repeat([0.7, 0.7, 0.7, 1.2], repeats)

    def loss(logs: Array) -> tuple[float, Array]:
        value, gradient = 0.0, np.zeros(len(logs))
        for k, rung in enumerate(rungs):
            own = [*range(dim), dim + k, dim + count + k]
            part, slopes = rung.loss_and_gradient(MATERN52, logs[own])
            value += part
            gradient[own] += slopes
        return value, gradient

    prior = Prior(centre, width**-2, centre - 4, centre + 3)
    logs = prior.most_probable(loss, centre, size=1, steps=_STEPS, gtol=1e-5)[1]
    return Hyperparameters(np.exp(logs[:dim]), *np.exp(2 * logs[dim:]).reshape(2, -1))


def _rungs(x: Array, scores: Array, most: int) -> list[Likelihood]:
    """The regression of each rung's rise, on at most `most` of the curves that reached it."""
    rungs = []
    for k, column in enumerate(scores.T):
        reached = np.flatnonzero(~np.isnan(column))
        by_row = LevelData(reached[:, None].astype(float), column[reached], np.zeros(len(reached)))
        rows = by_row.thinned(most).x[:, 0].astype(int)
        rise = column[rows] - (scores[rows, k - 1] if k else 0.0)
        features = _features(scores[rows], k)
        rungs.append(Likelihood(x[rows], rise, features, np.ones(features.shape[1])))
    return rungs


def _features(scores: Array, rung: int) -> Array:
    """What a, b and c multiply at a rung, times their prior deviations."""
    columns: list[Array] = [np.ones(len(scores))]
    if rung > 0:
        columns.append(_HEIGHT * scores[:, rung - 1])
    if rung > 1:
        columns.append(_SLOPE * (scores[:, rung - 1] - scores[:, rung - 2]))
    return np.column_stack(columns)
