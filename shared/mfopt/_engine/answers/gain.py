"""How much better than the best design at hand the true optimum is expected to be."""

from __future__ import annotations

import moocore
import numpy as np

from mfopt._engine.answers.fronts import searched
from mfopt._engine.guards import guarded
from mfopt._engine.search import outside
from mfopt._parts.acquisition.region import OpenRegion, reference_point
from mfopt._parts.searches.gradient import GradientSearch
from mfopt._parts.situation import Situation
from mfopt._parts.trust.region import TrustRegion
from mfopt._util.types import Array

_HOPE = 0.8  # Of a normal error, the expected size is this many deviations.


def gain_with_region(situation: Situation) -> float:
    """What the trust region has left, plus the largest improvement outside it.

    Where noise hides the region, the improvement covers that too.
    """
    region = TrustRegion(situation)
    if region.is_hidden_by_noise:
        return largest_improvement(situation)
    near = region.model.gain_in_own_units(region.optimum, region.left * region.units[0])
    return near + largest_improvement(situation, away_from=region.optimum)


def largest_improvement(situation: Situation, away_from: Array | None = None) -> float:
    """The expected improvement of the most promising design, for one objective."""
    objective, region = situation.objective, OpenRegion.of(situation)

    def improvement(designs: Array) -> Array:
        mean, deviation = objective.predict(designs)
        gain = region.log_expected_gain(mean[:, :1], deviation[:, :1])
        return gain + objective.log_feasibility(mean, deviation)

    score = guarded(
        situation, improvement if away_from is None else outside(situation, improvement, away_from)
    )
    return float(np.exp(score(GradientSearch()(situation, score)[None])[0]))


def share_of_front(situation: Situation, front: Array) -> float:
    """What a hopeful model's front would add to the hypervolume of `front`, as a share of that."""
    objective, reference = situation.objective, reference_point(situation)
    count = objective.n_objectives
    designs = situation.space.snap(situation.rng.random((objective.n_random, situation.space.dim)))
    mean, deviation = objective.predict(np.vstack([searched(situation, 0.0), designs]))
    hoped = (mean - _HOPE * deviation)[np.exp(objective.log_feasibility(mean, deviation)) > 0.5, :count]
    own, whole = (
        moocore.hypervolume(points, reference) if len(points) else 0.0
        for points in (front, np.vstack([front, hoped]))
    )
    return float(whole / own - 1) if own else np.inf
