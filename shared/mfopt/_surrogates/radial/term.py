"""One term of the stochastic RBF model, the cheapest level or an error, with its two uncertainties."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.radial.filter import filtered
from mfopt._surrogates.radial.interpolation import Ensemble, PowerInterpolator
from mfopt._util.types import Array

_SAME = 1e-7  # Closer points are one point.


class Prediction(NamedTuple):
    """A term at some points. The uncertainties are the paper's U: half-widths of 95% intervals.

    Attributes:
        mean: The ensemble's mean.
        interpolation: The uncertainty between training points, U^I.
        training: The uncertainty that noise leaves in the training points, U^s.
        distances: To each of the term's points.
    """

    mean: Array
    interpolation: Array
    training: Array
    distances: Array


class Term:
    """Interpolates the filtered values (Wackers et al. 2025, section 25.4.2).

    Args:
        data: The values to model.
        height: The assumed height of the function's peaks, above 0.
        radius: Their assumed half-width.

    Attributes:
        points: The distinct training points.
        reach: For each, the distance over which the errors of the filtered values are correlated.
        noise: The deviation of the noise beyond what was reported.
    """

    def __init__(self, data: LevelData, height: float, radius: float) -> None:
        self._offset, self._height, self._radius = float(np.median(data.y)), height, radius
        data = replace(data, y=(data.y - self._offset) / height, variance=data.variance / height / height)
        first_alike = (cdist(data.x, data.x) < _SAME).argmax(axis=1)
        rows, groups = np.unique(first_alike, return_inverse=True)
        result = filtered(data, groups, radius)
        values, deviations, self.reach = (
            np.bincount(groups, column) / np.bincount(groups) for column in result[:3]
        )
        self.points, self.noise = data.x[rows], height * result.noise
        interpolator = PowerInterpolator(self.points)
        self._ensemble = Ensemble(interpolator, values)
        # The deviations jump from one cluster to the next, where any exponent but 1 would overshoot.
        self._deviation_weights = interpolator.solve(1.0, deviations)
        self._deviation_range = deviations.min(), deviations.max()

    def predict(self, x: Array) -> Prediction:
        distances = cdist(x, self.points)
        mean, band = self._ensemble(x, distances)
        baseline = 1 - parabola(distances.min(axis=1), self._radius)  # Eq. 25-4
        weight = baseline_weight(distances / self._radius, x.shape[1])
        interpolation = band + weight * (baseline - band)  # Eq. 25-7
        kernels, trend = self._deviation_weights
        deviation = np.clip(distances @ kernels + trend[0], *self._deviation_range)
        scale = self._height
        return Prediction(
            self._offset + scale * mean, scale * interpolation, 2 * scale * deviation, distances
        )


def parabola(distance: Array, radius: Array | float) -> Array:
    """Falls from 1 at distance 0 to 0 at `radius` (Eq. 25-19)."""
    return np.maximum(1 - distance / radius, 0.0) ** 2


def baseline_weight(radii: Array, dim: int) -> Array:
    """Near 1 until about 2D + 1 training points lie within one radius, and then near 0 (Eq. 25-5, 25-6)."""
    neighbours = (1 / (1 + np.exp(12.5 * (np.minimum(radii, 5.0) - 1.1)))).sum(axis=1)
    return expit(25 * (0.8 - neighbours / (2 * dim + 1)))
