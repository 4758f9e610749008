"""Reported residuals, as far as they agree with the first objective."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from mfopt._history.reported import unpacked
from mfopt._inference.dataset import Dataset
from mfopt._util.types import Array, Indices, Mask

# If over a third of so many latest vectors are of no use, the search would be blind with the others.
_LATEST = 8
_ROUNDING = 1e-5  # An objective that is computed in single precision may fall by this share as its sum rises.


class Link(NamedTuple):
    """The objective as a rising function of the sum of squares: through the points seen, and straight beyond.

    It is straight in the sum or in its root, whichever fits better.
    """

    power: float
    sums: Array
    values: Array

    @classmethod
    def through(cls, sums: Array, values: Array, trusted: Mask) -> Link:
        """The slope comes from all points, and the function passes through the `trusted` ones."""
        fits = {power: _line(sums**power, values) for power in (1.0, 0.5)}
        power = min(fits, key=lambda power: fits[power][1])
        x, rows = np.unique(sums[trusted] ** power, return_index=True)
        y, slope, far = np.maximum.accumulate(values[trusted][rows]), fits[power][0], 1e6 * (x[-1] or 1.0)
        return cls(
            power, np.r_[-far, x, far], np.r_[y[0] - slope * (far + x[0]), y, y[-1] + slope * (far - x[-1])]
        )

    def __call__(self, sums: Array) -> Array:
        return _interpolated(np.maximum(sums, 0.0) ** self.power, self.sums, self.values)

    def inverse(self, values: Array) -> Array:
        return np.maximum(_interpolated(values, self.values, self.sums), 0.0) ** (1 / self.power)


class Residuals(NamedTuple):
    """`vectors` has a row for each of the dataset's, which is zero unless it is `given`."""

    vectors: Array
    given: Mask
    link: Link


def residuals_of(data: Dataset) -> Residuals | None:
    """None unless the highest level with results has residuals that can stand for its objective."""
    if Residuals not in data.derived:
        data.derived[Residuals] = _checked(data) if any(run.residuals for run in data.runs) else None
    return data.derived[Residuals]


def _checked(data: Dataset) -> Residuals | None:
    values, warn = data.values[:, 0], data.campaign.warn
    packed = {
        row: run.residuals for row, run in enumerate(data.runs) if run.residuals and np.isfinite(values[row])
    }
    if gaps := [row for row, one in packed.items() if one["norm"] is None]:
        warn(
            "residual gap",
            f"the residuals of evaluation {data.runs[gaps[0]].key} hold NaN or infinity, so only its value "
            "is used.",
        )
    packed = {row: one for row, one in packed.items() if row not in gaps}
    highest = data.levels[np.isfinite(values)].max(initial=-1)
    counts = Counter(one["count"] for row, one in packed.items() if data.levels[row] == highest)
    if not counts:
        return None
    usual = counts.most_common(1)[0][0]
    if odd := [row for row, one in packed.items() if one["count"] != usual]:
        warn(
            "residual length",
            f"evaluation {data.runs[odd[0]].key} has {packed[odd[0]]['count']} residuals, where the top "
            f"level mostly has {usual}, so only its value is used. Give every run the same ones, in the "
            "same order.",
        )
    rows = np.array([row for row in packed if row not in odd])
    latest = sorted([*packed, *gaps])[-_LATEST:]
    if np.isin(latest, rows, invert=True).sum() > _LATEST // 3:
        return None
    sums = np.array([packed[row]["norm"] for row in rows]) ** 2
    if not all(
        _rises(data, rows[own], sums[own]) for own in data.levels[rows] == np.unique(data.levels)[:, None]
    ):
        return None
    found = np.array([unpacked(packed[row]) for row in rows])
    vectors = np.zeros((len(values), found.shape[1]))
    vectors[rows] = found
    link = Link.through(sums, values[rows], data.levels[rows] == highest)
    return Residuals(vectors, np.isin(np.arange(len(values)), rows), link)


def _rises(data: Dataset, rows: Indices, sums: Array) -> bool:
    """Whether a level's objective rises with its sum of squares. If not, the user is told."""
    order = sums.argsort()
    rows, sums, values = rows[order], sums[order], data.values[rows[order], 0]
    highest = np.maximum.accumulate(values)
    is_lower = highest - values > _ROUNDING * np.abs(values) + 1e-12 * np.abs(values).max(initial=0.0)
    if is_lower.any():
        later = is_lower.argmax()
        data.campaign.warn(
            "residuals",
            "the residuals are set aside, as the objective does not rise with their sum of squares: "
            f"evaluation {data.runs[rows[later]].key} has a larger sum than "
            f"{data.runs[rows[values[:later].argmax()]].key} and a better value. Report every term of the "
            "objective among them, with its weight.",
        )
    return not is_lower.any()


def _line(x: Array, y: Array) -> tuple[float, float]:
    """A positive slope of `y` against `x`, and the misfit. One point is joined to the origin."""
    slope = np.ptp(y) / np.ptp(x) if np.ptp(x) and np.ptp(y) else abs(y[0]) / (x[0] or 1.0) or 1.0
    rest = y - slope * x
    return float(slope), float(np.ptp(rest) + 1e-9 * np.abs(rest).max())


def _interpolated(x: Array, xs: Array, ys: Array) -> Array:
    """`np.interp`, but from the nearer knot, as the outer ones lie too far off to start from."""
    right = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    start = np.clip(right - 1, 1, len(xs) - 2)
    return ys[start] + (x - xs[start]) * (ys[right] - ys[right - 1]) / np.maximum(
        xs[right] - xs[right - 1], 1e-300
    )
