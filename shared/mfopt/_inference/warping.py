"""Modelling the logarithm of a skewed output.

A few huge values leave a stationary model unsure everywhere, and blind to the detail among the small ones.
An output may therefore be modelled as `log(1 + (y - pivot) / width)`. The evidence decides between that and
the plain values, whenever the data have grown by a set factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from mfopt._surrogates.base import Fit
from mfopt._surrogates.conditioning import scale_free_evidence
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.learner import Learner
from mfopt._surrogates.protocols import Moments
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array, Mask

_SELECTION_GROWTH = 1.5
_FEWEST_POINTS = 6
_MOST_WIDTHS = (
    1e6  # The warp is flat beyond so many widths from the pivot, where a value's size says nothing.
)
_SAME_UNITS = 30.0  # Levels whose values differ by a larger factor cannot share a width.
_ODDS_AGAINST = 5.0  # These log odds count against the best of several warps, as one may gain by chance.
_WIDTHS = (0.5, 0.1, 0.02)  # These are shares of the way from the pivot to the median.

# Of an objective, a search needs only the least values. An outcome must be right throughout, as a risk is
# taken of it or a user is shown it.
Role = Literal["objective", "constraint", "outcome"]


class Warp(NamedTuple):
    """An increasing function for each level. As a list, it is stored with the history.

    Attributes:
        width: Shared by the levels, so that it warps them alike; 0 leaves the values as they are.
        pivots: Each level's value at which the logarithm begins. On its other side the warp is linear.
        sizes: The number of values at each level when the warp was chosen.
        side: 1 compresses high values and -1 low ones. 0 compresses both, by the inverse hyperbolic sine.
        keeps_zero: Whether the warp is shifted so that every value keeps its sign.
    """

    width: float
    pivots: list[float]
    sizes: list[int]
    side: int = 1
    keeps_zero: bool = False

    def __call__(self, y: Array, level: int) -> Array:
        return self._compressed(y, level) - self._shift(level) if self.width else y

    def inverse(self, warped: Array, level: int) -> Array:
        if not self.width:
            return warped
        warped = warped + self._shift(level)
        if not self.side:
            return self.pivots[level] + self.width * np.sinh(warped)
        warped = self.side * warped
        excess = np.expm1(np.maximum(warped, 0.0)) + np.minimum(warped, 0.0)
        return self.pivots[level] + self.side * self.width * excess

    def stretch(self, y: Array, level: int) -> Array:
        """The change in `y` for a unit change in its warped value."""
        if not self.width:
            return np.ones_like(y)
        excess = self._excess(y, level)
        return self.width * (1 + np.maximum(excess, 0.0) if self.side else np.hypot(1.0, excess))

    def applied(self, levels: Sequence[LevelData]) -> list[LevelData]:
        return [replace(data, y=self(data.y, level)) for level, data in enumerate(levels)]

    def log_slope(self, levels: Sequence[LevelData]) -> float:
        """The log Jacobian, which makes the evidence comparable between warps."""
        return -sum(float(np.log(self.stretch(data.y, level)).sum()) for level, data in enumerate(levels))

    def suits(self, levels: Sequence[LevelData]) -> bool:
        """Whether the data have neither grown much since it was chosen, nor gone far into its linear side."""
        for level, (size, data) in enumerate(zip(self.sizes, levels, strict=True)):
            overrun = self.width and self.side and self._excess(data.y, level).min() < -3
            if overrun or not size <= len(data) < _SELECTION_GROWTH * size + 1:
                return False
        return True

    def _cliff(self, level: int) -> float:
        return _MOST_WIDTHS + self.keeps_zero * abs(self.pivots[level]) / self.width

    def _excess(self, y: Array, level: int) -> Array:
        cliff = self._cliff(level)
        excess = (self.side or 1) * (y - self.pivots[level]) / self.width
        return np.clip(excess, -np.inf if self.side else -cliff, cliff)

    def _compressed(self, y: Array, level: int) -> Array:
        excess = self._excess(y, level)
        if not self.side:
            return np.arcsinh(excess)
        return self.side * (np.log1p(np.maximum(excess, 0.0)) + np.minimum(excess, 0.0))

    def _shift(self, level: int) -> float:
        return float(self._compressed(np.zeros(1), level)[0]) if self.keeps_zero else 0.0


NO_WARP = Warp(0.0, [], [])


@dataclass(frozen=True)
class WarpingLearner:
    """Chooses a warp, and fits `learner` under it. Its warm starts are `[warp, the learner's own]`."""

    learner: Learner
    role: Role
    fewest_points = 1

    def __call__(
        self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False
    ) -> WarpedFit:
        kept = Warp(*warm_start[0]) if warm_start else None
        if kept and (frozen or kept.suits(levels)):
            return WarpedFit(self.learner(kept.applied(levels), warm_start[1], frozen=frozen), kept, levels)
        plain = Warp(0.0, [], [len(data) for data in levels])
        fit = self.learner(levels, warm_start[1] if kept and not kept.width else None)
        warps, penalty = list(_candidates(levels, self.role)), 0.0
        if len(warps) > 1:
            scores = _rough_evidence(levels[0], [plain, *warps])
            penalty = _ODDS_AGAINST
            warps = [warps[scores[1:].argmax()]] if scores[1:].max() - penalty > scores[0] else []
        for warp in warps:
            rival = WarpedFit(self.learner(warp.applied(levels)), warp, levels)
            odds = rival.latent.log_evidence() + warp.log_slope(levels) - fit.log_evidence()
            if odds > penalty and not _flattens_a_spike(rival, levels):
                return rival
        return WarpedFit(fit, plain, levels)


class WarpedFit(Fit):
    """A fit to warped values, `latent`, as it looks in the output's own units. Its mean is the median.

    Its errors are skewed, so no one deviation describes them. A search's are scaled so that the chance of
    passing the value that matters is exact: 0 for a constraint, and otherwise the level's median.
    """

    def __init__(self, latent: Any, warp: Warp, levels: Sequence[LevelData]) -> None:
        self.latent, self.warp, self.warm_start = latent, warp, [list(warp), latent.warm_start]
        self._anchors = [np.zeros(1) if warp.keeps_zero else np.median(d.y, keepdims=True) for d in levels]
        self.noise = latent.noise * [warp.stretch(y, level)[0] for level, y in enumerate(self._anchors)]
        seen = np.concatenate([warp(data.y, level) for level, data in enumerate(levels)])
        self._range = seen.min() - 0.5, seen.max() + 0.5

    def unwarped(self, values: Array, level: int = -1) -> Array:
        """The warp's inverse, but linear from a little beyond the data, or a mild error would explode."""
        if not self.warp.width:
            return values
        within = np.clip(values, *self._range)
        y = self.warp.inverse(within, level)
        return y + (values - within) * self.warp.stretch(y, level)

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        mean, deviation = self.latent.predict(x, level)
        return self.unwarped(mean, level), deviation * self._secant(mean, level)

    def quantile(self, x: Array, z: Array | float) -> Array:
        return self.unwarped(self.latent.quantile(x, z))

    def reported(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """The deviation is the root mean square error, by the three-point Gauss-Hermite rule."""
        mean, deviation = self.latent.reported(x, level)
        if not self.warp.width:
            return mean, deviation
        low, median, high = (self.unwarped(mean + z * deviation, level) for z in (-(3**0.5), 0, 3**0.5))
        return median, np.hypot(high - median, median - low) / 6**0.5

    def mean(self, x: Array) -> Array:
        return self.unwarped(self.latent.mean(x))

    def noise_at(self, x: Array) -> Array:
        return self.latent.noise_at(x) * self.warp.stretch(self.mean(x), -1)

    def variance_removed(self, x: Array) -> Array:
        return self.latent.variance_removed(x) * self._secant(self.latent.mean(x))[:, None] ** 2

    def covariance(self, x: Array) -> Array:
        secant = self._secant(self.latent.mean(x))
        return self.latent.covariance(x) * np.outer(secant, secant)

    def against(self, anchors: Array) -> tuple[Moments, float]:
        latent_moments, unit = self.latent.against(anchors)
        theirs = self._secant(self.latent.mean(anchors))[:, None]

        def moments(x: Array) -> tuple[Array, Array, Array]:
            (_, variance, cross), mean = latent_moments(x), self.latent.mean(x)
            secant = self._secant(mean)
            return self.unwarped(mean) / unit, variance * secant**2, cross * theirs * secant

        return moments, unit

    def prior_correlation(self, a: Array, b: Array) -> Array:
        return self.latent.prior_correlation(a, b)

    def is_outlier(self, y: Array, level: int) -> Mask:
        return self.latent.is_outlier(self.warp(y, level), level)

    def _secant(self, warped: Array, level: int = -1) -> Array:
        if not self.warp.width:
            return np.ones(len(warped))
        anchor = self._anchors[level]
        step = warped - self.warp(anchor, level)
        close = np.abs(step) < 1e-6
        secant = (self.unwarped(warped, level) - anchor) / np.where(close, 1.0, step)
        return np.where(close, self.warp.stretch(anchor, level), np.abs(secant))


def _candidates(levels: Sequence[LevelData], role: Role) -> Iterator[Warp]:
    """An objective is best near each level's least value. Other outputs may have a long tail either way."""
    cheapest, sizes = levels[0].y, [len(data) for data in levels]
    # Higher levels are run near the optimum, so their values may be far smaller in the same units.
    comparable = all(
        np.abs(data.y).min() <= _SAME_UNITS * np.abs(cheapest).max()
        and np.median(np.abs(cheapest)) <= _SAME_UNITS**2 * np.abs(data.y).max()
        for data in levels
    )
    plain_ladder = all(data.rung and not data.noisy and not data.variance.any() for data in levels)
    if len(cheapest) < _FEWEST_POINTS or not comparable or not plain_ladder:
        return
    for side in {"objective": [1], "outcome": [1, -1], "constraint": [1, -1, 0]}[role]:
        pivots = [side * float((side * data.y).min()) for data in levels]
        if levels[0].shares_scale:
            pivots = [side * min(side * pivot for pivot in pivots)] * len(levels)
        elif role != "objective":
            # The search does not seek this extreme, so a higher level's own says little.
            pivots = [pivots[0] if cheapest.min() <= pivot <= cheapest.max() else pivot for pivot in pivots]
        if reach := float(np.median(np.abs(cheapest - pivots[0]))):
            for share in _WIDTHS[:1] if role == "objective" else _WIDTHS:
                yield Warp(share * reach, pivots, sizes, side, role == "constraint")


def _flattens_a_spike(fit: Fit, levels: Sequence[LevelData]) -> bool:
    """A warp can make a lone extreme so small that it passes for noise, and a trusted one must not."""
    for level, data in enumerate(levels):
        heights = data.y - np.median(data.y)
        row = np.abs(heights).argmax()
        error = fit.predict(data.x[[row]], level)[0][0] - data.y[row]
        if data.trusted and abs(error) > 0.5 * abs(heights[row]) > 0:
            return True
    return False


def _rough_evidence(data: LevelData, warps: Sequence[Warp]) -> Array:
    """Each warp's log evidence under the best of a few fixed kernels, which costs far less than one fit.

    It is that of evenly spread points, so that the warp suits the whole box and not just the optimum.
    """
    data = data[farthest_first(data.x, int(np.clip(len(data) // 3, 16, 80)), 0)]
    values = np.array([warp(data.y, 0) for warp in warps])
    values -= np.median(values, axis=1, keepdims=True)
    lengths = np.sqrt(data.x.shape[1]) * np.array([0.1, 0.3, 1.0, 3.0])
    kernels = [correlation(MATERN52, data.x, data.x, length) for length in lengths]
    found = [scale_free_evidence(kernel + 1.0 + 1e-6 * np.eye(len(data)), values) for kernel in kernels]
    return np.max(found, axis=0) + [warp.log_slope([data]) for warp in warps]
