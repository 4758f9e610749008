"""`AdditiveGP`: the cheapest level plus a model of the error at each step (Ficini et al. 2021)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.kernels import SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.autoregressive import AutoregressiveFit
from mfopt._surrogates.kriging.level import Configuration
from mfopt._util.pickles import public
from mfopt._util.types import Array

_PLAIN = Configuration(kernels=(SQUARED_EXPONENTIAL,), outliers=False)
# An error whose spread is less than this many deviations of the noise below it consists largely of the lower
# model's own mistakes, so its detail must not be followed. A larger one may be as detailed as any function.
_CLEAR_OF_NOISE = 2.0
_BLURRED = replace(_PLAIN, blurred=True, noise_penalty=0.0)


@public("mfopt")
class AdditiveGP(Surrogate):
    """A Gaussian process for the cheapest level, plus one for the error at each step up.

    Each has its own noise, and their variances add (Ficini et al. 2021, Eq. 7-8). The levels must be in
    the same units, since nothing scales one to the next. They need not share points, but a cheap level's
    deviation stays in the sum wherever that level has not been run.

    Example:
        >>> import numpy as np
        >>> from mfopt import AdditiveGP
        >>> many, few = np.linspace(0, 1, 12), np.array([0.0, 0.5, 1.0])
        >>> model = AdditiveGP().fit([many, few], [np.sin(6 * many), np.sin(6 * few) + 2])
        >>> print(model.predict([0.8])[0].round(1))
        [1.]
    """

    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        return _AdditiveFit(levels, warm_start, frozen=frozen)


class _AdditiveFit(Fit):
    """Level l is the sum over k <= l of `offsets[k] + unit * terms[k]`."""

    def __init__(self, levels: Sequence[LevelData], warm_start: Any, *, frozen: bool) -> None:
        # A term whose data are all equal has no scale of its own, and takes this one.
        self._unit = warm_start["unit"] if warm_start else _typical_size(levels)
        self._offsets: list[float] = []
        self._terms: list[AutoregressiveFit] = []
        stale, noise_below = False, 0.0
        for index, data in enumerate(levels):
            errors = data.y - self.mean(data.x)
            offset = float(np.median(errors))
            scaled = replace(
                data, y=(errors - offset) / self._unit, variance=data.variance / self._unit / self._unit
            )
            earlier = warm_start["terms"][index] if warm_start else None
            configuration = _BLURRED if spread(scaled.y) < _CLEAR_OF_NOISE * noise_below else _PLAIN
            term = AutoregressiveFit(configuration, [scaled], earlier, frozen=frozen, stale=stale)
            stale = stale or term.warm_start != earlier
            noise_below = term.noise[0]
            self._offsets.append(offset)
            self._terms.append(term)
        self.warm_start = {"unit": self._unit, "terms": [term.warm_start for term in self._terms]}
        self.noise = self._unit * np.concatenate([term.noise for term in self._terms])

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        return self._summed(AutoregressiveFit.predict, x, level)

    def reported(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        return self._summed(AutoregressiveFit.calibrated, x, level)

    def uncalibrated(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        return self.predict(x, level)

    def mean(self, x: Array) -> Array:
        return sum(self._offsets) + self._unit * sum((term.mean(x) for term in self._terms), np.zeros(len(x)))

    def covariance(self, x: Array) -> Array:
        return self._unit**2 * np.sum([term.covariance(x) for term in self._terms], axis=0)

    def variance_removed(self, x: Array) -> Array:
        """A run informs its own level's term alone."""
        return self._unit**2 * np.hstack([term.variance_removed(x) for term in self._terms])

    def _summed(
        self, of_term: Callable[..., tuple[Array, Array]], x: Array, level: int
    ) -> tuple[Array, Array]:
        count = level % len(self._terms) + 1
        means, deviations = np.array([of_term(term, x) for term in self._terms[:count]]).swapaxes(0, 1)
        mean = sum(self._offsets[:count]) + self._unit * means.sum(axis=0)
        return mean, self._unit * np.hypot.reduce(deviations, axis=0)


def _typical_size(levels: Sequence[LevelData]) -> float:
    values = np.concatenate([level.y for level in levels])
    return max(spread(level.y) for level in levels) or float(np.abs(values).max()) or 1.0
