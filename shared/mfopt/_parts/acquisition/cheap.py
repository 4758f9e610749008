"""A cheap level's own expected improvement."""

from __future__ import annotations

import numpy as np

from mfopt._parts.acquisition.region import OpenRegion
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.types import Array


def cheap_improvement(situation: Situation, level: int) -> Score:
    """The log expected improvement of a cheap level, where the top level is likely to be feasible."""
    objective, data = situation.objective, situation.data
    count = objective.n_objectives

    def predict(designs: Array) -> tuple[Array, Array]:
        positions = [level] * count + [-1] * (len(situation.models) - count)
        found = np.array([m.predict(designs, k) for m, k in zip(situation.models, positions, strict=True)])
        return found[:, 0].T, found[:, 1].T

    # Predictions stand for the level's values: they hold no noise, and cover the runs under way.
    # Designs from an earlier space count as the nearest ones in today's.
    rows = (data.levels == level) & (data.done | data.pending)
    designs = data.points[rows]
    if not data.inside[rows].all():
        designs = situation.snap(designs)
    values = predict(designs)[0]
    front, seen = values[objective.leading(values), :count], values[:, :count]
    span = np.ptp(seen, axis=0) + 1e-6 * np.abs(seen).max(axis=0) + 1e-300
    if count == 1 and len(front):
        region = OpenRegion(front, front[0])
    else:
        region = OpenRegion(front, (front if len(front) > count else seen).max(axis=0) + 0.1 * span)

    def score(designs: Array) -> Array:
        mean, deviation = predict(designs)
        gain = region.log_expected_gain(mean[:, :count], deviation[:, :count])
        return gain + objective.log_feasibility(mean, deviation)

    return score
