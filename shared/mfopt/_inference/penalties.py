"""Made-up values, such as 1e6, with which an objective says that the simulator has failed.

Only a value that several designs give, or nearly give, is a penalty. A lone extreme is left to the model's
warp and its outliers, and one that only a range's coarse values give is blamed on those, by `RangeUse`.
"""

from __future__ import annotations

import numpy as np

from mfopt._util.types import Array, Indices, Mask

# Penalties come from several designs, and lie beyond the other values by so many times their range: if they
# are one number, and if they vary.
_LEAD, _LEAD_IF_GRADED = 20.0, 1e3
_FEWEST_OTHERS = 3


def penalties(points: Array, values: Array, levels: Indices) -> Mask:
    """Which of the minimised values, shape (n, outputs), are penalties. NaN is none.

    Levels may differ in their units, so each is judged alone. What is a penalty at one is so at all.
    """
    found = np.zeros(values.shape, dtype=bool)
    for own in levels == np.unique(levels)[:, None]:
        ordered = np.sort(values[own], axis=0)
        has_gap = np.diff(ordered, axis=0)[2:] / _LEAD > (ordered - ordered[0])[2:-1]
        for k in np.flatnonzero(has_gap.any(axis=0)):
            least, most = _span(points[own], values[own, k])
            found[:, k] |= (least <= values[:, k]) & ((values[:, k] <= most) | own)
    return found


def _span(x: Array, y: Array) -> tuple[float, float]:
    """The least and the greatest of one level's penalties for one output; infinite if there are none."""
    distinct = np.unique(y[~np.isnan(y)])
    leads = np.diff(distinct) / _LEAD > (distinct - distinct[0])[:-1]
    for k in np.flatnonzero(leads[_FEWEST_OTHERS - 1 :]) + _FEWEST_OTHERS:
        least, gap = distinct[k], distinct[k] - distinct[k - 1]
        alike = distinct[k:][distinct[k:] - least < gap]
        if len(alike) == 1 and np.ptp(x[y == least], axis=0).any():
            return least, distinct[-1]
        # Values that vary may be honest, if a search has brought the others together at an optimum.
        if len(alike) == len(distinct) - k > 1:
            growth = (1 + _radii_beyond(x[y < least], x[y >= least])) ** 4
            if gap / max(_LEAD_IF_GRADED, _LEAD * growth) > distinct[k - 1] - distinct[0]:
                return least, distinct[-1]
    return np.inf, np.inf


def _radii_beyond(cloud: Array, others: Array) -> float:
    """The least Mahalanobis distance of `others` from a cloud of points."""
    own, offsets = cloud - cloud.mean(axis=0), others - cloud.mean(axis=0)
    covariance = own.T @ own / len(own) + 1e-14 * np.eye(own.shape[1])
    return float(np.sqrt(np.abs(np.sum(offsets.T * np.linalg.solve(covariance, offsets.T), axis=0)).min()))
