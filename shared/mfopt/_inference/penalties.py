"""Made-up values, such as 1e6, with which an objective says that the simulator has failed."""

from __future__ import annotations

import numpy as np

from mfopt._util.types import Array, Indices, Mask

# A penalty comes from several designs, and lies beyond the other values by this many times their range.
_LEAD = 20.0
_FEWEST_OTHERS = 3


def penalties(points: Array, values: Array, levels: Indices) -> Mask:
    """Which of the minimised values, shape (n, outputs), are penalties. NaN is none.

    Levels may differ in their units, so each is judged alone. What is a penalty at one is so at all.
    """
    found = np.zeros(values.shape, dtype=bool)
    for level in np.unique(levels):
        own = levels == level
        while np.isfinite(
            worst := _worst_if_penalty(points[own], np.where(found, np.nan, values)[own])
        ).any():
            found |= values == worst
    return found


def _worst_if_penalty(points: Array, values: Array) -> Array:
    """For each column, its highest value, or NaN if that is a value like any other."""
    worst = np.fmax.reduce(values)
    found = np.full(len(worst), np.nan)
    for k in np.flatnonzero((values == worst).sum(axis=0) > 1):
        others = np.unique(values[values[:, k] < worst[k], k])
        is_far = len(others) >= _FEWEST_OTHERS and (worst[k] - others[-1]) / _LEAD > np.ptp(others)
        if is_far and np.ptp(points[values[:, k] == worst[k]], axis=0).any():
            found[k] = worst[k]
    return found
