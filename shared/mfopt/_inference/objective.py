"""What the models say of designs: the objectives and constraints that the user asked for."""

from __future__ import annotations

from functools import cached_property

import moocore
import numpy as np
from scipy.special import log_ndtr

from mfopt._inference.dataset import Dataset
from mfopt._inference.failures import FailureModel
from mfopt._inference.models import OutputModel
from mfopt._inference.optimum import Box, Losses, clear_of, differenced, local_optimum, slopes
from mfopt._util.types import Array, Indices, Mask

_TOLERATED_CRASHES = 0.01


class ObjectiveModel:
    """The plain case, where a design is simulated as it is. Objectives come first, and are minimised.

    Attributes:
        signs: What turns each objective back into the user's direction.
        n_random: How many random designs a search can afford to look at.
        n_steps: How many steps uphill it can afford from the best of them.
        finds_limits: Whether `incumbents` holds the optimum on the limits, which a search then need not find.
    """

    n_random, n_steps, finds_limits = 512, 10, False

    def __init__(self, dataset: Dataset, models: list[OutputModel]) -> None:
        self.dataset, self.models = dataset, models
        self.signs = dataset.signs[: dataset.n_values]

    @property
    def n_objectives(self) -> int:
        return len(self.signs)

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """Means and deviations at the top level, each of shape (n, objectives + constraints)."""
        found = np.array([model.predict(designs) for model in self.models])
        return found[:, 0].T, found[:, 1].T

    def optimum(self, losses: Losses, start: Array, steps: int, within: Box | None = None) -> Array:
        """The local optimum of one loss within the limits that follow it, clear of crashes."""
        space = self.dataset.campaign.space
        linearised, units = differenced(space, losses), slopes(space, losses, start)
        if self.crashes_locally:
            linearised, units = clear_of(space, self.crash_chance, _TOLERATED_CRASHES, linearised, units)
        return local_optimum(
            space, linearised, start, units, within=within, steps=steps, tolerance=1e-4 / steps
        )

    @property
    def is_noisy(self) -> bool:
        """Whether top-level evaluations measure some objective with noise."""
        return any(model.noise() for model in self.models[: self.n_objectives])

    @property
    def crashes_locally(self) -> bool:
        return self.failures.is_local(self.dataset.n_levels - 1)

    def crash_chance(self, designs: Array) -> Array:
        """The chance that the top level fails for which each design itself is to blame."""
        return self.failures.chance(designs, self.dataset.n_levels - 1)

    @property
    def failures(self) -> FailureModel:
        return FailureModel.of(self.dataset)

    def as_modelled(self, objectives: Array) -> Array:
        """Objectives in the user's units and directions, as `predict` would give them."""
        pairs = zip(self.models, self.signs * objectives, strict=False)
        return np.array([model.warp(value, -1) for model, value in pairs])

    def point(self, design: Array) -> Array:
        """The point to simulate in order to learn about `design`."""
        return design

    def relevance(self, design: Array) -> Array:
        """How much each model matters at a design: an objective fully, a constraint while it is in doubt."""
        mean, deviation = self.predict(design[None])
        met = np.exp(self._log_met(mean, deviation)[0])
        # An output that is known has nothing to be learned.
        weights = np.where(deviation[0] > 0, 1.0, 1e-9)
        return np.append(np.ones(self.n_objectives), 4 * met * (1 - met)) * weights

    @cached_property
    def incumbents(self) -> tuple[Array, Array]:
        """The designs that could be returned now, and what their outputs are believed to be."""
        data = self.dataset
        rows = (data.levels == data.n_levels - 1) & data.eligible
        designs, values = data.points[rows], data.values[rows].copy()
        if not rows.any() and data.campaign.space.fixed:
            # Under a new condition, the earlier designs stand for what could be had there, by the model.
            designs = data.campaign.space.snap(data.points[data.done & (data.levels == data.n_levels - 1)])
            values = np.full((len(designs), len(self.models)), np.nan)
        for column, model in zip(values.T, self.models, strict=True):
            column[:] = model.warp(column, -1)
            doubtful = np.isnan(column) | ~model.is_exact(column)
            if doubtful.any():
                column[doubtful] = model.fit.mean(designs[doubtful])
        return designs, values

    @cached_property
    def front(self) -> Array:
        """The objectives of the feasible, non-dominated designs of `incumbents`, shape (k, objectives)."""
        values = self.incumbents[1]
        return values[self.leading(values), : self.n_objectives]

    def leading(self, values: Array) -> Mask:
        """Which rows are feasible and not dominated by another feasible row."""
        chosen = np.asarray((values[:, self.n_objectives :] <= 0).all(axis=1))
        objectives = values[chosen, : self.n_objectives]
        if self.n_objectives > 1 and len(objectives):
            chosen[chosen] = moocore.is_nondominated(objectives)
        elif len(objectives):
            chosen[chosen] = np.arange(len(objectives)) == objectives.argmin()
        return chosen

    def best_rows(self, values: Array) -> Indices:
        """The rows that are `leading`; without any, the one nearest to being feasible."""
        rows = np.flatnonzero(self.leading(values))
        return rows if len(rows) else np.array([self.violation(values).argmin()])

    def violation(self, values: Array) -> Array:
        """The worst constraint of each row, in units of its spread; below 0 where all are met."""
        constraints = values[:, self.n_objectives :]
        spread = np.ptp(constraints, axis=0)
        return (constraints / np.where(spread > 0, spread, 1.0)).max(axis=1, initial=-np.inf)

    def log_feasibility(self, mean: Array, deviation: Array) -> Array:
        """The log probability that all constraints are met, from the results of `predict`."""
        return self._log_met(mean, deviation).sum(axis=1)

    def _log_met(self, mean: Array, deviation: Array) -> Array:
        mean, deviation = mean[:, self.n_objectives :], deviation[:, self.n_objectives :]
        return log_ndtr(-mean / np.maximum(deviation, 1e-6 * np.abs(mean) + 1e-300))
