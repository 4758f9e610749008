"""Searching on the logarithm of a skewed objective.

A few huge values leave a stationary model unsure everywhere, and blind to the detail near the optimum. The
search may therefore model `log(1 + (y - least) / width)`, which has the same minimiser. The evidence decides
between that and the plain values, whenever the data have grown by a set factor.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mfopt._surrogates.base import Fit
from mfopt._surrogates.data import LevelData
from mfopt._util.types import Array

_REVIEW_GROWTH = 1.5
_FEWEST_POINTS = 6
_CLIFF = 1e6  # widths above the best value. Beyond it are penalties, whose size says nothing.
_SAME_UNITS = 30.0  # Levels whose values differ by a larger factor cannot share a width.

Learn = Callable[[Sequence[LevelData], Any], Fit]


class Warp(NamedTuple):
    """As a list, it is stored with the history.

    Attributes:
        width: Shared by the levels, so that it warps them alike; 0 leaves the values as they are.
        least: Each level's lowest value when the warp was chosen. Below it, the warp is linear.
        sizes: The number of values at each level then.
    """

    width: float
    least: list[float]
    sizes: list[int]

    def __call__(self, y: Array, level: int) -> Array:
        if not self.width:
            return y
        excess = np.minimum((y - self.least[level]) / self.width, _CLIFF)
        return np.log1p(np.maximum(excess, 0.0)) + np.minimum(excess, 0.0)

    def applied(self, levels: Sequence[LevelData]) -> list[LevelData]:
        return [replace(data, y=self(data.y, level)) for level, data in enumerate(levels)]

    def log_slope(self, levels: Sequence[LevelData]) -> float:
        """The log Jacobian, which makes the evidence comparable between warps."""
        if not self.width:
            return 0.0
        excess = np.concatenate([data.y - least for data, least in zip(levels, self.least, strict=True)])
        return -float(np.log(self.width + np.clip(excess, 0.0, _CLIFF * self.width)).sum())


def fit_warped(learn: Learn, levels: Sequence[LevelData], earlier: Any) -> tuple[Warp, Fit]:
    """The warp to search under, and the fit to the warped values. `earlier` is `[warp, memo]` or None."""
    sizes = [len(data) for data in levels]
    kept = Warp(*earlier[0]) if earlier else None
    if kept and all(
        then <= now < _REVIEW_GROWTH * then + 1 for then, now in zip(kept.sizes, sizes, strict=True)
    ):
        return kept, learn(kept.applied(levels), earlier[1])
    plain = Warp(0.0, [float(data.y.min()) for data in levels], sizes)
    options = [(plain, learn(levels, earlier[1] if kept and not kept.width else None))]
    if width := _width(levels):
        warped = plain._replace(width=width)
        options.append((warped, learn(warped.applied(levels), None)))
    return max(options, key=lambda option: option[1].log_evidence() + option[0].log_slope(levels))


def _width(levels: Sequence[LevelData]) -> float:
    """Half the way from the cheapest level's best value to its median, or 0 where a warp would not do."""
    cheapest = levels[0]
    # Dearer levels are run near the optimum, so their values may be far smaller in the same units.
    typical = np.median(np.abs(cheapest.y))
    comparable = all(
        np.abs(data.y).min() <= _SAME_UNITS * np.abs(cheapest.y).max()
        and typical <= _SAME_UNITS**2 * np.abs(data.y).max()
        for data in levels
    )
    if (
        len(cheapest) < _FEWEST_POINTS
        or not comparable
        or any(data.variance.any() or data.noisy or not data.rung for data in levels)
    ):
        return 0.0
    return 0.5 * float(np.median(cheapest.y) - cheapest.y.min())
