"""Acquisitions that score a design by how far it may advance the front, of one objective or several."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mfopt._parts.acquisition import knowledge
from mfopt._parts.acquisition.gain import log_noise_discount
from mfopt._parts.acquisition.region import OpenRegion
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.checks import brief
from mfopt._util.pickles import part_of_recipe, public
from mfopt._util.types import Array


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class ExpectedImprovement:
    """Log expected improvement, times the probability of feasibility.

    With several objectives it is the exact expected hypervolume improvement of independent outputs.

    Attributes:
        knowledge_gradient: With one noisy objective and no constraints, choose two top-level evaluations in
            three by the knowledge gradient instead. It needs a surrogate that gives covariances.
        refine: Converge by a trust region and greedy steps, and use this score only to look elsewhere. With
            False, it chooses every design after the start design.
    """

    knowledge_gradient: bool = True
    refine: bool = True
    accepts_warp: ClassVar[bool] = True

    def __call__(self, situation: Situation) -> Score:
        if self.knowledge_gradient and knowledge.is_its_turn(situation):
            return knowledge.knowledge_gradient(situation)
        return augmented_improvement(situation)

    def at_top(self, situation: Situation) -> Score | None:
        """A subclass may give a score by which to choose again, once the level rule wants the top level."""
        return None


def augmented_improvement(situation: Situation, believed: float = 1.0) -> Score:
    """Expected improvement, less where one more noisy value would add little (Huang et al. 2006).

    `believed` is the share of the objectives' deviations that it counts on.
    """
    objective, region = situation.objective, OpenRegion.of(situation)
    count, noisy = objective.n_objectives, objective.is_noisy

    def score(designs: Array) -> Array:
        mean, deviation = objective.predict(designs)
        gain = region.log_expected_gain(mean[:, :count], believed * deviation[:, :count])
        if noisy:
            noise = np.column_stack([model.fit.noise_at(designs) for model in situation.models[:count]])
            gain += log_noise_discount(deviation[:, :count], noise).max(axis=1)
        return gain + objective.log_feasibility(mean, deviation) if mean.shape[1] > count else gain

    return score


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class LowerBoundImprovement:
    """Log hypervolume improvement of `mean - kappa * deviation` (Korondi et al. 2020, Eq. 27-29)."""

    kappa: float = 2.0

    def __post_init__(self) -> None:
        if not self.kappa >= 0:
            raise ValueError(f"kappa must be a number of deviations, 0 or more; got {brief(self.kappa)}.")

    def __call__(self, situation: Situation) -> Score:
        objective, region = situation.objective, OpenRegion.of(situation)
        count = objective.n_objectives

        def score(designs: Array) -> Array:
            mean, deviation = objective.predict(designs)
            bound = (mean - self.kappa * deviation)[:, :count]
            # A trace of blur gives dominated bounds a slope towards the front.
            gain = region.log_expected_gain(bound, np.broadcast_to(1e-4 * region.extent, bound.shape))
            return gain + objective.log_feasibility(mean, deviation)

        return score


class _ByObjectives:
    """Algorithm 2 of Korondi et al. (2020) for one objective, and their Algorithm 3 for several."""

    def __call__(self, situation: Situation) -> Score:
        several = situation.objective.n_objectives > 1
        return (LowerBoundImprovement(kappa=2.0) if several else augmented_improvement)(situation)

    def __reduce__(self) -> tuple[Any, ...]:
        return part_of_recipe("korondi2020", "acquisition")


BY_OBJECTIVES = _ByObjectives()
