"""Sampling where the model knows least, at the level that is most to blame (Ficini et al. 2021)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._engine.levels import is_positive
from mfopt._engine.models import OutputModel
from mfopt._engine.situation import Situation
from mfopt._parts.strategy import Score
from mfopt._types import Array

_SOFTENING = 0.01  # tau of Eq. 11
_STEEPNESS = 10.0  # so that a tenth more deviation is a difference that matters to the search


@dataclass(frozen=True)
class LargestUncertainty:
    """The top level's deviation (Ficini et al. 2021, Eq. 9): for an accurate surrogate, not an optimum.

    Objectives and constraints all count, each relative to its range. Feasibility does not.
    """

    def __call__(self, situation: Situation) -> Score:
        outlook = situation.outlook
        scales = output_scales(situation)

        def score(designs: Array) -> Array:
            deviation = np.hypot.reduce(outlook.predict(designs)[1] / scales, axis=1)
            return _STEEPNESS * np.log(deviation + 1e-300)

        return score


@dataclass(frozen=True, kw_only=True)
class NoiseFreeVariancePerCost:
    """The variance that a level adds to the one below, less noise and a penalty, over its cost.

    This is Eq. 10-11 of Ficini et al. (2021), with each output in units of its range.

    Attributes:
        spacing: A level is penalised if it has been run this close to the point, on the unit box.
    """

    spacing: float = 0.005

    def __post_init__(self) -> None:
        check_spacing(self.spacing)

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        levels = range(situation.top + 1)
        added = []
        for model in situation.models:
            deviations = np.concatenate([model.predict(point[None], level)[1] for level in levels])
            added.append(np.diff((deviations / value_range(model)) ** 2, prepend=0.0))
        variances = np.maximum(added, 0.0).mean(axis=0)
        if any(model.known[-1] < situation.top for model in situation.models):
            variances[-1] = np.inf
        for level in levels:
            distances = np.linalg.norm(situation.tried(level) - point, axis=1)
            if (distances < self.spacing).any():
                variances[level] -= np.sum(1 / (distances + _SOFTENING))
        return variances / situation.costs


def output_scales(situation: Situation) -> Array:
    """The range of each objective and constraint, as the model sees it over the designs run so far."""
    designs = situation.data.points[:, : situation.space.dim]
    mean, deviation = situation.outlook.predict(designs[:: 1 + len(designs) // 32])
    scales = np.ptp(mean, axis=0) + deviation.mean(axis=0)
    return np.where(scales > 0, scales, 1.0)


def value_range(model: OutputModel) -> float:
    """The widest range of any level's values."""
    return max(float(np.ptp(level.y)) for level in model.data) or float(abs(model.data[-1].y[0])) or 1.0


def check_spacing(spacing: float) -> None:
    if not is_positive(spacing):
        raise ValueError(f"spacing must be a positive, finite distance on the unit box; got {spacing!r}.")
