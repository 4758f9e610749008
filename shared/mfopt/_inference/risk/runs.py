"""Where to simulate in order to learn about a design's risk."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.dataset import Dataset
from mfopt._inference.failures import FailureModel
from mfopt._inference.risk.objective import RiskModel
from mfopt._util.types import Array, Mask

_TIE = 1.0  # deviations by which a stand-in may look worse than the design that it stands for
_STAND_INS = 24
_MOST_COMPARED = 96  # scenarios whose joint covariance is formed


class GuidingRiskModel(RiskModel):
    """A risk model that also says which scenario to simulate."""

    def point(self, design: Array) -> Array:
        return informative_point(self, design)


def informative_point(objective: RiskModel, design: Array) -> Array:
    """The scenario whose run would remove the most variance from the risks, at or near `design`."""
    data = objective.dataset
    rng = np.random.default_rng([data.campaign.settings.seed, len(data.runs), 1])
    design = _stand_in(objective, design, rng)
    points = objective.realised(design[None])[0]
    merit = _gains(objective, design, points, rng)
    if data.failed.any():
        # A failed run leaves the deviation as it was, and would draw the next run to the same place.
        merit *= (1 - FailureModel(data).chance(points, data.n_levels - 1)) ** 8
    new = _is_new(data, points)
    if new.any():
        return points[np.where(new, merit, -1.0).argmax()]
    # Every scenario of this design has been run, so the least known of other designs' points is taken.
    space = data.campaign.space
    designs = space.snap(rng.random((64, space.dim))) if space.grid is None else space.grid
    others = objective.realised(designs, rng.permutation(len(points))[:32]).reshape(-1, data.dim)
    others = rng.permutation(others[_is_new(data, others)])[:512]
    return others[objective.models[0].predict(others)[1].argmax()] if len(others) else points[0]


def _gains(objective: RiskModel, design: Array, points: Array, rng: np.random.Generator) -> Array:
    """Each scenario's correlation with the linearised risks.

    The largest deviation would be a poor guide: it lies at the far end of a tail, and the weight in its bulk.
    """
    predicted = {k: objective.models[k].predict(points) for k in {q.output for q in objective.quantities}}
    merit = np.zeros(len(points))
    for (measure, output, sign, _), share in zip(
        objective.quantities, objective.importance(design), strict=True
    ):
        mean, deviation = (objective.counted(measure, part) for part in predicted[output])
        mean = objective.dataset.signs[output] * mean
        # The pessimistic view adds the scenarios that may turn out to lie in the tail.
        weights = np.sum([measure.weights(mean + k * sign * deviation, sign < 0) for k in (0, 2)], axis=0)
        gain = 1e-3 * deviation / (deviation.max() or 1.0)
        rows = rng.permutation(np.flatnonzero(weights))[:_MOST_COMPARED]
        if len(rows) and deviation[rows].any():
            model = objective.models[output]
            total = np.hypot(deviation[rows], model.noise() + 1e-3 * deviation.max())
            removed = np.abs(model.fit.covariance(points[rows]) @ weights[rows]) / total
            gain[rows] += removed / (removed.max() or 1.0)
        merit[: len(gain)] += share * gain
    return merit


def _stand_in(objective: RiskModel, design: Array, rng: np.random.Generator) -> Array:
    """Of the designs that the model can hardly tell from `design`, the farthest from the top-level runs.

    The answer need not be a design that was run, so this costs little. Without it, a variable that seems
    not to matter is run only at its bounds, which hides its curvature.
    """
    data, space, count = objective.dataset, objective.dataset.campaign.space, objective.n_objectives
    free, runs = np.flatnonzero(space.continuous), data.points[data.levels == data.n_levels - 1, : space.dim]
    if not len(free) or not len(runs):
        return design
    designs, columns = np.tile(design, (_STAND_INS + 1, 1)), rng.choice(free, _STAND_INS)
    designs[np.arange(_STAND_INS) + 1, columns] += rng.random(_STAND_INS) * (
        rng.random(_STAND_INS) - design[columns]
    )
    designs = space.snap(designs)
    mean, deviation = objective.predict(designs)
    allowed = np.append(mean[0, :count], np.maximum(mean[0, count:], 0.0)) + _TIE * deviation[0]
    tied = np.vstack([design, designs[(mean <= allowed).all(axis=1)]])
    if data.failed.any():
        middles = np.pad(tied, ((0, 0), (0, data.dim - space.dim)), constant_values=0.5)
        chance = FailureModel(data).chance(middles, data.n_levels - 1)
        tied = tied[chance <= chance[0] + 0.05]
    return tied[cdist(tied, runs).min(axis=1).argmax()]


def _is_new(data: Dataset, points: Array) -> Mask:
    """Which points a top-level run would not merely repeat."""
    top = data.n_levels - 1
    repeatable = data.done & bool(data.campaign.settings.is_noisy(top))
    return ~data.visited(points, (data.levels == top) & ~repeatable)
