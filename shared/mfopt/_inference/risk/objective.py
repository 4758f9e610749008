"""Risk through the surrogate: measures of what the models predict over scenarios of the inputs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mfopt._history.evaluation import constraint_key
from mfopt._inference.dataset import Dataset
from mfopt._inference.models import OutputModel
from mfopt._inference.objective import ObjectiveModel
from mfopt._risk.measures import RiskMeasure, Superquantile
from mfopt._risk.scenarios import PIVOTS
from mfopt._util.types import Array, Indices

_DEFAULT_LIMIT = Superquantile(0.95)  # for a constraint that `limits` does not name
_PROBES = 4  # scenarios at which a design's deviation is looked up during a search
_CHUNK = 512  # points predicted at a time, so that their kernel matrix stays in the cache
_MOST_OUTCOMES = 2**16  # designs times scenarios held at a time
_THINNEST = 0.01
_MOST_INCUMBENTS = 60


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


class RiskModel(ObjectiveModel):
    """The models span design and uncertain inputs; a design's objectives are risks over fixed scenarios.

    Args:
        in_tail: How many scenarios should decide the measure with the thinnest tail. None is for a search,
            which takes few, or interpolates between few.
        calibration: A factor on each output's deviation.
    """

    n_random = 48

    def __init__(
        self,
        dataset: Dataset,
        models: list[OutputModel],
        in_tail: int | None = None,
        calibration: Array | None = None,
    ) -> None:
        super().__init__(dataset, models)
        self.calibration = np.ones(len(models)) if calibration is None else calibration
        settings, robustness = dataset.campaign.settings, dataset.campaign.settings.robustness
        assert robustness is not None
        objectives, constraints = quantities(dataset)
        self.quantities = objectives + constraints
        self.signs = np.array([one.sign for one in objectives])
        self._perturbed = robustness.perturbed(dataset.campaign.space)
        interpolated = in_tail is None and len(robustness.names) + len(self._perturbed) in PIVOTS
        in_tail = in_tail or (24 if interpolated else 6)
        tail = min(quantity.measure.tail or 0.05 for quantity in self.quantities)
        count = 2 ** math.ceil(math.log2(in_tail / min(max(tail, _THINNEST), 0.125)))
        self.scenarios = robustness.scenario_set(count, settings.seed, interpolated=interpolated)
        self._inputs = dataset.encode_uncertain(self.scenarios.inputs)

    def realised(self, designs: Array, rows: Indices | None = None) -> Array:
        """The points that each design becomes, shape (designs, scenarios, dim). Offsets stop at the bounds.

        `rows` picks scenarios, for all designs or for each.
        """
        space = self.dataset.campaign.space
        rows = np.arange(len(self._inputs)) if rows is None else rows
        points = np.empty((len(designs), rows.shape[-1], self.dataset.dim))
        points[:, :, : designs.shape[1]] = designs[:, None]
        points[:, :, designs.shape[1] :] = self._inputs[rows]
        for (variable, column), offsets in zip(self._perturbed, self.scenarios.offsets.T, strict=True):
            numbers = variable.numbers(designs[:, column])[:, None] + offsets[rows]
            points[:, :, column] = variable.encode(np.clip(numbers, variable.low, variable.high))[..., 0]
            if space.conditions:
                unused = ~space.active(designs)[:, space.variables.index(variable)]
                points[unused, :, column] = designs[unused, column, None]
        return points

    def outcomes(self, designs: Array) -> dict[int, Array]:
        """Each measured output's predicted mean with the user's sign, shape (designs, scenarios)."""
        pivots, spread = self.scenarios.pivots, self.scenarios.spread
        points = self.realised(designs, pivots).reshape(-1, self.dataset.dim)
        found = {}
        for output in {quantity.output for quantity in self.quantities}:
            means = [
                self.models[output].fit.mean(points[k : k + _CHUNK]) for k in range(0, len(points), _CHUNK)
            ]
            mean = self.dataset.signs[output] * np.concatenate(means).reshape(len(designs), -1)
            found[output] = mean if spread is None else mean @ spread
        return found

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """The deviation is that of the scenarios which decide the measure, taken as fully correlated."""
        step = max(_MOST_OUTCOMES // len(self._inputs), 1)
        parts = [self._predict(designs[start : start + step]) for start in range(0, len(designs), step)]
        return np.vstack([mean for mean, _ in parts]), np.vstack([deviation for _, deviation in parts])

    def counted(self, measure: RiskMeasure, outcomes: Array) -> Array:
        """The outcomes that a measure is taken of: only a worst case sees the corners."""
        return outcomes[..., : self.scenarios.count] if measure.tail else outcomes

    def importance(self, design: Array) -> Array:
        """How much each quantity matters: an objective fully, a constraint while it is in doubt."""
        return super().relevance(design)

    def relevance(self, design: Array) -> Array:
        shares = np.zeros(len(self.models))
        np.maximum.at(shares, [quantity.output for quantity in self.quantities], self.importance(design))
        return shares

    @cached_property
    def incumbents(self) -> tuple[Array, Array]:
        """Any design can be returned. The latest ones stand for them, as the search keeps near the best."""
        data, space = self.dataset, self.dataset.campaign.space
        designs = data.points[~data.failed][-_MOST_INCUMBENTS * self.n_objectives :, : space.dim]
        designs = np.unique(space.snap(designs), axis=0)
        return designs, self.predict(designs)[0]

    def _predict(self, designs: Array) -> tuple[Array, Array]:
        found, means, deviations = self.outcomes(designs), [], []
        for measure, output, sign, limit in self.quantities:
            outcomes = self.counted(measure, found[output])
            means.append(sign * measure.along(outcomes, sign < 0) - limit)
            # Systematic resampling: a few scenarios, each as likely as its weight in the measure.
            total = np.abs(measure.weights(outcomes, sign < 0)).cumsum(axis=1)
            marks = total[:, -1:] * (np.arange(_PROBES) + 0.5) / _PROBES
            probes = self.realised(designs, (total[:, None] >= marks[..., None]).argmax(axis=2))
            deviation = self.models[output].predict(probes.reshape(-1, self.dataset.dim))[1]
            deviations.append(
                self.calibration[output] * deviation.reshape(len(designs), _PROBES).mean(axis=1)
            )
        return np.column_stack(means), np.column_stack(deviations)
