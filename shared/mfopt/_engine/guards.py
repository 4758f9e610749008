"""What keeps any strategy away from evaluations that would repeat, fail, or cost too much."""

from __future__ import annotations

import numpy as np

from mfopt._inference.failures import LIKELY_TO_FAIL
from mfopt._inference.knowledge.formulas import ruled_out
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.types import Array, Mask

# However cheap a level is, the top level gets its turn, and the run comes to an end.
_LONGEST_CHEAP_STREAK = 200
_MOST_CHEAP_RUNS = 2000
_FORBIDDEN = -1e30
_WEIGHT_WITHOUT_BUDGET = 0.5  # Without a budget, a design's cost counts as it does halfway through one.


def guarded(situation: Situation, score: Score) -> Score:
    """The acquisition, kept away from designs that would be repeats, fail, or cost too much."""

    def kept_away(designs: Array) -> Array:
        scores = np.maximum(np.nan_to_num(score(designs), nan=_FORBIDDEN), _FORBIDDEN / 10)
        if situation.failures.is_local(situation.top):
            scores = _wary_of_failure(scores, situation.failure_chance(designs))
        if situation.pricing.model.varies:
            scores -= _cost_penalty(situation, designs)
        return np.where(useful(situation, designs), scores, _FORBIDDEN) if situation.direct else scores

    return kept_away


def _cost_penalty(situation: Situation, designs: Array) -> Array:
    """The log cost, which turns a score into value for money.

    It fades as the budget is spent, since in the end the best design counts, whatever it costs to simulate
    (the cost cooling of Lee et al. 2020). A design that the budget cannot pay for is walled off.
    """
    ledger = situation.ledger
    points = situation.data.with_middle_inputs(designs)
    weight = _WEIGHT_WITHOUT_BUDGET if ledger.budget is None else ledger.left / ledger.budget
    penalty = weight * np.log(situation.pricing.model.factors(points, situation.top))
    return (
        penalty if situation.direct else np.where(situation.affordable(points)[:, -1], penalty, -_FORBIDDEN)
    )


def _wary_of_failure(scores: Array, chance: Array) -> Array:
    """Scores weighted by the chance of success, and below all others where failure is likely.

    Improvement looks large where no evaluation has given a value. Once the search has converged it is
    larger there by any factor, so no finite penalty would hold.
    """
    return np.where(
        chance > LIKELY_TO_FAIL, _FORBIDDEN * (1 + chance) / 4, scores + np.log1p(-0.999 * chance)
    )


def useful(situation: Situation, points: Array, level: int | None = None) -> Mask:
    """Which points could still be brought to the top level, and tell something new there.

    One that a formula rules out may still tell a cheap `level` its slopes.
    """
    is_useful = ~situation.repeats(points, situation.top)
    if level in (None, situation.top):
        is_useful &= ~ruled_out(situation.data, points)
    data, staged = situation.data, situation.settings.levels.staged
    if situation.ledger.budget is not None and (staged or situation.pricing.model.varies):
        is_useful &= situation.affordable(points)[:, -1]
    if staged:
        is_useful &= ~data.visited(points, ~data.done)
    return is_useful


def open_levels(situation: Situation, point: Array) -> Mask:
    """The levels that may run `point`. The top level always may."""
    paid = np.array([run.level for run in situation.campaign.evaluations if not run.imported], dtype=int)
    cheap = paid < situation.top
    streak = len(cheap) if cheap.all() else int(cheap[::-1].argmin())
    allowed = situation.affordable(point[None])[0]
    allowed &= streak < _LONGEST_CHEAP_STREAK and cheap.sum() < _MOST_CHEAP_RUNS
    for level in np.flatnonzero(allowed[:-1]).tolist():
        fails_here = situation.failures.chance(point[None], level)[0] > 0.5
        allowed[level] = not (fails_here or situation.repeats(point[None], level)[0])
    allowed[-1] = True
    return allowed
