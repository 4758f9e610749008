"""Kernels that have a *shape*: hyperparameters beyond one length scale for each variable.

A ridged kernel also measures distance along one free direction, so that it can follow a valley that lies
askew to the axes. Its shape is that direction, over its length scale.

The additive kernel is `prod_k (1 - share + share * bell_k)`, rescaled to run from 0 to 1. A small share
makes it a sum of functions of one variable each, and 1 makes it the squared exponential. Its shape is the
log of the share.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform

from mfopt._surrogates.kernels import (
    MATERN52,
    SQUARED_EXPONENTIAL,
    correlation,
    correlation_and_slope,
    gaussian,
    length_gradient,
)
from mfopt._util.types import Array, Indices

# These names are stored with the history.
ADDITIVE = "additive"
RIDGED = {"ridged_squared_exponential": SQUARED_EXPONENTIAL, "ridged_matern52": MATERN52}

# Turns the weights of a matrix's entries into the gradient of their weighted sum.
PullBack = Callable[[Array], Array]


def shape_size(kernel: str, dim: int) -> int:
    return dim if kernel in RIDGED else int(kernel == ADDITIVE)


def shape_prior(kernel: str, dim: int) -> Array:
    """Rows: the mean, the precision, and the two bounds of each number of the shape."""
    column = [np.log(0.2), 1.5**-2, np.log(1e-3), 0.0] if kernel == ADDITIVE else [0.0, 2.0**-2, -200, 200]
    return np.tile(np.c_[column], shape_size(kernel, dim))


def shaped_correlation(kernel: str, a: Array, b: Array, lengths: Array, shape: ArrayLike) -> Array:
    """Correlations between the rows of `a` and of `b`, under any kernel."""
    shape = np.asarray(shape)
    if kernel in RIDGED:
        a, b = (np.column_stack([x / lengths, x @ shape]) for x in (a, b))
        return correlation(RIDGED[kernel], a, b, np.ones(1))
    if kernel != ADDITIVE:
        return correlation(kernel, a, b, lengths)
    share, product = np.exp(shape[0]), np.ones((len(a), len(b)))
    for left, right in zip((a / lengths).T, (b / lengths).T, strict=True):
        # Designs in many scenarios repeat each column's values.
        values, rows = np.unique(left, return_inverse=True) if len(left) >= 64 else (left, slice(None))
        factor = gaussian(np.subtract.outer(values, right) ** 2)
        factor *= share
        factor += 1 - share
        product *= factor[rows]
    floor = (1 - share) ** len(lengths)
    return (product - floor) / (1 - floor)


def correlation_and_gradient(kernel: str, x: Array, lengths: Array, shape: Array) -> tuple[Array, PullBack]:
    """Correlations among `x`, and their gradient with respect to the log lengths and the shape."""
    scaled = x / lengths
    if kernel == ADDITIVE:
        return _additive(scaled, float(np.exp(shape[0])))
    if kernel not in RIDGED:
        matrix, slope = correlation_and_slope(kernel, scaled)
        return matrix, lambda weights: length_gradient(weights * slope, scaled)
    across = x @ shape
    matrix, slope = correlation_and_slope(RIDGED[kernel], np.column_stack([scaled, across]))

    def gradient(weights: Array) -> Array:
        weights = weights * slope
        by_shape = 2 * (weights @ across - weights.sum(axis=1) * across) @ x
        return np.append(length_gradient(weights, scaled), by_shape)

    return matrix, gradient


def steepest_direction(kernel: str, x: Array, lengths: Array, alpha: Array) -> Array:
    """A first guess at a ridge: the leading direction of the slopes of a plain kernel's mean `R @ alpha`."""
    pull = correlation_and_slope(kernel, x / lengths)[1] * alpha
    slopes = (pull @ x - pull.sum(axis=1)[:, None] * x) / lengths**2
    direction = np.linalg.svd(slopes, full_matrices=False)[2][0]
    return direction * np.linalg.norm(direction / lengths)


@lru_cache(maxsize=8)
def _pairs(count: int) -> tuple[Indices, ...]:
    return np.triu_indices(count, 1)


def _additive(scaled: Array, share: float) -> tuple[Array, PullBack]:
    """Its work is on each pair of points once, as a row for each variable."""
    dim = scaled.shape[1]
    first, second = _pairs(len(scaled))
    columns = np.ascontiguousarray(scaled.T)
    squared = np.square(columns.take(first, axis=1) - columns.take(second, axis=1))
    bells = gaussian(squared.copy())
    bells *= share
    factors = bells + (1 - share)
    product, floor = factors.prod(axis=0), (1 - share) ** dim
    pairs = (product - floor) / (1 - floor)
    matrix = squareform(pairs, checks=False)
    np.fill_diagonal(matrix, 1.0)

    def gradient(weights: Array) -> Array:
        weights = 2 * squareform(weights, checks=False)
        weighted, ratios = weights * product, 1 / factors
        by_share = (dim - ratios.sum(axis=0)) @ weighted
        by_share += dim * share * (1 - share) ** (dim - 1) * (weights @ (1 - pairs))
        ratios *= bells
        ratios *= squared
        return np.append(ratios @ weighted, by_share) / (1 - floor)

    return matrix, gradient
