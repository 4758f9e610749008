"""A sum of squares, from a model of its residuals.

Residuals are nearly linear where their sum is not, so a step on this model is a Gauss-Newton step, with the
cheap level's Jacobian until the top level has corrected it. However many there are, a few combinations of
them carry all that changes near the centre, and only those are modelled.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.fft import dct
from scipy.optimize import least_squares

from mfopt._inference.dataset import Dataset
from mfopt._inference.knowledge.residuals import Residuals, residuals_of
from mfopt._inference.shared import SharedOutputs
from mfopt._surrogates.shared.cheapest import Table
from mfopt._util.types import Array, Indices, Mask

_PER_COLUMN, _SPARE = 2, 6  # So many combinations are modelled for each column, and so many more.
_STEPS = 15
_NEGLIGIBLE = 1e-6  # A combination whose size is a smaller share of the largest is rounding.


class SquaresOutput(SharedOutputs):
    """The first objective, as the norm of its residuals."""

    _window = 0.6

    def __init__(self, data: Dataset, outputs: Indices, centre: Array, **options: Any) -> None:
        super().__init__(data, outputs, centre, **options)
        self._rest_variance, top = 0.0, self.levels[-1]
        if data.campaign.settings.is_noisy(top):
            # Noise adds its own squares to the sum, and no one run can show how much that is on average.
            rows = np.flatnonzero(self.seen & self._given() & (data.levels == top))
            sums = np.sum(self._residuals.vectors[rows] ** 2, axis=1)
            rests = sums - np.sum(self._fit.means(data.points[rows]) ** 2, axis=1)
            weights = 1 / (sums + np.median(sums) + 1e-300)
            self._rest = max(float(np.average(rests, weights=weights)), 0.0)
            self._rest_variance = np.average((rests - self._rest) ** 2, weights=weights) / len(rows)

    @property
    def _residuals(self) -> Residuals:
        residuals = residuals_of(self._data)
        assert residuals is not None
        return residuals

    def modelled(self, values: Array) -> Array:
        return np.sqrt(self._residuals.link.inverse(values))

    def plain(self, values: Array) -> Array:
        return self._residuals.link(np.maximum(values, 0.0) ** 2)

    def means(self, designs: Array) -> Array:
        return self._norms(self._fit.means(designs))

    def linearised(self, designs: Array) -> tuple[Array, Array]:
        values, slopes = self._fit.linearised(designs)
        norms = self._norms(values)
        return norms, (values / norms)[:, None] @ slopes

    def moments(self, designs: Array, level: int) -> tuple[Array, Array]:
        values, variances = self._fit.means(designs, level), self._fit.variances(designs, level)
        norms = self._norms(values)
        spread = np.hypot(self._spread(values, variances), np.sqrt(self._rest_variance) / norms / 2)
        return self.plain(norms), (self.plain(norms + spread) - self.plain(norms - spread)) / 2

    def descended(self, start: Array, free: Mask, low: Array, high: Array) -> Array:
        """The least norm near `start` within bounds, by Gauss-Newton steps in the `free` columns."""
        design, free = np.clip(start, low, high), free & (low < high)

        @lru_cache(maxsize=1)
        def at(columns: bytes) -> tuple[Array, Array]:
            design[free] = np.frombuffer(columns)
            values, slopes = self._fit.linearised(design[None])
            return values[0] / self._fit.units.max(), slopes[0][:, free] / self._fit.units.max()

        if free.any() and at(design[free].tobytes())[1].any():
            design[free] = least_squares(
                lambda x: at(x.tobytes())[0],
                design[free],
                lambda x: at(x.tobytes())[1],
                (low[free], high[free]),
                max_nfev=_STEPS,
            ).x
        return design

    def _norms(self, values: Array) -> Array:
        return np.sqrt(self._rest + np.sum(values**2, axis=1, keepdims=True)) + 1e-300

    def _spread(self, values: Array, variances: Array) -> Array:
        """The deviation of the norm."""
        squares = np.sum(variances * (values**2 + variances / 2), axis=1, keepdims=True)
        return np.sqrt(squares / (self._norms(values) ** 2 + variances.sum(axis=1, keepdims=True) + 1e-300))

    def _covariances(self, designs: Array, columns: Indices) -> Array:
        """Those of a sum of squares of normal variables, over twice its expected root."""
        values = self._fit.means(designs)
        each = self._fit.covariances(designs, np.arange(values.shape[1]))
        norms = np.sqrt(self._norms(values)[:, 0] ** 2 + np.einsum("knn->n", each[:, -1]).clip(1e-300))
        products = values.T[:, None, :, None] * values.T[:, None, None]
        return np.sum(each * (products + each / 2), axis=0)[None] / np.outer(norms, norms)

    def _given(self) -> Mask:
        return self._residuals.given

    def _tables(self, rows: dict[int, Indices]) -> tuple[dict[int, Table], Array]:
        data, vectors = self._data, self._residuals.vectors
        origin = vectors[rows[max(rows)][0]]
        # Each change counts alike, whatever its size, so that those near the centre are kept.
        changes = np.vstack(
            [np.vstack([vectors[own[1:]], origin]) - vectors[own[0]] for own in rows.values()]
        )
        changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
        sizes, mixtures = np.linalg.eigh(changes @ changes.T)
        kept = np.flatnonzero(sizes > _NEGLIGIBLE**2 * sizes[-1])[-(_PER_COLUMN * data.dim + _SPARE) :]
        axes = np.linalg.qr(changes.T @ mixtures[:, kept[::-1] if len(kept) else [0]])[0]
        # Mixed evenly, the combinations have alike slopes and errors, as the outputs of one fit should.
        axes = dct(axes, type=4, axis=1, norm="ortho")
        self._rest = float(np.sum((origin - axes @ (origin @ axes)) ** 2))
        tables = {}
        for level, own in rows.items():
            y = vectors[own] @ axes
            tables[level] = Table(data.points[own], y, 0 * y, data.campaign.settings.is_noisy(level))
        return tables, np.ones(axes.shape[1])

    def _noise(self) -> Array:
        return self._spread(self._fit.means(self.centre[None]), self._fit.noise**2)
