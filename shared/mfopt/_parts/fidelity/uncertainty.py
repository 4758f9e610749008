"""The level rules of Ficini et al. (2021) and of Wackers et al. (2025)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._inference.models import OutputModel
from mfopt._parts.acquisition.uncertainty import check_spacing
from mfopt._parts.situation import Situation
from mfopt._surrogates.protocols import SupportsNestedUncertainty
from mfopt._util.pickles import public
from mfopt._util.types import Array

_SOFTENING = 0.01  # This is tau of Eq. 11 in Ficini et al.


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class NoiseFreeVariancePerCost:
    """The variance that a level adds to the one below, less noise and a penalty, over its cost.

    This is Eq. 10-11 of Ficini et al. (2021), with each output in units of its range. Where every level is
    penalised, none is: penalties over costs would drown the variances, and always pick the dearest level.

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
        penalties = np.array([self._penalty(situation.tried(level), point) for level in levels])
        return (variances - (0.0 if penalties.all() else penalties)) / situation.costs

    def _penalty(self, tried: Array, point: Array) -> float:
        distances = np.linalg.norm(tried - point, axis=1)
        return float(np.sum(1 / (distances + _SOFTENING))) if (distances < self.spacing).any() else 0.0


def value_range(model: OutputModel) -> float:
    """The widest range of any level's values."""
    return max(float(np.ptp(level.y)) for level in model.data) or float(abs(model.data[-1].y[0])) or 1.0


@public("mfopt.parts")
@dataclass(frozen=True)
class NestedUncertaintyPerCost:
    """The uncertainty that evaluations at a level and all below it remove, over their cost (Eq. 25-22).

    With a surrogate other than `StochasticRBF`, it is the most deviation that any one of these removes.
    """

    def __call__(self, situation: Situation, design: Array, point: Array) -> Array:
        shares = [_share_removed(model, point[None], situation.top) for model in situation.models]
        removed = np.average(shares, axis=0, weights=situation.objective.relevance(design))
        return removed / situation.prices(point[None])[0]


def _share_removed(model: OutputModel, points: Array, top: int) -> Array:
    if isinstance(model.fit, SupportsNestedUncertainty) and len(model.known) == top + 1:
        removed = model.fit.uncertainty_removed(points)[0] / 2
    else:
        removed = np.maximum.accumulate(np.sqrt(model.variance_removed(points)[0]))
    deviation = model.predict(points)[1][0]
    return np.minimum(removed, 1e6 * deviation) / max(deviation, 1e-300)
