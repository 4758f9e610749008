"""A shared fit in the logarithms of variables that span a wide ratio, such as a thickness from 1 to 200."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._space.variables import Number
from mfopt._surrogates.shared.cheapest import Table
from mfopt._surrogates.shared.fit import SharedFit
from mfopt._util.types import Array, Indices

_WIDE = 3.0  # Over a smaller ratio of its bounds, a variable is much like its logarithm.
_WIDEST = 1e3  # A lower bound nearer to 0 than this is only there to keep the variable positive.
_UNTOLD_GROWTH = 20.0  # Such a variable, which may well be a rescaled one, is tried with this.


class Stretch(NamedTuple):
    """The unit box onto itself, by `log(1 + growth * x)` in each column that has a growth."""

    growths: Array

    @classmethod
    def of(cls, data: Dataset) -> Stretch | None:
        """Positive bounds give a variable's logarithm. None if that would change next to nothing."""
        space, growths = data.campaign.space, np.zeros(data.dim)
        for variable, columns in zip(space.variables, space.slices, strict=True):
            if isinstance(variable, Number) and not variable.log and 0 <= variable.low < variable.high:
                is_told = variable.high < _WIDEST * variable.low
                growths[columns] = variable.high / variable.low - 1 if is_told else _UNTOLD_GROWTH
        return cls(growths) if growths.max() > _WIDE - 1 else None

    def __call__(self, x: Array) -> Array:
        """Below the box, where a logarithm would end, it goes on straight."""
        growths = self.growths + 1e-12
        return (np.log1p(growths * np.maximum(x, 0.0)) + growths * np.minimum(x, 0.0)) / np.log1p(growths)

    def slope(self, x: Array) -> Array:
        growths = self.growths + 1e-12
        return growths / np.log1p(growths) / (1 + growths * np.maximum(x, 0.0))


class StretchedFit:
    """`SharedFit`, which sees only stretched points."""

    def __init__(self, stretch: Stretch, levels: Sequence[Table], centre: Array, *more: Any) -> None:
        stretched = [
            level._replace(
                x=stretch(level.x),
                slopes=None if level.slopes is None else level.slopes / stretch.slope(level.x)[:, None],
            )
            for level in levels
        ]
        self._stretch, self._fit = stretch, SharedFit(stretched, stretch(centre), *more)
        self.units, self.noise = self._fit.units, self._fit.noise
        self.unexplained, self.warm_start = self._fit.unexplained, self._fit.warm_start

    def linearised(self, x: Array) -> tuple[Array, Array]:
        values, slopes = self._fit.linearised(self._stretch(x))
        return values, slopes * self._stretch.slope(x)[:, None]

    def means(self, x: Array, level: int = -1) -> Array:
        return self._fit.means(self._stretch(x), level)

    def variances(self, x: Array, level: int = -1) -> Array:
        return self._fit.variances(self._stretch(x), level)

    def covariances(self, x: Array, outputs: Indices) -> Array:
        return self._fit.covariances(self._stretch(x), outputs)
