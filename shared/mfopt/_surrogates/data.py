"""The data that a surrogate learns from, and the checks on what users pass to `fit`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mfopt._util.types import Array, Indices, Mask


@dataclass(frozen=True)
class LevelData:
    """One level's observations.

    Attributes:
        x: Points, shape (n, d).
        y: Values, shape (n,).
        variance: Known noise variance of each value, 0 where none was reported.
        noisy: Whether the level has further noise. None leaves that to the data.
        rung: Whether the level refines the one before it. If not, nothing is assumed of their relation.
        index: The level's place in the run, whose other levels may have no data yet.
        trusted: Whether every value is real, so that none may be set aside as an outlier.
        shares_scale: Whether the levels are modelled as one function, and so must be warped alike.
    """

    x: Array
    y: Array
    variance: Array
    noisy: bool | None = None
    rung: bool = True
    index: int | None = None
    trusted: bool = False
    shares_scale: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Indices | Mask) -> LevelData:
        return replace(self, x=self.x[rows], y=self.y[rows], variance=self.variance[rows])

    def appended(self, x: Array, y: Array) -> LevelData:
        variance = np.pad(self.variance, (0, len(y)))
        return replace(self, x=np.vstack([self.x, x]), y=np.append(self.y, y), variance=variance)

    def thinned(self, size: int) -> LevelData:
        """At most `size` points: the lowest, the latest, and an even spread of the others."""
        if len(self) <= size:
            return self
        keep = np.zeros(len(self), dtype=bool)
        keep[np.argsort(self.y, kind="stable")[: size // 4]] = True
        keep[-(size // 4) :] = True
        others = np.flatnonzero(~keep)
        keep[others[np.linspace(0, len(others) - 1, size - keep.sum()).astype(int)]] = True
        return self[keep]


def as_points(x: ArrayLike, name: str, dim: int | None = None) -> Array:
    """`x` as a finite (n, d) array. A flat array is n points of one variable, or one point of `dim`."""
    points = _finite(x, name)
    if points.ndim < 2:
        points = points.reshape(1, -1) if points.size == dim else points.reshape(-1, 1)
    if points.ndim != 2 or points.shape[1] != (dim or points.shape[1]):
        raise ValueError(f"{name} must have shape (n, {dim or 'd'}), but has shape {np.shape(x)}.")
    return points


def checked_levels(
    xs: Sequence[ArrayLike], ys: Sequence[ArrayLike], variances: Sequence[ArrayLike] | None
) -> list[LevelData]:
    for name, arrays in (("xs", xs), ("ys", ys), ("variances", variances or xs)):
        if not isinstance(arrays, list | tuple) or not arrays:
            raise ValueError(
                f"{name} must be a list with one array for each level, cheapest first, but is "
                f"{'empty' if isinstance(arrays, list | tuple) else type(arrays).__name__}. "
                "For a single level, call fit([x], [y])."
            )
        if len(arrays) != len(xs):
            raise ValueError(f"xs has {len(xs)} levels but {name} has {len(arrays)}; give one array a level.")
    levels: list[LevelData] = []
    for k in range(len(xs)):
        x = as_points(xs[k], f"xs[{k}]", levels[0].x.shape[1] if levels else None)
        y = _finite(ys[k], f"ys[{k}]")
        if not len(x):
            raise ValueError(f"xs[{k}] is empty; give every level a point, or leave the level out.")
        if y.shape not in ((len(x),), (len(x), 1)):
            raise ValueError(
                f"ys[{k}] must have shape ({len(x)},), a value a point, but has shape {y.shape}."
            )
        variance = _finite(variances[k] if variances else 0.0, f"variances[{k}]").ravel()
        if len(variance) not in (1, len(x)) or (variance < 0).any():
            raise ValueError(f"variances[{k}] must be one number or {len(x)}, none negative; got {variance}.")
        levels.append(LevelData(x, y.ravel(), variance * np.ones(len(x))))
    return levels


def spread(values: Array) -> float:
    """The standard deviation, free of overflow, and 0 for values that differ by rounding alone."""
    size = float(np.abs(values).max())
    relative = float(np.std(values / size)) if size else 0.0
    return relative * size if relative > 1e-15 else 0.0


def student_factor(freedom: int) -> float:
    """How much wider a 95% interval is for a deviation that few values have estimated."""
    from scipy.special import stdtrit

    return float(stdtrit(max(freedom, 1), 0.975) / 1.96)


def _finite(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}.") from None
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise ValueError(f"{name} has NaN or infinity in row {row}; leave failed evaluations out.")
    return array
