"""Outputs that share one fit of the default surrogate: to a design's neighbours, or to the whole box."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from mfopt._inference.bending import Bends, is_skewed, straightened
from mfopt._inference.dataset import Dataset
from mfopt._inference.knowledge.gradients import gradients_of
from mfopt._inference.stretching import Stretch, StretchedFit
from mfopt._surrogates.shared.cheapest import Table
from mfopt._surrogates.shared.fit import SharedFit
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array, Indices, Mask

# A level's neighbourhood has four points for each column and ten more, within these bounds. A fit to the
# whole box takes two thirds of the most.
_FEWEST_POINTS, _MOST_POINTS = 40, 120
_RETRAINING_GROWTH = 0.06  # A level is trained again once this share of its points is new.
# With this many more top-level points than columns, limits are modelled without the cheap levels. A cheap
# level that suited them would have ended the search sooner.
_ENOUGH_AT_TOP = 10
# A value that is reached so many times more steeply than is usual may be a first penalty. A bend can take in
# far steeper ones.
_CLIFF, _CLIFF_IF_BENT = 1e3, 1e6


class SharedOutputs:
    """Evaluations under way count as having given their predictions. Skewed outputs are bent.

    Attributes:
        seen: The rows that it has learned from.
        set_aside: The rows that it has left out, for a value beyond a cliff.
        noise: The deviation of one evaluation, shape (levels, outputs).
        warm_start: What to store with the next proposal.
    """

    _window = 1.0  # This is the share of the usual neighbourhood that it needs.

    def __init__(
        self, data: Dataset, outputs: Indices, centre: Array, *, local: bool, lowest: int = 0
    ) -> None:
        """`lowest` is the cheapest level to learn from."""
        self._data, self.outputs, self.centre, self._local = data, outputs, centre, local
        self.seen, self.set_aside = data.pending.copy(), np.zeros(len(data.runs), dtype=bool)
        self._warps: Bends | None = None
        self._stretch: Stretch | None = None
        self._origin: Array | float = 0.0
        given = self._given() & (data.levels >= lowest)
        if data.campaign.settings.levels.range and (cheap := given & (data.levels == 0)).any():
            depths, counts = np.unique(data.depths[cheap], return_counts=True)
            given &= ~cheap | (data.depths == depths[counts > min(data.dim, counts.max() - 1)][0])
        rows = {
            level: np.flatnonzero(given & (data.levels == level))
            for level in np.unique(data.levels[given]).tolist()
        }
        if local and outputs[0] >= data.n_values and len(rows[max(rows)]) > _ENOUGH_AT_TOP + data.dim:
            rows = {max(rows): rows[max(rows)]}
        tables, relevance = self._tables({level: self._chosen(own) for level, own in rows.items()})

        kind = [
            "local" if local else "whole",
            *(["sloped"] if tables[min(tables)].slopes is not None else []),
        ]
        kind += [] if type(self) is SharedOutputs else [type(self).__name__]
        kind += [] if self._stretch is None else ["stretched"]
        fitted = SharedFit if self._stretch is None else partial(StretchedFit, self._stretch)
        key = data.memo_key(" ".join(kind), data.outputs[outputs[0]], list(tables))
        sizes = np.array([len(own) for own in rows.values()])
        trained, warm_start = data.recalled(key) or (0 * sizes, None)
        due = np.abs(sizes - trained) > _RETRAINING_GROWTH * np.array([len(t.x) for t in tables.values()])
        # The errors are trained too now and then, as the cheapest level under them changes.
        train = due[0], due[1:].any() or (due[0] and sizes[0] % 4 == 0)
        self._fit = fitted(list(tables.values()), centre, relevance, warm_start, train)
        self.warm_start: dict[str, Any] = {
            key: [np.where(due, sizes, trained).tolist(), self._fit.warm_start]
        }
        self._unexplained = self._fit.unexplained
        if data.pending.any():
            tables = self._with_beliefs(tables)
            self._fit = fitted(list(tables.values()), centre, relevance, self._fit.warm_start, (False, False))
        self._levels = list(tables)
        self.noise = np.zeros((data.n_levels, len(outputs)))
        self.noise[self._levels] = self._noise()

    def is_misled(self, share: float) -> bool:
        """Whether the cheap level's error varies by more than that share of what the top level does."""
        return bool(np.median(self._unexplained) > share)

    def modelled(self, values: Array) -> Array:
        """Top-level values, shape (n, outputs), in the units of the predictions."""
        return self._warps(values - self._origin) if self._warps else values

    def plain(self, values: Array) -> Array:
        """The inverse of `modelled`."""
        return self._origin + self._warps.secant(values) * values if self._warps else values

    def linearised(self, designs: Array) -> tuple[Array, Array]:
        return self._fit.linearised(designs)

    def means(self, designs: Array) -> Array:
        return self._fit.means(designs)

    def doubts(self, designs: Array, columns: Indices) -> Array:
        found = np.zeros((len(columns), self._data.n_levels, len(designs), len(designs)))
        found[:, self._levels] = self._covariances(designs, columns)
        found[:, -1] = found[:, self._levels[-1]]
        return found

    def moments(self, designs: Array, level: int) -> tuple[Array, Array]:
        """Means and deviations in the outputs' own units, at the place `level` among the levels with data.

        A deviation is scaled with its mean, which keeps the chance of meeting a limit exact.
        """
        means = self._fit.means(designs, level)
        secant = self._warps.secant(means) if self._warps else 1.0
        return self._origin + secant * means, secant * np.sqrt(self._fit.variances(designs, level))

    @property
    def levels(self) -> list[int]:
        """Those that have results."""
        return [level for level in self._levels if ((self._data.levels == level) & ~self._data.pending).any()]

    def _covariances(self, designs: Array, columns: Indices) -> Array:
        return self._fit.covariances(designs, columns)

    def _noise(self) -> Array:
        return self._fit.noise

    @cached_property
    def _is_bent(self) -> bool:
        """Constraints may always be. An objective loses by it, unless it spans decades over the box."""
        data, output = self._data, self.outputs[0]
        if output >= data.n_values:
            return True
        rows = ~np.isnan(data.values[:, output]) & np.array([run.role is None for run in data.runs])
        rows &= data.levels == data.levels[rows].min(initial=data.n_levels)
        return is_skewed(data.values[rows, output])

    def _given(self) -> Mask:
        return ~np.isnan(self._data.values[:, self.outputs[0]])

    def _tables(self, rows: dict[int, Indices]) -> tuple[dict[int, Table], Array]:
        """What each level's rows have given, and how much each output counts in the training."""
        data, tables = self._data, {}
        names, gradients = [data.outputs[k] for k in self.outputs], gradients_of(data)
        for level, own in rows.items():
            variance = np.array([[data.runs[row].variances.get(name, 0.0) for name in names] for row in own])
            cells, noisy = np.ix_(own, self.outputs), data.is_noisy(self.outputs[0], level)
            slopes = gradients.slopes[cells] if gradients.given[cells].any() else None
            tables[level] = Table(data.points[own], data.values[cells], variance, noisy, slopes)
        is_objective, cheapest = self.outputs[0] < data.n_values, tables[min(tables)]
        relevance = np.ones(1) if is_objective else _nearness_to_limits(list(tables.values()))
        if not self._is_bent:
            return tables, relevance
        self._origin = origin = cheapest.y[0] * is_objective
        every = data.values[self.seen][:, self.outputs] - origin
        warps, self._stretch = straightened(
            cheapest.x, cheapest.y - origin, every, Stretch.of(data), relevance
        )
        self._warps = warps
        for level, (x, y, variance, noisy, slopes) in tables.items():
            y = y - origin
            slopes = None if slopes is None else slopes * warps.slope(y)[:, :, None]
            tables[level] = Table(x, warps(y), variance * warps.slope(y) ** 2, noisy, slopes)
        return tables, relevance

    def _chosen(self, rows: Indices) -> Indices:
        """The rows that stand for a level, the nearest first."""
        data, distances = self._data, np.linalg.norm(self._data.points - self.centre, axis=1)
        if self._local:
            count = int(self._window * min(max(10 + 4 * data.dim, _FEWEST_POINTS), _MOST_POINTS))
            # The latest rows count as nearer than they are, or a crowd at the centre would hide every step.
            youth = np.minimum(np.arange(len(rows), 0, -1) / count, 1.0) ** 2
            near = rows[np.argsort(distances[rows] * youth, kind="stable")[:count]]
            # The first row is far from the others in the end, and so relates the levels' units.
            rows = np.union1d(near, rows[: data.n_levels > 1])
        else:
            rows = rows[
                farthest_first(data.points[rows], 2 * _MOST_POINTS // 3, int(distances[rows].argmin()))
            ]
        rows = rows[np.argsort(distances[rows], kind="stable")]
        cliff = _CLIFF_IF_BENT if self._is_bent else _CLIFF
        beyond = _beyond_a_cliff(data.points[rows], data.values[np.ix_(rows, self.outputs)], cliff)
        self.set_aside[rows[beyond]], rows = True, rows[~beyond]
        self.seen[rows] = True
        return rows

    def _with_beliefs(self, tables: dict[int, Table]) -> dict[int, Table]:
        data, known, believed = self._data, list(tables), dict(tables)
        for level in np.unique(data.levels[data.pending & (data.levels >= known[0])]).tolist():
            x = data.points[data.pending & (data.levels == level)]
            y = self._fit.means(x, int(np.searchsorted(known, level)))
            old = tables.get(level, Table(x[:0], y[:0], y[:0]))
            slopes = None if old.slopes is None else np.r_[old.slopes, np.full((*y.shape, data.dim), np.nan)]
            believed[level] = Table(
                np.r_[old.x, x], np.r_[old.y, y], np.r_[old.variance, 0 * y], old.noisy, slopes
            )
        return dict(sorted(believed.items()))


def _nearness_to_limits(tables: list[Table]) -> Array:
    """About 1 for a limit that is active or broken at the centre; next to 0 for one that is never near."""
    spread = np.ptp(tables[0].y, axis=0) + 1e-100
    highest = np.max([table.y.max(axis=0) for table in tables], axis=0)
    return 1e-6 + (highest > -0.1 * spread) / (1 + (np.clip(tables[-1].y[0] / spread, -1e3, 0) / 0.1) ** 2)


def _beyond_a_cliff(x: Array, y: Array, cliff: float) -> Mask:
    """The rows with a value that is far too high for its distance from the lowest; never all of them."""
    distances = np.linalg.norm(x[:, None] - x[y.argmin(axis=0)], axis=2)
    steepness = (y - y.min(axis=0)) / np.maximum(distances, 0.01)
    usual = np.sort(np.where(steepness > 0, steepness, np.inf), axis=0)[len(y) // 3]
    beyond = (steepness > cliff * usual).any(axis=1)
    return beyond & ~beyond.all()
