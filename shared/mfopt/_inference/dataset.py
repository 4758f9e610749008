"""The history as arrays: on the unit box, with every objective minimised."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import constraint_key
from mfopt._surrogates.data import LevelData
from mfopt._util.limits import check_size
from mfopt._util.types import Array, Mask

_SAME = 1e-6  # Points that differ by less in every column are the same point.
_LARGEST = 1e100  # so that variances do not overflow


class Dataset:
    """A point is a design's columns, followed by one column for each uncertain input.

    Attributes:
        runs: The evaluations whose design is known, one for each row of the arrays.
        points: Shape (n, dim).
        outputs: The names of the objectives, then of the constraints.
        values: Shape (n, outputs); NaN where a run gave none.
    """

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, space, robustness = campaign, campaign.space, campaign.settings.robustness
        self.uncertain_names = robustness.names if robustness else ()
        known = {variable.name for variable in space.variables}
        self.runs = [
            run
            for run in campaign.evaluations
            if not known.isdisjoint(run.params)
            and all(name in run.uncertain for name in self.uncertain_names)
        ]
        self.n_levels = len(campaign.settings.levels)
        self.levels = np.array([run.level for run in self.runs], dtype=int)
        states = np.array([run.state for run in self.runs], dtype=str)
        self.done, self.pending, self.failed = (states == state for state in ("done", "pending", "failed"))
        self.points = space.encode([run.params for run in self.runs])
        if robustness and robustness.uncertain:
            self._low, width = robustness.uncertain.bounds[:, 0], np.ptp(robustness.uncertain.bounds, axis=1)
            self._width = np.where(width > 0, width, 1.0)
            inputs = [[run.uncertain[name] for name in self.uncertain_names] for run in self.runs]
            self.points = np.hstack(
                [self.points, self.encode_uncertain(np.reshape(inputs, (-1, len(width))))]
            )
        self.dim = self.points.shape[1]
        self.n_values = len(campaign.maximize)
        self.constraints = sorted(
            {name for run in self.runs if run.state == "done" for name in run.constraints}
        )
        check_size("constraints", len(self.constraints))
        self.outputs = [*map(str, range(self.n_values)), *map(constraint_key, self.constraints)]
        self.signs = np.array(
            [*(-1.0 if up else 1.0 for up in campaign.maximize), *[1.0] * len(self.constraints)]
        )

    @cached_property
    def values(self) -> Array:
        values = np.full((len(self.runs), len(self.outputs)), np.nan)
        done = [run for run in self.runs if run.state == "done"]
        if done:
            rows = [
                [*run.values, *(run.constraints.get(name, np.nan) for name in self.constraints)]
                for run in done
            ]
            values[self.done] = self.signs * np.array(rows)
        if (np.abs(values) > _LARGEST).any():
            self.campaign.warn(
                "huge",
                f"values beyond {_LARGEST:g} are modelled as that. For a failed run, return NaN.",
            )
        return np.clip(values, -_LARGEST, _LARGEST)

    def level_data(self, output: int, level: int) -> LevelData:
        settings = self.campaign.settings
        rows = np.flatnonzero((self.levels == level) & ~np.isnan(self.values[:, output]))
        variance = np.array([self.runs[row].variances.get(self.outputs[output], 0.0) for row in rows])
        y = self.values[rows, output]
        return LevelData(
            self.points[rows], y, variance, settings.is_noisy(level), settings.levels.ladder, level
        )

    def encode_uncertain(self, inputs: Array) -> Array:
        return (inputs - self._low) / self._width if self.uncertain_names else inputs

    def decode_uncertain(self, columns: Array) -> Array:
        return self._low + self._width * columns

    def matches(self, points: Array, rows: Mask | None = None) -> Mask:
        """Which runs (of `rows`) were at each of `points`, shape (points, runs)."""
        return cdist(points, self.points if rows is None else self.points[rows], "chebyshev") < _SAME

    def visited(self, points: Array, rows: Mask) -> Mask:
        """Whether any of the runs `rows` was at each of `points`."""
        return np.asarray(self.matches(points, rows).any(axis=1))
