"""How the recommended designs are found under `risk=`.

A search on few scenarios proposes, and an assessment on many decides. What the assessment finds corrects the
search, until both agree. So a design is chosen by the very figures that are reported with it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from mfopt._engine.answers.fronts import VOUCHED, cautious, searched, spaced
from mfopt._inference.risk.assessment import Assessment
from mfopt._inference.risk.evidence import latest_confirmed
from mfopt._inference.risk.objective import CAUTION, RiskModel
from mfopt._inference.risk.response import Response
from mfopt._parts.situation import Situation
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array

_DOUBT = 0.02  # The search aims at this chance of breaking some limit, well within what is vouched for.
_ROUNDS = 7
_RANDOM_DESIGNS = 192
_FRONT_SCENARIOS = 1024  # So many assess each design of a front.
_USUAL_SAFETY = float(-ndtri(_DOUBT / 2))
_MOST_MOVE = 0.05  # A design that the top level has confirmed may move by this share of the box.
_SMALL_LOSS = 0.02  # Staying there may cost this share of the objective's range.

Assess = Callable[[Array], Assessment]


def chosen_designs(situation: Situation, response: Response, calibration: Array) -> list[Assessment]:
    """The best design that can be vouched for, or such a front; failing that, the likeliest design."""
    model = RiskModel(response, size=96, calibration=calibration)
    model.n_random = _RANDOM_DESIGNS
    situation = situation.with_objective(model)
    assess = partial(Assessment, response, calibration=calibration)
    if model.n_objectives > 1:
        return _leaders(model, _front(situation, model, partial(assess, size=_FRONT_SCENARIOS)))
    pool = searched(situation, _USUAL_SAFETY, 8)
    has_failed = response.own_crash_chance(pool) > 0
    (best,) = _leaders(model, _refined(model, assess, pool if has_failed.all() else pool[~has_failed]))
    confirmed = latest_confirmed(response, [one.quantity for one in best.margins]) if best.unvisited else None
    if confirmed is None:
        return [best]
    # The model's optimum has wandered from the evidence. If little is lost by staying there, that is better.
    (other,) = _leaders(model, _refined(model, assess, confirmed[None], _MOST_MOVE))
    spread = np.ptp(response.models[best.margins[0].quantity.output].data[0].y)
    is_nearly_as_good = other.margins[0].loss <= best.margins[0].loss + _SMALL_LOSS * spread
    return [other if other.feasibility >= VOUCHED and is_nearly_as_good else best]


def _leaders(model: RiskModel, assessed: list[Assessment]) -> list[Assessment]:
    """The best of those that meet their limits, as far as possible where the simulator works."""
    count = model.n_objectives
    usable = [one for one in assessed if one.crash_share <= 0.5] or assessed
    safe = [one for one in usable if _is_safe(one)] or [one for one in usable if one.chance_met >= VOUCHED]
    if not safe:
        return [max(usable, key=lambda one: (one.chance_met, -max(m.loss for m in one.margins[count:])))]
    safe = [one for one in safe if one.crash_chance <= _DOUBT] or safe
    estimates = np.array([[(e.loss, e.deviation) for e in one.estimates[:count]] for one in safe])
    leading = model.leading(estimates @ [1.0, CAUTION])
    # A design that only its smaller deviation keeps on the front would look dominated to the user.
    leading[leading] = model.leading(estimates[leading, :, 0])
    return [one for one, leads in zip(safe, leading, strict=True) if leads]


def _is_safe(assessment: Assessment) -> bool:
    limits = assessment.margins[assessment.response.n_objectives :]
    return assessment.chance_met >= 1 - 1.5 * _DOUBT and all(
        one.loss <= -0.7 * one.resolution for one in limits
    )


def _safety(assessment: Assessment) -> float:
    """The deviations by which each limit must hold, for the active ones to hold together."""
    limits = assessment.margins[assessment.response.n_objectives :]
    return float(-ndtri(_DOUBT / max(sum(one.loss > -4 * one.deviation for one in limits), 2)))


def _refined(model: RiskModel, assess: Assess, pool: Array, radius: float = np.inf) -> list[Assessment]:
    """Assessments of designs that close in on the optimum of one objective.

    Args:
        pool: The first design to assess, and then others that may prove better.
        radius: How far any column may move from the first design.
    """
    assessed, size = [assess(pool[0])], 512 if pool.shape[1] <= 10 else 128
    for turn in range(_ROUNDS - 1):
        latest, seen = assessed[-1], np.array([one.design for one in assessed])
        local = RiskModel(model.response, seen[farthest_first(seen, 3, turn)], size, model.calibration)
        # The margin grows while the steps keep landing on the wrong side.
        misses = sum(not _is_safe(one) for one in assessed[1:])
        losses = _corrected(local, latest, _safety(latest) + 0.25 * misses**2)
        others = np.vstack([latest.design, pool[~(pool[:, None] == seen).all(axis=2).any(axis=1)]])
        # A start within the limits may still lead to a worse optimum than one just beyond them.
        starts = others[sorted({0, int(local.best_rows(losses(others))[0])})]
        options = np.array(
            [local.optimum(losses, one, 15, (seen[0] - radius, seen[0] + radius)) for one in starts]
        )
        found, slack = losses(options), 0.2 * np.array([one.deviation for one in latest.margins])
        row = local.best_rows(found - slack)[0]
        if (options[row] == seen).all(axis=1).any():
            break
        assessed.append(assess(options[row]))
        gain, step = losses(latest.design[None])[0, 0] - found[row, 0], np.abs(options[row] - latest.design)
        if _is_safe(assessed[-1]) and (abs(gain) < slack[0] or step.max() < 1e-3 or turn >= 3):
            break
    return assessed


def _corrected(model: RiskModel, assessment: Assessment, safety: float) -> Callable[[Array], Array]:
    """The cautious losses of `model`, made to agree with the assessment at its design."""
    margins = assessment.margins
    found, doubt = np.array([(one.loss, one.deviation) for one in margins]).T
    (mean,), (deviation,) = model.predict(assessment.design[None])
    ratio = np.minimum(doubt / np.maximum(deviation, 1e-300), 1.0)
    factors = np.append(CAUTION, np.full(len(margins) - 1, safety))
    found[1:] += np.maximum([one.resolution for one in margins[1:]] - safety * doubt[1:], 0.0)

    def losses(designs: Array) -> Array:
        means, deviations = model.predict(designs)
        return np.asarray(found + means - mean + factors * (doubt + ratio * (deviations - deviation)))

    return losses


def _front(situation: Situation, model: RiskModel, assess: Assess) -> list[Assessment]:
    """Assessments of a front. A search that proves too bold about a limit is repeated with a margin."""
    count, safety = model.n_objectives, _USUAL_SAFETY
    designs = searched(situation, safety)
    assessed = [assess(design) for design in designs]
    unsafe = np.array([not _is_safe(one) for one in assessed])
    if not unsafe.any():
        return assessed
    needed = [
        [m.loss + max(_safety(one) * m.deviation, m.resolution) for m in one.margins] for one in assessed
    ]
    shortfall = (needed - cautious(model, *model.predict(designs), safety))[unsafe].max(axis=0).clip(0.0)
    shortfall[:count] = 0.0
    assessed = [one for one in assessed if _is_safe(one)] + list(
        map(assess, searched(situation, safety, shift=shortfall))
    )
    safe = [one for one in assessed if _is_safe(one)]
    values = np.array([[estimate.loss for estimate in one.estimates[:count]] for one in safe])
    return [safe[row] for row in spaced(model, values)] if safe else assessed
