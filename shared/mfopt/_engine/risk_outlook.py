"""Risk through the surrogate: measures of what the models predict over scenarios of the inputs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfopt._engine.dataset import Dataset
from mfopt._engine.history import constraint_key
from mfopt._engine.models import OutputModel
from mfopt._engine.outlook import Outlook
from mfopt._risk.measures import RiskMeasure, Superquantile
from mfopt._types import Array

_DEFAULT_LIMIT = Superquantile(0.95)  # for a constraint that `limits` does not name
_PROBES = 6  # scenarios at which a design's deviation is looked up during a search
_CHUNK = 4096  # points predicted at a time, to bound memory
_MOST_REACHED = 60


class Quantity(NamedTuple):
    """An objective or a constraint: `sign * measure(output) - limit`, with the output in the user's sign."""

    measure: RiskMeasure
    output: int
    sign: float = 1.0
    limit: float = 0.0


def quantities(dataset: Dataset) -> tuple[list[Quantity], list[Quantity]]:
    """The objectives and the constraints."""
    robustness = dataset.campaign.settings.robustness
    assert robustness is not None
    objectives = [Quantity(m, k, dataset.signs[k]) for m, k in robustness.objectives(dataset.n_values)]
    robustness.check_limits(dataset.constraints)
    constraints = []
    for limit in robustness.limits:
        name = constraint_key(limit.output) if isinstance(limit.output, str) else str(limit.output)
        constraints.append(Quantity(limit.measure, dataset.outputs.index(name), limit=limit.limit))
    limited = {constraint.output for constraint in constraints}
    others = [k for k in range(dataset.n_values, len(dataset.outputs)) if k not in limited]
    return objectives, constraints + [Quantity(_DEFAULT_LIMIT, k) for k in others]


def constraint_names(dataset: Dataset, constraints: list[Quantity]) -> list[str]:
    outputs = [f"objective {k}" for k in range(dataset.n_values)] + dataset.constraints
    return [f"{measure} of {outputs[output]} <= {limit:g}" for measure, output, _, limit in constraints]


class RiskOutlook(Outlook):
    """The models span design and uncertain inputs; a design's objectives are risks over fixed scenarios.

    Args:
        detail: A factor on the number of scenarios.
    """

    n_random = 96

    def __init__(self, dataset: Dataset, models: list[OutputModel], detail: int = 1) -> None:
        super().__init__(dataset, models)
        settings, space = dataset.campaign.settings, dataset.campaign.space
        assert settings.robustness is not None
        objectives, constraints = quantities(dataset)
        self.quantities = objectives + constraints
        self.signs = np.array([objective.sign for objective in objectives])
        tail = max(min(quantity.measure.tail for quantity in self.quantities), 0.01)
        count = detail * 2 ** math.ceil(math.log2(min(max(6 / tail, 32), 512)))
        inputs, self._offsets = settings.robustness.scenarios(count, settings.seed)
        self._inputs = dataset.encode_uncertain(inputs)
        self._perturbed = settings.robustness.perturbed(space)

    def realised(self, designs: Array) -> Array:
        """The points that each design becomes, shape (designs, scenarios, dim). Offsets stop at the bounds."""
        points = np.empty((len(designs), len(self._inputs), self.dataset.dim))
        points[:, :, : designs.shape[1]] = designs[:, None]
        points[:, :, designs.shape[1] :] = self._inputs
        for (variable, column), offsets in zip(self._perturbed, self._offsets.T, strict=True):
            numbers = variable.numbers(designs[:, column])[:, None] + offsets
            points[:, :, column] = variable.encode(np.clip(numbers, variable.low, variable.high))[..., 0]
        return points

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """The deviation is that of the scenarios which decide the measure, taken as fully correlated."""
        step = max(_CHUNK // len(self._inputs), 1)
        parts = [self._predict(designs[start : start + step]) for start in range(0, len(designs), step)]
        return np.vstack([mean for mean, _ in parts]), np.vstack([deviation for _, deviation in parts])

    def outcomes(self, points: Array, output: int) -> Array:
        """An output's predicted mean with the user's sign, in the shape of `points` without its last axis."""
        mean = self.models[output].fit.mean(points.reshape(-1, points.shape[-1]))
        return self.dataset.signs[output] * mean.reshape(points.shape[:-1])

    def deviations(self, design: Array) -> Array:
        """Each quantity's deviation at one design, from joint draws of the model over the scenarios."""
        points = self.realised(design[None])[0]
        normal = np.random.default_rng(self.dataset.campaign.settings.seed).normal(size=(256, len(points)))
        found = []
        for measure, output, sign, _ in self.quantities:
            variances, axes = np.linalg.eigh(self.models[output].fit.covariance(points))
            draws = self.outcomes(points, output) + normal * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
            # The root mean square about the estimate, so that the bias of a risk of the mean counts too.
            estimate = measure.along(self.outcomes(points, output), sign < 0)
            found.append(np.sqrt(np.mean((measure.along(draws, sign < 0) - estimate) ** 2)))
        return np.array(found)

    def point(self, design: Array) -> Array:
        """The scenario with the largest deviation among those that may decide a measure."""
        points = self.realised(design[None])[0]
        merit = np.zeros(len(points))
        for (measure, output, sign, _), share in zip(self.quantities, super().relevance(design), strict=True):
            mean, deviation = self.models[output].predict(points)
            mean = self.dataset.signs[output] * mean
            weights = sum(np.abs(measure.weights(mean + k * sign * deviation, sign < 0)) for k in (0, 2))
            gain = np.sqrt(weights) * deviation
            merit += share * gain / (gain.max() or 1.0)
        return points[merit.argmax()]

    def relevance(self, design: Array) -> Array:
        shares = np.zeros(len(self.models))
        np.maximum.at(shares, [quantity.output for quantity in self.quantities], super().relevance(design))
        return shares

    @cached_property
    def reached(self) -> tuple[Array, Array]:
        """Any design can be returned. The latest ones stand for them, as the search keeps near the best."""
        data, space = self.dataset, self.dataset.campaign.space
        designs = data.points[~data.failed][-_MOST_REACHED * self.n_objectives :, : space.dim]
        designs = np.unique(space.snap(designs), axis=0)
        return designs, self.predict(designs)[0]

    def _predict(self, designs: Array) -> tuple[Array, Array]:
        points = self.realised(designs)
        outcomes = {output: self.outcomes(points, output) for output in {q.output for q in self.quantities}}
        means, deviations = [], []
        for measure, output, sign, limit in self.quantities:
            means.append(sign * measure.along(outcomes[output], sign < 0) - limit)
            # Systematic resampling: a few scenarios, each as likely as its weight in the measure.
            total = np.abs(measure.weights(outcomes[output], sign < 0)).cumsum(axis=1)
            marks = total[:, -1:] * (np.arange(_PROBES) + 0.5) / _PROBES
            probes = np.take_along_axis(points, (total[:, None] < marks[..., None]).sum(axis=2)[..., None], 1)
            deviation = self.models[output].predict(probes.reshape(-1, points.shape[-1]))[1]
            deviations.append(deviation.reshape(len(designs), _PROBES).mean(axis=1))
        return np.column_stack(means), np.column_stack(deviations)
