"""Margins for values that say only that a constraint is met: a 0, as from `max(0, g)`, or minus infinity.

Taken as it is, such a 0 lies on the limit, and any doubt makes that a toss-up.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._history.evaluation import AMPLY_MET
from mfopt._util.types import Array, Mask

_FEWEST_ZEROS, _SHARE_OF_ZEROS = 3, 0.25


def only_met(values: Array, *, may_be_clipped: bool) -> Mask:
    """Which of a constraint's values hide their margin. Without `may_be_clipped`, a 0 is a number."""
    zeros, given = (values == 0) & may_be_clipped, values > AMPLY_MET
    # One zero may lie on the limit itself. Beside true margins, it takes many to be no coincidence.
    has_margins = (values[given] < 0).any()
    fewest = max(_FEWEST_ZEROS, _SHARE_OF_ZEROS * given.sum()) if has_margins else min(2, given.sum())
    return (values <= AMPLY_MET) | (zeros & (zeros.sum() >= fewest))


def with_margins(x: Array, values: Array, hidden: Mask) -> Array:
    """One level's values, in which the `hidden` ones fall with the distance from the nearest violation."""
    values, broken, met = values.copy(), ~hidden & (values > 0), ~hidden & (values < 0)
    if broken.any():
        distances = cdist(x[broken], x[hidden | met]) + 1e-9
        slope = np.median(values[broken] / distances.min(axis=1))
        values[hidden] = -slope * cdist(x[hidden], x[broken]).min(axis=1).clip(1e-9)
    else:
        values[hidden] = np.median(values[met]) if met.any() else -1.0
    return values
