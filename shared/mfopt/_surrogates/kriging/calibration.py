"""The factor by which a level's process deviation falls short across the box, from the level's own errors.

A search gathers its points at an optimum, and they decide the hyperparameters. So each error is weighed by
the share of the box that is nearest to its point.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.data import student_factor
from mfopt._surrogates.kriging.level import MOST_TO_TUNE
from mfopt._surrogates.kriging.selection import Candidate
from mfopt._util.types import Array, Indices

_PRIOR_VALUES = 3  # The model's own claim counts as this many values that bore it out.
_LARGEST_SQUARE = 100.0  # No squared standardised error counts for more, or one would decide alone.
_LEAST_RADIUS = 0.4  # However close the points, they count as this wide beside evenly spread ones.
_MARGIN = 1.4  # A cautious band has this factor for what no stationary process captures.
CAUTIOUS_POWER = 1.5  # It grows with this power of `radii_away`, as does that of a range.


def calibrated_factor(level: Candidate, rng: np.random.Generator) -> float:
    data = level.model.data.thinned(MOST_TO_TUNE)
    data = data[outwards(data.x)]
    solution = level.model.likelihood(level.rho, data).solve(level.kernel, level.logs)
    return outward_factor(data.x, solution.sequential_errors(), rng)


def outwards(x: Array) -> Indices:
    """The order of the points, from their middle to their edge."""
    return np.argsort(np.linalg.norm(x - np.median(x, axis=0), axis=1), kind="stable")


def outward_factor(x: Array, errors: Array, rng: np.random.Generator) -> float:
    """From the standardised errors of predicting `outwards`, with Student's factor as they are few.

    Each value is predicted from those nearer to the middle of the points, with the variance that those alone
    suggest. Leaving one out at a time would test only interpolation, by a variance that has seen the value.
    """
    squares = errors**2
    so_far = (squares.cumsum() - squares + _PRIOR_VALUES) / (np.arange(len(x)) + _PRIOR_VALUES)
    nearest = _nearest_to_the_box(x, rng)
    count = len(nearest) ** 2 / np.square(np.bincount(nearest)).sum()  # This is the effective sample size.
    outward = np.minimum(squares / so_far, _LARGEST_SQUARE)[nearest].mean()
    outward = (count * outward + _PRIOR_VALUES) / (count + _PRIOR_VALUES)
    return float(np.sqrt(max(outward, 1.0))) * student_factor(len(x) + _PRIOR_VALUES)


def cautious_factor(level: Candidate, rng: np.random.Generator) -> float:
    """For where too narrow a band is unsafe: leave-one-out errors, Student's factor and a margin."""
    likelihood = level.model.likelihood(level.rho)
    solution = likelihood.solve(level.kernel, level.logs)
    squares = solution.alpha**2 / np.maximum(solution.precision.diagonal(), 1e-300)
    across_the_box = np.minimum(squares, _LARGEST_SQUARE)[_nearest_to_the_box(likelihood.x, rng)].mean()
    freedom = max(len(squares) - len(solution.beta), 2)
    return float(np.sqrt(max(across_the_box, 1.0)) * student_factor(freedom) * _MARGIN)


def radii_away(points: Array, x: Array) -> Array:
    """How many times the radius of `points` each `x` lies from their centre, and at least 1.

    No error has been seen out there. Values that gather at an optimum are lower and more alike than those of
    the whole box, and a stationary process expects the same everywhere. So a band must grow with this.
    """
    centre, radius_of_box = points.mean(axis=0), np.sqrt(points.shape[1] / 12)
    radius = max(float(np.sqrt(points.var(axis=0).sum())), _LEAST_RADIUS * radius_of_box)
    return np.maximum(np.linalg.norm(x - centre, axis=1) / radius, 1.0)


def _nearest_to_the_box(points: Array, rng: np.random.Generator) -> Indices:
    """The nearest of `points` to each of many random ones."""
    return cdist(rng.random((1000, points.shape[1])), points).argmin(axis=1)
