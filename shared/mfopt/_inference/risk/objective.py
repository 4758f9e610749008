"""Risk through the surrogate: measures of what the models predict over scenarios of the inputs."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.objective import ObjectiveModel
from mfopt._inference.risk.quantities import Quantity, resampled
from mfopt._inference.risk.response import Aim, Response
from mfopt._risk.measures import Mean, smoothed
from mfopt._risk.scenarios import Scenarios
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array

CAUTION = 0.5  # So many deviations are added to an objective, so that a guess does not beat a known design.
_PROBES = 4  # A design's deviation is looked up in so many scenarios.
_MOST_OUTCOMES = 2**16  # This bounds the designs times the scenarios that are held at a time.
_MOST_INCUMBENTS = 60
_SAME_TAIL = 0.15  # Designs that differ by less in every column are taken to fail in the same way.
_THIN = 0.02
_CONSTANT = 1e-3  # An output ignores the inputs if they move it by less than this share of its range.
_SAME_DESIGN = 0.02


class View(NamedTuple):
    """How a search sees one quantity.

    Attributes:
        quantity: Smooth, and in the outcome's units.
        probes: A few of the scenarios that decide it.
    """

    quantity: Quantity
    aim: Aim
    scenarios: Scenarios
    probes: Array


class RiskModel(ObjectiveModel):
    """A design's objectives and limits, over few enough scenarios for a search.

    The scenarios are aimed at the tails of a few designs, the *foci*, and are accurate near those.

    Args:
        foci: By default, the best designs that have been run.
        size: The number of scenarios for a tail.
        calibration: A factor on each output's deviation.
    """

    n_random, n_steps, finds_limits = 48, 3, True

    def __init__(
        self, response: Response, foci: Array | None = None, size: int = 64, calibration: Array | None = None
    ) -> None:
        super().__init__(response.dataset, response.models)
        self.response, self.quantities = response, response.quantities
        self.signs = np.array([one.direction for one in self.quantities[: response.n_objectives]])
        self.calibration = np.ones(len(self.models)) if calibration is None else calibration
        self._foci, self._size = foci, size

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """The deviation is that of the scenarios which decide the measure, taken as fully correlated.

        A probability of failure is given by its equivalent in the outcome's units.
        """
        return self._predicted(self.views, designs)

    def estimates(self, designs: Array) -> tuple[Array, Array]:
        """`predict` in the units that the user asked for."""
        mean, deviation = self.predict(designs)
        for k, (quantity, view) in enumerate(zip(self.quantities, self.views, strict=True)):
            if quantity.threshold is not None:
                outcomes = self.response.outcomes(quantity.output, designs, view.scenarios.values)
                shifts = np.multiply.outer([-1, 0, 1], deviation[:, [k]])
                low, mean[:, k], high = quantity.loss(outcomes + shifts, view.scenarios.probabilities)
                deviation[:, k] = np.abs(high - low) / 2
        return mean, deviation

    def as_modelled(self, objectives: Array) -> Array:
        """A probability has no fixed equivalent, so the worst one that has been seen stands in for it."""
        plain = [one.threshold is None for one in self.quantities[: self.n_objectives]]
        return np.where(
            plain, self.signs * objectives, self.incumbents[1][:, : self.n_objectives].max(axis=0)
        )

    @cached_property
    def views(self) -> list[View]:
        return self._surveyed[0] if self._foci is None else self._views(self._foci)

    @cached_property
    def incumbents(self) -> tuple[Array, Array]:
        """Any design can be returned. The latest ones stand for them, with the optimum on the limits."""
        _, designs, mean, _ = self._surveyed
        if self.n_objectives == 1 and len(self.quantities) > 1:
            designs = np.vstack([designs, self.answer])
            mean = np.vstack([mean, self.predict(self.answer[None])[0]])
        return designs, mean

    @cached_property
    def answer(self) -> Array:
        """The design that is likely to be recommended; of a front, one after the other."""
        _, designs, mean, deviation = self._surveyed
        leaders = designs[self.best_rows(mean + CAUTION * deviation)]
        if self.n_objectives > 1:
            return np.asarray(leaders[len(self.dataset.runs) // 8 % len(leaders)])

        def cautious(designs: Array) -> Array:
            mean, deviation = self.predict(designs)
            return mean + CAUTION * deviation

        return self.optimum(cautious, leaders[0], 8)

    @property
    def is_noisy(self) -> bool:
        """No evaluation measures a risk, with or without noise."""
        return False

    @property
    def crashes_locally(self) -> bool:
        return self.response.crashes.is_local

    def crash_chance(self, designs: Array) -> Array:
        return self.response.design_crash_chance(designs)

    @cached_property
    def _surveyed(self) -> tuple[list[View], Array, Array, Array]:
        """Views that are aimed at the best of the latest designs; those designs, and their predictions."""
        data, space = self.dataset, self.response.space
        rows = np.flatnonzero(data.eligible if data.eligible.any() else ~data.failed)
        latest = space.snap(data.points[rows[-_MOST_INCUMBENTS * self.n_objectives :], : space.dim])
        # The runs gather at the answer, where the latest of each small cell stands for the others.
        cells = np.where(space.continuous, (latest / _SAME_DESIGN).round(), latest)[::-1]
        designs = latest[::-1][np.unique(cells, axis=0, return_index=True)[1]]
        chance = self.response.design_crash_chance(designs)
        designs = designs[chance <= max(chance.min(), 0.5)]
        if self._foci is not None:
            return self.views, designs, *self.predict(designs)
        first = latest[-12:][[cdist(latest[-12:], latest[-12:]).sum(axis=1).argmin()]]
        views = self._views(first)
        mean, deviation = self._predicted(views, designs)
        leaders = designs[self.best_rows(mean + CAUTION * deviation)]
        leaders = leaders[farthest_first(leaders, 3, len(leaders) // 2)]
        aimed = any(view.aim.components for view in views) or any(
            q.threshold is not None for q in self.quantities
        )
        if aimed and np.abs(leaders - first).max() > _SAME_TAIL:
            views = self._views(np.vstack([leaders, first]))
            mean, deviation = self._predicted(views, designs)
        return views, designs, mean, deviation

    def _views(self, foci: Array) -> list[View]:
        response, views = self.response, []
        for index in range(len(self.quantities)):
            aim = response.aim(index, foci)
            # A thin tail is all in one place, where few scenarios find it.
            size = self._size // 2 if 0 < aim.quantity.measure.tail < _THIN else self._size
            quantity, scenarios = aim.quantity, response.scenarios(aim, size)
            if not scenarios.exact:
                quantity = quantity._replace(measure=smoothed(quantity.measure))
            outcomes = response.outcomes(quantity.output, foci, scenarios.values)
            spread = np.ptp(self.models[quantity.output].data[0].y)
            is_constant = np.ptp(outcomes, axis=1).max() < _CONSTANT * spread
            if is_constant and self._foci is None and quantity.measure == Mean():
                # An output that ignores the inputs, as a weight does, needs next to no scenarios.
                scenarios = response.scenario_space.even(4, response.seed)
                outcomes = response.outcomes(quantity.output, foci, scenarios.values)
            influence = np.abs(quantity.influence(outcomes, scenarios.probabilities)).sum(axis=0)
            rows = resampled(influence + 1e-9 * scenarios.probabilities, _PROBES)
            views.append(View(quantity, aim, scenarios, scenarios.values[rows]))
        return views

    def _predicted(self, views: list[View], designs: Array) -> tuple[Array, Array]:
        response = self.response
        means, deviations = np.empty((2, len(designs), len(views)))
        for k, (quantity, _, scenarios, probes) in enumerate(views):
            step = max(_MOST_OUTCOMES // len(scenarios.values), 1)
            for part in (slice(start, start + step) for start in range(0, len(designs), step)):
                outcomes = response.outcomes(quantity.output, designs[part], scenarios.values)
                means[part, k] = quantity.loss(outcomes, scenarios.probabilities)
            points = response.realised(designs, probes).reshape(-1, self.dataset.dim)
            deviation = self.models[quantity.output].predict(points)[1].reshape(len(designs), -1)
            deviations[:, k] = self.calibration[quantity.output] * deviation.mean(axis=1)
        return means, deviations
