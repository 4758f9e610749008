"""Margins for values that say only that a constraint is met: a 0, as from `max(0, g)`, or minus infinity.

Taken as it is, such a 0 lies on the limit, and any doubt makes that a toss-up.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from mfopt._history.evaluation import AMPLY_MET
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.linalg import cholesky, whiten
from mfopt._util.types import Array, Mask

_FEWEST_ZEROS, _SHARE_OF_ZEROS = 3, 0.25
_LEAST_MARGIN = 0.2  # This is the share of the first guess at a margin that smoothing must leave.
_MOST_TO_SMOOTH = 300


def only_met(values: Array, *, may_be_clipped: bool) -> Mask:
    """Which of a constraint's values hide their margin. Without `may_be_clipped`, a 0 is a number."""
    zeros, given = (values == 0) & may_be_clipped, values > AMPLY_MET
    # One zero may lie on the limit itself. Beside true margins, it takes many to be no coincidence.
    has_margins = (values[given] < 0).any()
    fewest = max(_FEWEST_ZEROS, _SHARE_OF_ZEROS * given.sum()) if has_margins else min(2, given.sum())
    return (values <= AMPLY_MET) | (zeros & (zeros.sum() >= fewest))


def with_margins(x: Array, values: Array, hidden: Mask) -> Array:
    """One level's values, in which the `hidden` ones continue the others as smoothly as they can.

    Each keeps a margin that grows with its distance from the nearest violation.
    """
    values, broken, met = values.copy(), ~hidden & (values > 0), ~hidden & (values < 0)
    if broken.any():
        distances = cdist(x[broken], x[hidden | met]) + 1e-9
        slope = np.median(values[broken] / distances.min(axis=1))
        values[hidden] = -slope * cdist(x[hidden], x[broken]).min(axis=1).clip(1e-9)
        if broken.sum() > x.shape[1] and (given := ~np.isnan(values)).sum() <= _MOST_TO_SMOOTH:
            values[hidden] = _smoothest(x[given], values[given], hidden[given])
    else:
        values[hidden] = np.median(values[met]) if met.any() else -1.0
    return values


def _smoothest(x: Array, y: Array, hidden: Mask) -> Array:
    """The likeliest hidden values under a Gaussian process with a linear trend, each within its bound."""
    z, bounds = x - x.mean(axis=0), np.where(hidden, _LEAST_MARGIN * y, y)
    covariance = 100 * (1 + z @ z.T) + correlation(MATERN52, z, z, np.ones(1)) + 1e-6 * np.eye(len(z))
    whitening = whiten(cholesky(covariance), np.eye(len(z))).T
    return bounds[hidden] - nnls(whitening[:, hidden], whitening @ bounds, maxiter=50 * len(z))[0]
