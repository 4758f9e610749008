"""`StochasticRBF`: radial basis functions with a cautious uncertainty (Wackers et al. 2025)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.radial.term import Term, parabola
from mfopt._util.checks import brief, is_positive
from mfopt._util.pickles import public
from mfopt._util.types import Array

_MOST_POINTS = 800  # A larger level is thinned, since each fit costs n^3.
_LEAST_HEIGHT = 1e-3  # An error has at least this share of the levels' range, or rounding would be magnified.


@public("mfopt")
class StochasticRBF(Surrogate):
    """The cheapest level plus an error model for each step, each an ensemble of radial basis functions.

    Noise is filtered out before the values are interpolated. The deviation is half of the paper's
    uncertainty U, which errs on the high side while data are few. The levels must be in the same units.

    Args:
        radius: The half-width that the function's peaks and valleys are assumed to have, on the unit box.
            Where fewer than 2d + 1 points lie this close, values are not filtered, and the uncertainty
            follows from the distance to the nearest point. Raise it with more than about three variables.

    Example:
        >>> from mfopt import StochasticRBF
        >>> model = StochasticRBF().fit([[0.0, 0.3, 0.6, 1.0], [0.6]], [[1.0, 0.2, 0.5, 2.0], [0.7]])
        >>> print(model.predict([0.3])[0].round(1))
        [0.4]
    """

    def __init__(self, *, radius: float = 0.25) -> None:
        if not is_positive(radius):
            raise ValueError(
                f"radius must be a positive, finite distance on the unit box; got {brief(radius)}."
            )
        self.radius = float(radius)

    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        return RBFFit(levels, self.radius, warm_start if frozen else None)


class RBFFit(Fit):
    """It has no hyperparameters. Its warm start says which levels are noisy, for a frozen refit to agree."""

    def __init__(self, levels: Sequence[LevelData], radius: float, noisy: list[bool] | None) -> None:
        self._terms: list[Term] = []
        # At the points of each error model, these are the lower term's reach and the way to its points.
        self._reaches: list[Array] = []
        self._gaps: list[Array] = []
        size = _typical_range(levels)
        for index, level in enumerate(levels):
            data = level.thinned(_MOST_POINTS)
            errors = data.y - self.mean(data.x)
            # Eq. 25-4 takes the data's range, which would call a single value, or a plateau, certain.
            blind = not spread(errors) if index == 0 else not np.ptp(data.x, axis=0).any()
            height = size if blind else max(float(np.ptp(errors)), _LEAST_HEIGHT * size * bool(index))
            data = replace(data, y=errors, noisy=noisy[index] if noisy else data.noisy)
            term = Term(data, height, radius)
            if index:
                distances = [cdist(term.points, lower.points) for lower in self._terms]
                self._reaches.append(np.maximum(self._terms[-1].reach[distances[-1].argmin(axis=1)], 1e-12))
                self._gaps.append(np.max([matrix.min(axis=1) for matrix in distances], axis=0))
            self._terms.append(term)
        self.noise = np.array([term.noise for term in self._terms])
        self.warm_start = (self.noise > 0).tolist()

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        mean, removable, training = self._decomposed(x, level % len(self._terms))
        return mean, np.hypot.reduce([*removable, training], axis=0) / 2

    def mean(self, x: Array) -> Array:
        return sum((term.predict(x).mean for term in self._terms), np.zeros(len(x)))

    def variance_removed(self, x: Array) -> Array:
        return np.cumsum(np.square(self._decomposed(x, len(self._terms) - 1)[1]), axis=0)[::2].T / 4

    def uncertainty_removed(self, x: Array) -> Array:
        """The numerator of Eq. 25-22, shape (n, levels). It adds the uncertainties, not their squares."""
        return np.cumsum(self._decomposed(x, len(self._terms) - 1)[1], axis=0)[::2].T

    def _decomposed(self, x: Array, level: int) -> tuple[Array, list[Array], Array]:
        """A level's mean, and the terms of Eq. 25-17.

        The list alternates each term's interpolation uncertainty with its training-point uncertainty given
        the next level's data, so a run at level l removes the first 2 l + 1. The last array is the level's
        own training-point uncertainty.
        """
        mean, interpolation, training, _ = self._terms[0].predict(x)
        removable = [interpolation]
        for term, reach, gaps in zip(self._terms[1 : level + 1], self._reaches, self._gaps, strict=False):
            error = term.predict(x)
            loose = gaps > 1e-6
            if loose.any():
                # The paper's data are nested. At any other point, the error model also makes up for
                # what the levels below it interpolate wrongly.
                share = 1 - parabola(error.distances[:, loose], gaps[loose]).max(axis=1)
                removable = [share * uncertainty for uncertainty in removable]
            conditional = training * (1 - parabola(error.distances, reach).max(axis=1))  # Eq. 25-20
            removable += [conditional, error.interpolation]
            mean, training = mean + error.mean, error.training
        return mean, removable, training


def _typical_range(levels: Sequence[LevelData]) -> float:
    ranges = [float(np.ptp(level.y)) for level in levels if spread(level.y)]
    return max(ranges or [float(np.abs(level.y).max()) for level in levels]) or 1.0
