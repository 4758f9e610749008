"""Stationary correlation functions of the scaled squared distance."""

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._util.types import Array

SQUARED_EXPONENTIAL = "squared_exponential"
MATERN52 = "matern52"

# Tinier correlations change nothing, and their products are subnormal numbers, which are very slow.
_LARGEST_EXPONENT = 60.0


def correlation(kernel: str, a: Array, b: Array, lengths: Array) -> Array:
    """Correlations between the rows of `a` and of `b`."""
    squared = cdist(a / lengths, b / lengths, "sqeuclidean")
    if kernel == SQUARED_EXPONENTIAL:
        return gaussian(squared)
    r = _matern_distance(squared)
    return (1 + r * (1 + r / 3)) * np.exp(-r)


def correlation_and_slope(kernel: str, scaled: Array) -> tuple[Array, Array]:
    """Correlations among points already divided by their length scales, and the slope.

    The derivative with respect to log length scale k is `slope * (scaled[i, k] - scaled[j, k]) ** 2`.
    """
    squared = cdist(scaled, scaled, "sqeuclidean")
    if kernel == SQUARED_EXPONENTIAL:
        value = gaussian(squared)
        return value, value
    r = _matern_distance(squared)
    decay = np.exp(-r)
    return (1 + r * (1 + r / 3)) * decay, 5 / 3 * (1 + r) * decay


def length_gradient(weights: Array, scaled: Array) -> Array:
    """`sum_ij weights[i, j] * (scaled[i, k] - scaled[j, k]) ** 2` for each k, with symmetric weights."""
    centred = scaled - scaled[0]
    return 2 * (weights.sum(axis=1) @ centred**2 - np.einsum("ik,ik->k", centred, weights @ centred))


def gaussian(squared: Array) -> Array:
    """`exp(-squared / 2)`, in place."""
    np.minimum(squared, 2 * _LARGEST_EXPONENT, out=squared)
    squared *= -0.5
    return np.exp(squared, out=squared)


def _matern_distance(squared: Array) -> Array:
    return np.sqrt(np.minimum(5 * squared, _LARGEST_EXPONENT**2))
