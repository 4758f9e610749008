"""Using the cheapest level up before the top one is paid for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mfopt._inference.failures import LIKELY_TO_FAIL
from mfopt._parts.acquisition.cheap import cheap_improvement
from mfopt._parts.protocols import Required
from mfopt._parts.searches.gradient import GradientSearch
from mfopt._parts.situation import Situation
from mfopt._surrogates.data import spread
from mfopt._util.types import Array

_USED_UP = 1e-3  # The level is used up when its expected improvement is this share of its spread.
# These three are in top-level evaluations.
_MOST_FOR_EACH_VARIABLE = 0.9
_BETWEEN_CHECKS = 2.8
_LEAST_PRICE = 0.015  # Even a free evaluation takes time to choose, and slows the model.
_LARGEST_SHARE = 0.4  # of the budget


def cheap_descent(situation: Situation) -> Iterator[Required]:
    """Optimise the cheapest level by its own model.

    A long descent is checked now and then by its best design at the top level. So a study that is stopped
    early has a good answer, and a misleading level is given up at the first check that is no better.
    """
    if len(situation.data.outputs) > 1:
        # Checks would land just beyond a constraint, or give a front a single point.
        return
    spending = _spending(situation)
    if spending is None or not len(ranked := situation.ranked(0)):
        return
    total, unchecked = spending
    budget = (situation.ledger.budget or np.inf) / situation.costs[-1]
    most = min(_MOST_FOR_EACH_VARIABLE * (len(situation.space.variables) + 1), _LARGEST_SHARE * budget)
    if unchecked < _BETWEEN_CHECKS and total < most and (design := _promising(situation)) is not None:
        yield Required(design, 0)
    elif total >= _BETWEEN_CHECKS and not situation.repeats(ranked[:1], situation.top)[0]:
        yield Required(ranked[0], situation.top)


def _spending(situation: Situation) -> tuple[float, float] | None:
    """What the descent has cost in all, and since its last check. None once it is over."""
    data = situation.data
    prices = np.full(len(data.runs), situation.costs[0] / situation.costs[-1])
    counted = data.levels == 0
    if (span := situation.settings.levels.range) and (use := situation.ledger.range_use):
        prices = use.cost_at(data.depths) / use.cost_at(np.zeros(1))
        counted &= data.depths <= span.depth(use.usual)  # A finer value has a descent of its own.
    prices = np.maximum(prices, _LEAST_PRICE)
    total = unchecked = 0.0
    for row in np.flatnonzero(np.cumsum(counted)).tolist():  # from the first counted row on
        level = data.levels[row]
        if data.runs[row].imported:
            continue
        if level == 0:
            total, unchecked = total + prices[row], unchecked + prices[row]
        elif level == situation.top and data.eligible[:row][data.levels[:row] == level].any():
            if unchecked < _BETWEEN_CHECKS or _is_no_better(situation, row):
                return None
            unchecked = 0.0
        elif level < situation.top and situation.settings.levels.ladder:
            return None
    return total, unchecked


def _is_no_better(situation: Situation, row: int) -> bool:
    """Whether a check failed, or an earlier top-level result is as good."""
    data = situation.data
    values = data.values[:, 0]
    return bool(data.failed[row] or (values[:row][data.answers[:row]] <= values[row]).any())


def _promising(situation: Situation) -> Array | None:
    """The design that promises most at the cheapest level, unless that is next to nothing."""
    model = situation.models[0]
    if 0 not in model.known or model.is_plainly_noisy(0):
        return None
    improvement = cheap_improvement(situation, 0)

    def score(designs: Array) -> Array:
        chance = np.maximum(situation.failures.chance(designs, 0), situation.failure_chance(designs))
        return np.where(
            (chance > LIKELY_TO_FAIL) | situation.repeats(designs, 0), -1e30, improvement(designs)
        )

    design = GradientSearch()(situation, score)
    least = np.log(_USED_UP * (spread(model.data[0].y) or np.inf))
    return design if score(design[None])[0] > least else None
