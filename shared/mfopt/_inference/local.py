"""What a trust region knows of the outputs: their values, gradients and doubts near its centre."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._inference.models import OutputModel
from mfopt._inference.shared import SharedOutputs
from mfopt._util.types import Array, Indices

_STEP = 1e-4  # A surrogate without gradients gets central differences with this step.
_JUMP = 30.0  # A difference that is this many times that on the other side has crossed a jump.


class WholeOutput:
    """One output's model of the whole box, with the methods of `SharedOutputs`."""

    def __init__(self, data: Dataset, output: int, model: OutputModel) -> None:
        self._model, self.outputs = model, np.array([output])
        self.seen, self.set_aside = np.ones(len(data.runs), dtype=bool), np.zeros(len(data.runs), dtype=bool)
        self.is_known = data.outputs[output] in data.campaign.known
        self.noise = np.array([[model.scatter(level)] for level in range(data.n_levels)])

    def modelled(self, values: Array) -> Array:
        warped = self._model.warp(values, -1)
        return np.where(self._model.fit.is_outlier(warped[:, 0], -1)[:, None], np.nan, warped)

    def plain(self, values: Array) -> Array:
        return self._model.warp.inverse(values, -1)

    def means(self, designs: Array) -> Array:
        return self._model.fit.mean(designs)[:, None]

    def linearised(self, designs: Array) -> tuple[Array, Array]:
        count, dim = designs.shape
        steps = _STEP * np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])
        found = self.means((designs[:, None] + steps).reshape(-1, dim)).reshape(count, 1, -1)
        ahead, behind = found[:, :, 1 : dim + 1] - found[:, :, :1], found[:, :, :1] - found[:, :, dim + 1 :]
        # A formula may jump, and ends at a bound. The slope is then that of the side which is smooth.
        is_flat, gentler = ahead * behind == 0, np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        jumps = np.maximum(np.abs(ahead), np.abs(behind)) > _JUMP * np.abs(gentler)
        changes = np.where(is_flat, ahead + behind, np.where(jumps, gentler, (ahead + behind) / 2))
        return found[:, :, 0], changes / _STEP

    def doubts(self, designs: Array, columns: Indices) -> Array:
        """Each level is taken to remove the same share of the covariance as of the variances."""
        covariance, few = self._model.fit.covariance(designs), designs[:: 1 + len(designs) // 4]
        variance = np.sum(self._model.predict(few)[1] ** 2)
        shares = np.minimum(self._model.variance_removed(few).sum(axis=0) / max(variance, 1e-300), 1.0)
        return np.append(shares[:-1], 1.0)[None, :, None, None] * covariance


class LocalModel:
    """The top level's objective, then its constraints. Each is in units that keep its order and its limit.

    Attributes:
        is_whole: Whether the objective's model is the one of the whole box.
        is_misled: Whether the cheap level has failed to explain the top one, and may have led to the wrong
            basin: the top level's own results are still fewer than half the box's corners.
        is_informed: Whether it has the objective's gradients or residuals.
        seen: The rows that every output has learned from.
        set_aside: The rows that some output has left out.
        noise: The deviation of one evaluation, shape (levels, outputs).
    """

    def __init__(
        self,
        data: Dataset,
        parts: Sequence[SharedOutputs | WholeOutput],
        *,
        is_misled: bool,
        is_informed: bool,
    ) -> None:
        self._data, self._parts, self.is_informed = data, parts, is_informed
        self._order = np.concatenate([part.outputs for part in parts]).argsort()
        self.is_whole, self.is_misled = isinstance(parts[0], WholeOutput) and not parts[0].is_known, is_misled
        self.seen = np.all([part.seen for part in parts], axis=0)
        self.set_aside = np.any([part.set_aside for part in parts], axis=0)
        self.noise = self._joined([part.noise for part in parts])

    def means(self, designs: Array) -> Array:
        return self._joined([part.means(designs) for part in self._parts])

    def descended(self, start: Array, low: Array, high: Array) -> Array:
        """A better start for the general solver, if the objective's model has a solver of its own."""
        space, own = self._data.campaign.space, getattr(self._parts[0], "descended", None)
        return start if own is None else space.snap(own(start, space.continuous, low, high)[None])[0]

    def gain_in_own_units(self, design: Array, gain: float) -> float:
        """What a gain in the modelled objective is worth, if it ends at `design`."""
        value = self._parts[0].means(design[None])
        return float(np.diff(self._parts[0].plain(np.vstack([value, value + gain]))[:, 0])[0])

    def linearised(self, designs: Array) -> tuple[Array, Array]:
        """The means, shape (n, outputs), and their gradients, shape (n, outputs, d)."""
        values, slopes = zip(*(part.linearised(designs) for part in self._parts), strict=True)
        return self._joined(values), self._joined(slopes)

    def doubts(self, designs: Array, outputs: Indices) -> Array:
        """The covariance between designs that each level could remove, shape (outputs, levels, n, n)."""
        found = np.empty((len(outputs), self._data.n_levels, len(designs), len(designs)))
        for part in self._parts:
            if (own := np.isin(outputs, part.outputs)).any():
                found[own] = part.doubts(designs, np.searchsorted(part.outputs, outputs[own]))
        return found

    def values_of(self, rows: Indices) -> Array:
        """What the top level has given at these rows; where it has given nothing, what it should give."""
        data = self._data
        given = np.where((data.levels[rows] == data.n_levels - 1)[:, None], data.values[rows], np.nan)
        values = self._joined([part.modelled(given[:, part.outputs]) for part in self._parts])
        if (lacking := np.isnan(values).any(axis=1)).any():
            own = values[lacking]
            values[lacking] = np.where(np.isnan(own), self.means(data.points[rows[lacking]]), own)
        return values

    def _joined(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate(arrays, axis=1)[:, self._order]
