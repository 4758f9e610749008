"""Noise filtering by least-squares fits with few centres (Wackers et al. 2025, Eq. 25-8 to 25-15).

Symbols:
    J   the number of training points
    M   the number of centres of a fit
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import ClusterError, kmeans2
from scipy.linalg import qr
from scipy.spatial.distance import cdist
from scipy.special import chdtri, softmax

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.radial.spline import further_noise, smoothed
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array, Indices

_MOST_FITS = 12  # This many values of M are tried, in geometric steps.
_MOST_CENTRES = 120
_CLUSTERING_STEPS = 4


class Filtered(NamedTuple):
    """What the filter makes of the training points.

    Attributes:
        values: Without their noise (Eq. 25-11).
        deviations: Of these values (Eq. 25-15).
        reach: The distance from each point over which the values' errors are correlated (Eq. 25-18).
        noise: The deviation of the noise beyond what was reported.
    """

    values: Array
    deviations: Array
    reach: Array
    noise: float


class Regression(NamedTuple):
    """A cubic fit with M centres, at each training point.

    Attributes:
        fitted: Its value.
        slack: One less its leverage. The residual over this is the leave-one-out error (Eq. 25-8).
        members: The size of the point's cluster.
        reach: The distance from the cluster's centre to the next centre.
    """

    fitted: Array
    slack: Array
    members: Array
    reach: Array


def filtered(data: LevelData, groups: Indices, radius: float) -> Filtered:
    """Filter values whose range is about 1. `groups` numbers the distinct points."""
    (size, dim), noise = data.x.shape, further_noise(data, groups)
    if data.variance.any():
        values, variances = smoothed(data.x, data.y, data.variance + noise**2)
        return Filtered(values, np.sqrt(variances), np.full(size, radius), noise)
    counts = centre_counts(size, groups.max() + 1, dim)
    if not noise or not len(counts):
        return Filtered(data.y, noise / np.sqrt(np.bincount(groups)[groups]), np.full(size, radius), noise)

    distances = cdist(data.x, data.x)
    crowded = (distances <= radius).sum(axis=1) - 1 >= 2 * dim + 1
    # Unlike random seeds for the clusters, these are the same on every call.
    x = data.x.round(9)  # On a regular grid, rounding errors would otherwise break the ties.
    seeds = x[farthest_first(x, counts[-1], int(cdist(x[:1], x).argmax()))]
    fits = [regression(data.x, data.y, k_means(x, seeds[:count])) for count in counts]
    fitted, slack, members, reach = np.array(fits).swapaxes(0, 1)
    squares = (fitted - data.y) ** 2
    judges = crowded if crowded.any() else np.ones(size, dtype=bool)
    # Generalised cross-validation. With each point's own leverage, as in Eq. 25-9, the errors at a few lone
    # points outweigh all the others, and choose a fit that is too stiff for the region of the optimum.
    losses = squares[:, judges].mean(axis=1) / slack[:, judges].mean(axis=1) ** 2 + 1e-100
    likelihood = softmax(-0.5 * judges.sum() * losses / losses.min())  # Eq. 25-10

    values = np.where(crowded, likelihood @ fitted, data.y)
    # Eq. 25-12 prints J degrees of freedom, but the fit has used M + 1 of them.
    highest_noise = squares.sum(axis=1) / chdtri(size - counts - 1, 0.975)
    variances = likelihood @ ((fitted - values) ** 2 + highest_noise[:, None] / members)
    variances = np.maximum(variances, ~crowded * noise**2)  # A value left as it is keeps all of its noise.
    return Filtered(values, np.sqrt(variances), likelihood @ reach, noise)


def centre_counts(size: int, distinct: int, dim: int) -> Indices:
    """The values of M, from 2D to 3J/4. Nearer to J, the few residuals left can all be small by chance."""
    most = min(3 * size // 4, size - 2, distinct - 1, _MOST_CENTRES)
    fewest = min(2 * dim, _MOST_CENTRES // 4)
    if most < fewest:
        return np.empty(0, dtype=int)
    return np.unique(np.geomspace(fewest, most, _MOST_FITS).round().astype(int))


def regression(x: Array, values: Array, centres: Array) -> Regression:
    """The centres stay when a point is left out, so the hat matrix gives all leave-one-out errors at once."""
    distances = cdist(x, centres)
    columns = np.hstack([np.ones((len(x), 1)), distances * distances * distances])
    basis = qr(columns, mode="economic", check_finite=False)[0]
    fitted = basis @ (values @ basis)
    slack = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 1e-12)
    cluster, gaps = distances.argmin(axis=1), cdist(centres, centres)
    np.fill_diagonal(gaps, np.inf)
    return Regression(fitted, slack, np.bincount(cluster)[cluster].astype(float), gaps.min(axis=1)[cluster])


def k_means(x: Array, seeds: Array) -> Array:
    """The centres after a few of Lloyd's steps; or the seeds, if a cluster loses all its points."""
    try:
        return kmeans2(x, seeds.copy(), _CLUSTERING_STEPS, minit="matrix", missing="raise")[0]
    except ClusterError:
        return seeds
