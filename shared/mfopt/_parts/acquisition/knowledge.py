"""What one more noisy run would tell about where the optimum is."""

from __future__ import annotations

import numpy as np

from mfopt._parts.acquisition.gain import log_improvement
from mfopt._parts.protocols import Score
from mfopt._parts.searches.sampling import jittered
from mfopt._parts.situation import Situation
from mfopt._surrogates.protocols import SupportsCrossCovariance
from mfopt._util.types import Array

_LOOKS = 256  # The model's optimum is sought among so many designs.
_RIVALS = 48


def is_its_turn(situation: Situation) -> bool:
    """Two top-level evaluations in three, if there is one noisy objective and no constraint."""
    model, *others = situation.models
    suits = not others and isinstance(model.fit, SupportsCrossCovariance)
    return suits and situation.objective.is_noisy and len(situation.tried(situation.top)) % 3 != 1


def knowledge_gradient(situation: Situation) -> Score:
    """The log expected gain from switching, after a run, from the model's optimum to one rival of it.

    It is a lower bound of the knowledge gradient (Frazier et al. 2009), for one objective. Improvement
    piles noisy runs on the optimum, which fixes the value there; this puts them on the flanks, whose
    slopes fix its place.
    """
    space, rng, fit = situation.space, situation.rng, situation.models[0].fit
    assert isinstance(fit, SupportsCrossCovariance)

    def around(centres: Array, count: int) -> Array:
        designs = space.snap(jittered(space, centres, count, rng))
        return designs[situation.failure_chance(designs) <= 0.5]

    looks = np.vstack([situation.objective.incumbents[0], around(situation.anchors, _LOOKS)])
    leader = looks[[fit.mean(looks).argmin()]]
    rivals = np.vstack([leader, around(leader, _RIVALS)])
    moments, unit = fit.against(rivals)
    means = moments(rivals)[0]
    best = int(means.argmin())

    def score(designs: Array) -> Array:
        mean, variance, covariance = moments(designs)
        surprise = np.sqrt(variance + (fit.noise_at(designs) / unit) ** 2)
        # How far each rival's mean, and last the design's own, moves with the run's standardised surprise.
        moves = np.vstack([covariance, variance]) / surprise
        gaps = np.vstack([np.tile(means[:, None], len(designs)), mean]) - means[best]
        return log_improvement(0.0, np.abs(gaps), np.abs(moves - moves[best])).max(axis=0) + np.log(unit)

    return score
