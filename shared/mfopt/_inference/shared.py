"""Outputs that share one fit of the default surrogate: to a design's neighbours, or to the whole box."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mfopt._inference.bending import LimitWarps
from mfopt._inference.dataset import Dataset
from mfopt._inference.models import OutputModel
from mfopt._surrogates.base import Fit
from mfopt._surrogates.learner import Learner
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
_CLIFF = 1e3  # A value that is reached this many times more steeply than is usual is taken for a penalty.
_TRACE = 1e-3  # Noise below this share of an output's slope is the trace that an exact simulator leaves.


def shared_outputs(
    data: Dataset, outputs: Iterable[int], centre: Array, *, local: bool
) -> list[SharedOutputs]:
    """Constraints share a fit if the same evaluations gave them. An objective has its own."""
    groups: dict[object, list[int]] = {}
    for k in outputs:
        groups.setdefault(k if k < data.n_values else np.isnan(data.values[:, k]).tobytes(), []).append(k)
    return [SharedOutputs(data, np.array(group), centre, local) for group in groups.values()]


class SharedOutputs:
    """Evaluations under way count as having given their predictions. Constraints are warped, about 0.

    Attributes:
        seen: The rows that it has learned from.
        set_aside: The rows that it has left out, for a value beyond a cliff.
        noise: The deviation of one evaluation, shape (levels, outputs).
        warm_start: What to store with the next proposal.
    """

    def __init__(self, data: Dataset, outputs: Indices, centre: Array, local: bool) -> None:
        self._data, self.outputs, self._centre, self._local = data, outputs, centre, local
        self.seen, self.set_aside = data.pending.copy(), np.zeros(len(data.runs), dtype=bool)
        given = ~np.isnan(data.values[:, outputs[0]])
        rows = {
            level: np.flatnonzero(given & (data.levels == level)) for level in np.unique(data.levels[given])
        }
        if local and outputs[0] >= data.n_values and len(rows[max(rows)]) > _ENOUGH_AT_TOP + data.dim:
            rows = {max(rows): rows[max(rows)]}
        tables = {int(level): self._table(own, level) for level, own in rows.items()}
        relevance: Array = np.ones(len(outputs))
        self._warps = None
        if outputs[0] >= data.n_values:
            cheapest = tables[min(tables)]
            self._warps = warps = LimitWarps.chosen(
                cheapest.x, cheapest.y, data.values[self.seen][:, outputs]
            )
            for level, (x, y, variance, noisy) in tables.items():
                tables[level] = Table(x, warps(y), variance * warps.slope(y) ** 2, noisy)
            relevance = _nearness_to_limits(list(tables.values()))

        key = data.memo_key("local" if local else "whole", data.outputs[outputs[0]], list(tables))
        sizes = np.array([len(own) for own in rows.values()])
        trained, warm_start = data.recalled(key) or (0 * sizes, None)
        due = np.abs(sizes - trained) > _RETRAINING_GROWTH * np.array([len(t.x) for t in tables.values()])
        # The errors are trained too now and then, as the cheapest level under them changes.
        train = due[0], due[1:].any() or (due[0] and sizes[0] % 4 == 0)
        self._fit = SharedFit(list(tables.values()), centre, relevance, warm_start, train)
        self.warm_start: dict[str, Any] = {
            key: [np.where(due, sizes, trained).tolist(), self._fit.warm_start]
        }
        self.unexplained = self._fit.unexplained
        if data.pending.any():
            tables = self._with_beliefs(tables)
            self._fit = SharedFit(
                list(tables.values()), centre, relevance, self._fit.warm_start, (False, False)
            )
        self._levels = list(tables)
        self.noise = np.zeros((data.n_levels, len(outputs)))
        self.noise[self._levels] = self._fit.noise

    def modelled(self, values: Array) -> Array:
        """Top-level values, shape (n, outputs), in the units of the predictions."""
        return self._warps(values) if self._warps else values

    def linearised(self, designs: Array) -> tuple[Array, Array]:
        return self._fit.linearised(designs)

    def means(self, designs: Array) -> Array:
        return self._fit.means(designs)

    def doubts(self, designs: Array, columns: Indices) -> Array:
        found = np.zeros((len(columns), self._data.n_levels, len(designs), len(designs)))
        found[:, self._levels] = self._fit.covariances(designs, columns)
        found[:, -1] = found[:, self._levels[-1]]
        return found

    def as_models(self, learner: Learner) -> dict[int, OutputModel]:
        """A model of each constraint's top level."""
        assert self._warps is not None
        data, latest = self._data, dict[bytes, Array]()
        known = [level for level in self._levels if ((data.levels == level) & ~data.pending).any()]
        return {
            output: OutputModel(
                _Column(self._fit, self._warps, column, latest, len(known)),
                [data.level_data(output, level) for level in known],
                known,
                data.n_levels,
                learner,
            )
            for column, output in enumerate(self.outputs.tolist())
        }

    def _table(self, rows: Indices, level: int) -> Table:
        """The rows that stand for a level, the nearest first."""
        data, distances = self._data, np.linalg.norm(self._data.points - self._centre, axis=1)
        if self._local:
            count = min(max(10 + 4 * data.dim, _FEWEST_POINTS), _MOST_POINTS)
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
        beyond = _beyond_a_cliff(data.points[rows], data.values[np.ix_(rows, self.outputs)])
        self.set_aside[rows[beyond]], rows = True, rows[~beyond]
        self.seen[rows] = True
        names = [data.outputs[k] for k in self.outputs]
        variance = np.array([[data.runs[row].variances.get(name, 0.0) for name in names] for row in rows])
        y = data.values[np.ix_(rows, self.outputs)]
        return Table(data.points[rows], y, variance, data.campaign.settings.is_noisy(level))

    def _with_beliefs(self, tables: dict[int, Table]) -> dict[int, Table]:
        data, known, believed = self._data, list(tables), dict(tables)
        for level in np.unique(data.levels[data.pending & (data.levels >= known[0])]).tolist():
            x = data.points[data.pending & (data.levels == level)]
            y = self._fit.means(x, int(np.searchsorted(known, level)))
            old = tables.get(level, Table(x[:0], y[:0], y[:0]))
            believed[level] = Table(np.r_[old.x, x], np.r_[old.y, y], np.r_[old.variance, 0 * y], old.noisy)
        return dict(sorted(believed.items()))


class _Column(Fit):
    """One constraint, in its own units. All are asked about the same points in turn, so they share `latest`.

    The deviation is scaled with the mean, which keeps the chance of meeting the limit exact.
    """

    def __init__(
        self, fit: SharedFit, warps: LimitWarps, column: int, latest: dict[bytes, Array], levels: int
    ) -> None:
        self._fit, self._warps, self._column, self._latest = fit, warps, column, latest
        self._positions = [*range(levels - 1), -1]
        noise = fit.noise[self._positions, column]
        self.noise = noise * (noise > _TRACE * fit.units[column])

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        if (key := x.tobytes()) not in self._latest:
            self._latest.clear()
            means = self._fit.means(x)
            self._latest[key] = self._warps.secant(means) * np.array([means, np.sqrt(self._fit.variances(x))])
        mean, deviation = self._latest[key][:, :, self._column].copy()
        return mean, deviation

    def variance_removed(self, x: Array) -> Array:
        removed = self._fit.covariances(x, np.array([self._column]))[0, self._positions]
        removed = np.einsum("lnn->nl", removed).clip(0.0)
        return removed / (removed[:, -1:] + 1e-300) * self.predict(x)[1][:, None] ** 2


def _nearness_to_limits(tables: list[Table]) -> Array:
    """About 1 for a limit that is active or broken at the centre; next to 0 for one that is never near."""
    spread = np.ptp(tables[0].y, axis=0) + 1e-100
    highest = np.max([table.y.max(axis=0) for table in tables], axis=0)
    return 1e-6 + (highest > -0.1 * spread) / (1 + (np.clip(tables[-1].y[0] / spread, -1e3, 0) / 0.1) ** 2)


def _beyond_a_cliff(x: Array, y: Array) -> Mask:
    """The rows with a value that is far too high for its distance from the lowest; never all of them."""
    distances = np.linalg.norm(x[:, None] - x[y.argmin(axis=0)], axis=2)
    steepness = (y - y.min(axis=0)) / np.maximum(distances, 0.01)
    usual = np.sort(np.where(steepness > 0, steepness, np.inf), axis=0)[len(y) // 3]
    beyond = (steepness > _CLIFF * usual).any(axis=1)
    return beyond & ~beyond.all()
