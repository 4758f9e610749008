"""The maximum a posteriori hyperparameters of a linear model of coregionalisation."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.coregional.couplings import Coupling
from mfopt._surrogates.coregional.posterior import (
    Hyperparameters,
    Observations,
    Posterior,
    negative_log_likelihood,
)
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.descent import NO_NOISE, Prior
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.linalg import cholesky
from mfopt._util.types import Array

_NOISE_PENALTY = 2.0  # These are the log odds against noise at a level.
_MOST_TO_TUNE = 240  # Hyperparameters hardly move beyond this many points, and each step costs n^3.
_STEPS = 80
_SEARCH = {"maxfun": 120, "maxcor": 20, "maxls": 10, "ftol": 1e-6}
_BY_LOSS = attrgetter("loss")


class Estimate(NamedTuple):
    """A choice of model, and the negative log posterior that ranks it."""

    kernel: str
    noisy: tuple[bool, ...]
    theta: Hyperparameters
    loss: float = np.inf

    def with_noise(self, levels: list[int], noisy: bool) -> Estimate:
        return self._replace(noisy=tuple(noisy if k in levels else was for k, was in enumerate(self.noisy)))


def level_scales(levels: Sequence[LevelData]) -> Array:
    """Each level's spread over the box, judged from the best-known level where its own points are few."""
    richest = max(levels, key=lambda data: (spread(data.y) > 0, len(data)))
    reference = spread(richest.y) or max(float(np.abs(data.y).max()) for data in levels) or 1.0
    shares = [max(spread(_nearest_values(richest, data.x)) / reference, 0.1) for data in levels]
    return np.array([spread(data.y) / share or reference for data, share in zip(levels, shares, strict=True)])


def stacked(levels: Sequence[LevelData], scales: Array, most: int) -> tuple[Observations, list[float]]:
    """At most `most` observations, standardised, and each level's offset. The largest levels are thinned."""
    cap = max(most // len(levels), 4)
    while cap < max(map(len, levels)) and sum(min(len(data), cap + 1) for data in levels) <= most:
        cap += 1
    levels = [data.thinned(cap) for data in levels]
    level = np.repeat(np.arange(len(levels)), [len(data) for data in levels])
    offsets = np.array([np.median(data.y) for data in levels])
    y = (np.concatenate([data.y for data in levels]) - offsets[level]) / scales[level]
    variance = np.concatenate([data.variance for data in levels]) / scales[level] / scales[level]
    return Observations(np.vstack([data.x for data in levels]), y, variance, level), offsets.tolist()


class Trainer:
    """Searches for the hyperparameters of standardised levels on the unit box.

    The priors keep a level of one or two points usable: normal on the logs and on the weights, centred on
    strongly correlated levels if they form a ladder and on independent ones if not.
    """

    def __init__(self, levels: Sequence[LevelData], scales: Array, coupling: Coupling) -> None:
        self._levels, self._coupling = levels, coupling
        self._data = stacked(levels, scales, _MOST_TO_TUNE)[0]
        count = len(levels)
        self._centre = self._typical(np.full((count, count), float(levels[-1].rung)))
        self._precision = self._filled(1.0, 1.5, 2.0, 1.0).flat() ** -2
        self._low = self._filled(*np.log([2e-3, 1e-5, 1e-5]), -100.0)
        self._high = self._filled(*np.log([1e3, 1e3, 3.0]), 100.0)

    def train(self, earlier: Estimate | None, *, select: bool) -> Estimate:
        """Go on from an earlier estimate, if there is one. With `select`, also look far from it."""
        if earlier is None:
            noisy = tuple(bool(data.noisy) for data in self._levels)
            earlier = self._tuned(Estimate(SQUARED_EXPONENTIAL, noisy, self._centre), self._data.membership)
        # Held fixed, so that the losses of all candidates can be compared.
        regressors = Posterior(self._data, self._coupling, earlier.kernel, earlier.theta).regressors
        best = self._tuned(earlier, regressors)
        return self._selected(best, regressors) if select else best

    def _tuned(self, start: Estimate, regressors: Array, *, top_only: bool = False) -> Estimate:
        """The best hyperparameters near those of `start`: all of them, or those of the top level."""
        centre, low, high = (
            theta._replace(noise=np.where(start.noisy, theta.noise, NO_NOISE)).flat()
            for theta in (self._centre, self._low, self._high)
        )
        if top_only:
            free = self._filled(0.0, 0.0, 0.0, 0.0)
            free.lengths[-1] = free.deviations[-1] = 1.0
            free.weights[:] = [i == len(self._levels) - 1 for i, _ in self._coupling.pairs]
            low, high = (np.where(free.flat(), bound, start.theta.flat()) for bound in (low, high))

        def of_vector(flat: Array) -> tuple[float, Array]:
            theta = start.theta.like(flat)
            loss, gradient = negative_log_likelihood(data, self._coupling, start.kernel, theta, regressors)
            return loss, gradient.flat()

        data, prior = self._data, Prior(centre, self._precision, low, high)
        loss, found = prior.most_probable(of_vector, start.theta.flat(), len(data.y), _STEPS, **_SEARCH)
        return start._replace(theta=start.theta.like(found), loss=loss + _NOISE_PENALTY * sum(start.noisy))

    def _selected(self, best: Estimate, regressors: Array) -> Estimate:
        """Try what a warm start cannot reach: another basin, the other verdict on noise, the other kernel."""

        def better(best: Estimate, start: Estimate) -> Estimate:
            return min(best, self._tuned(start, regressors), key=_BY_LOSS)

        def quieter(best: Estimate) -> Estimate:
            for level in undecided:
                if best.noisy[level]:
                    best = better(best, best.with_noise([level], False))
            return best

        undecided = [k for k, data in enumerate(self._levels) if data.noisy is None and len(data) > 3]
        fresh = self._typical(self._correlations())
        best = better(best, best._replace(theta=fresh._replace(lengths=fresh.lengths + np.log(0.25))))
        if len(self._levels) > 1:
            # Another basin has the last latent process as the rough one, and the others smooth.
            lengths = np.full_like(fresh.lengths, fresh.lengths.max())
            lengths[-1] = best.theta.lengths.min(axis=0)
            deviations = np.full_like(fresh.deviations, best.theta.deviations[0])
            best = better(best, best._replace(theta=fresh._replace(lengths=lengths, deviations=deviations)))
        if undecided:
            # Noise at one level alone gains little while the other levels are forced through theirs.
            noisy = self._tuned(best.with_noise(undecided, True)._replace(theta=fresh), regressors)
            best = min(quieter(best), quieter(noisy), key=_BY_LOSS)
        if len(self._levels) > 1:
            # Rounding in the likelihood of many exact cheap values stalls a search before the top is settled.
            lengths = np.vstack([best.theta.lengths[:-1], fresh.lengths[-1]])
            smooth = best._replace(theta=best.theta._replace(lengths=lengths))
            best = min(best, self._tuned(smooth, regressors, top_only=True), key=_BY_LOSS)
        other = MATERN52 if best.kernel == SQUARED_EXPONENTIAL else SQUARED_EXPONENTIAL
        return better(best, best._replace(kernel=other))

    def _typical(self, correlations: Array) -> Hyperparameters:
        deviations, weights = self._coupling.typical(correlations)
        dim = self._data.x.shape[1]
        # What a level adds to those that explain most of it tends to be smoother than the level itself.
        mixing = self._coupling.mixing(deviations, weights)
        added = np.clip(cholesky(mixing @ mixing.T).diagonal(), 0.3, 1.0)
        lengths = np.log(0.3 * np.sqrt(dim) / added)[:, None] * np.ones(dim)
        return Hyperparameters(lengths, np.log(deviations), np.full(len(deviations), np.log(0.05)), weights)

    def _filled(self, *values: float) -> Hyperparameters:
        return Hyperparameters(*map(np.full_like, self._centre, values))

    def _correlations(self) -> Array:
        """A rough correlation of each pair of levels, from the points of the one that has fewer."""
        correlations = np.eye(len(self._levels))
        for i, j in self._coupling.pairs:
            few, many = sorted((self._levels[i], self._levels[j]), key=len)
            values = few.y, _nearest_values(many, few.x)
            if all(map(spread, values)):
                correlations[i, j] = np.corrcoef([y / spread(y) for y in values])[0, 1]
        return correlations


def _nearest_values(data: LevelData, x: Array) -> Array:
    return data.y[cdist(x, data.x).argmin(axis=1)]
