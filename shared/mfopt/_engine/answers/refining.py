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
from mfopt._inference.risk.objective import CAUTION, RiskModel
from mfopt._inference.risk.response import Response
from mfopt._parts.situation import Situation
from mfopt._util.spacing import farthest_first
from mfopt._util.types import Array

_DOUBT = 0.02  # the chance of breaking some limit that the search aims at, well within what is vouched for
_ROUNDS = 7
_RANDOM_DESIGNS = 192
_FINE, _COARSE = 4096, 1024  # scenarios that assess one design, and each design of a front


def chosen_designs(situation: Situation, response: Response, calibration: Array) -> list[Assessment]:
    """The best design that can be vouched for, or such a front; failing that, the likeliest design."""
    model = RiskModel(response, size=96, calibration=calibration)
    model.n_random = _RANDOM_DESIGNS
    situation = situation.with_objective(model)
    if model.n_objectives == 1:
        assessed = _refined(
            situation, model, partial(Assessment, response, calibration=calibration, size=_FINE)
        )
    else:
        assessed = _front(
            situation, model, partial(Assessment, response, calibration=calibration, size=_COARSE)
        )
    usable = [one for one in assessed if response.design_crash_chance(one.design[None])[0] <= 0.5] or assessed
    safe = [one for one in usable if _is_safe(one)] or [one for one in usable if one.chance_met >= VOUCHED]
    if not safe:
        return [
            max(
                usable,
                key=lambda one: (one.chance_met, -sum(m.loss for m in one.margins[model.n_objectives :])),
            )
        ]
    safe = [one for one in safe if one.crash_chance <= 1 - VOUCHED] or safe
    if model.n_objectives == 1:
        safe = [one for one in safe if one.feasibility >= VOUCHED] or safe
    estimates = np.array(
        [[(e.loss, e.deviation) for e in one.estimates[: model.n_objectives]] for one in safe]
    )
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


def _refined(
    situation: Situation, model: RiskModel, assess: Callable[[Array], Assessment]
) -> list[Assessment]:
    """Assessments of designs that close in on the optimum of one objective."""
    pool = searched(situation, -ndtri(_DOUBT / 2), 8)
    assessed, size = [assess(pool[0])], 512 if situation.space.dim <= 10 else 128
    for turn in range(_ROUNDS - 1):
        latest, seen = assessed[-1], np.array([one.design for one in assessed])
        foci = seen[farthest_first(seen, 3, len(seen) - 1)]
        local = RiskModel(model.response, foci, size, model.calibration)
        # The margin grows while the steps keep landing on the wrong side.
        misses = sum(not _is_safe(one) for one in assessed[1:])
        losses = _corrected(local, latest, _safety(latest) + 0.25 * misses**2)
        pool = pool[~(pool[:, None] == seen).all(axis=2).any(axis=1)]
        start = np.vstack([latest.design, pool])
        start = start[local.best_rows(losses(start))[0]]
        # A start within the limits may still lead to a worse optimum than one just beyond them.
        starts = [latest.design] if (start == latest.design).all() else [latest.design, start]
        options = np.array([local.optimum(losses, one, 15) for one in starts])
        design = options[_best(local, losses(options), latest)]
        if (design == seen).all(axis=1).any():
            break
        assessed.append(assess(design))
        gain = latest.margins[0].loss - losses(design[None])[0, 0] + CAUTION * latest.margins[0].deviation
        settled = abs(gain) < 0.2 * latest.margins[0].deviation or np.abs(design - latest.design).max() < 1e-3
        if _is_safe(assessed[-1]) and (settled or turn >= 3):
            break
    return assessed


def _best(model: RiskModel, losses: Array, assessment: Assessment) -> int:
    """The best row, where an excess that is small beside the doubt does not count."""
    slack = [0.0, *(0.2 * one.deviation for one in assessment.margins[1:])]
    return int(model.best_rows(losses - slack)[0])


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


def _front(situation: Situation, model: RiskModel, assess: Callable[[Array], Assessment]) -> list[Assessment]:
    """Assessments of a front. A search that proves too bold about a limit is repeated with a margin."""
    count, safety = model.n_objectives, -ndtri(_DOUBT / 2)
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
