"""When to stop a curve: as soon as a fresh start promises more improvement for its cost than going on.

A design's *rate* is its expected improvement over its expected cost, given that it may be stopped at any
later rung. Always taking the higher rate is the index rule of Gittins (1979). A curve that is
expected to end as the best so far is never stopped, as the next design may well be less promising.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, ndtri

from mfopt._engine.curve_search import is_screening
from mfopt._engine.options import Optimisation
from mfopt._history.curve import Curve
from mfopt._history.evaluation import Evaluation
from mfopt._inference.curves.chain import Forecast
from mfopt._inference.curves.model import CurveModel
from mfopt._parts.acquisition.gain import log_improvement
from mfopt._util.limits import OVERHEAD
from mfopt._util.spacing import latin_ranks
from mfopt._util.threads import one_thread
from mfopt._util.types import Array

# The overhead of a start grows by this for each earlier one, since a long history slows every proposal.
# Without that, a converged study would try designs by the thousand.
_OVERHEAD_GROWTH = 0.0005

_LONG_SHOT = 1.645  # The last evaluation goes on if it is within so many deviations of the best.
_PATHS = 128
_RIVALS = 16  # Random designs stand for a fresh start where the running one was a poor choice.


class StoppingRule:
    """Judges one running evaluation by those that had finished when the rule was made.

    Args:
        proposed: Whether the engine chose its design, and so can come back to it. Those of the start design
            are then all stopped at the first rung, so that only the best of them is paid for in full.

    Attributes:
        rungs: The steps at which the verdict on a finite curve can change. Empty if nothing is known yet.
    """

    def __init__(self, campaign: Optimisation, run: Evaluation, *, proposed: bool = False) -> None:
        others = [other for other in campaign.evaluations if other.key != run.key]
        self._campaign, self._run = replace(campaign, evaluations=others), run
        self._screens = proposed and is_screening(self._campaign)
        with one_thread():
            self._model = CurveModel.of(self._campaign, run.level) if run.fidelity is None else None
        self.rungs = self._model.table.rungs if self._model else []

    def stops(self, curve: Curve) -> bool:
        """Whether the evaluation, which has reported `curve` so far, should end here."""
        model = self._model
        if model is None:
            return False
        if model.table.has_diverged(curve):
            return True
        readings = np.array(model.table.readings(curve))
        if not len(readings) or model.best == np.inf:
            return False
        is_last = self._is_last(len(readings))
        if self._screens and not is_last:
            return True
        with one_thread():
            forecast = model.chain(model.encode([self._run]), model.scale(readings)[None])
            deviation = np.sqrt((forecast.unknown + forecast.noise).sum())
            if forecast.means[0, -1] - is_last * _LONG_SHOT * deviation < model.best:
                return False
            onward = _log_rates(forecast, model.best, model.table.costs, len(readings))[0]
            is_slower = bool(onward < self._fresh_rate)
        return is_slower and not model.table.is_unprecedented(curve, float(model.scale.inverse(model.best)))

    def _is_last(self, passed: int) -> bool:
        """Whether the budget would allow no other start, even if this one ended at so many rungs."""
        assert self._model is not None
        ledger, share = self._campaign.ledger, self._model.table.costs[:passed].sum()
        return not ledger.affords(share * ledger.costs[self._run.level] + ledger.costs[-1])

    @functools.cached_property
    def _fresh_rate(self) -> float:
        """The log rate of the next design, taken to be as promising as this one was, or as a random one."""
        model, space = self._model, self._campaign.space
        assert model is not None
        designs = model.encode([self._run])
        if space.dim:
            rng = np.random.default_rng(len(model.x))
            designs = np.vstack([designs, space.snap(rng.random((_RIVALS, space.dim)))])
        costs = model.table.costs.copy()
        costs[0] += OVERHEAD + _OVERHEAD_GROWTH * len(model.x)
        rates = _log_rates(model.chain(designs), model.best, costs, 0)
        return float(max(rates[0], logsumexp(rates, b=1 / len(rates))))


def _log_rates(forecast: Forecast, best: float, costs: Array, passed: int) -> Array:
    """The log rate of each design that has passed so many rungs, under the best of a family of policies.

    Each rung moves the expected final score by a normal amount, and paths of these moves are drawn. A policy
    goes on along a path while the improvement expected there, over the cost to the end, is above a threshold.
    Lowering the threshold adds one leg of one path at a time, so cumulative sums give every policy's rate.
    """
    gap = forecast.means[:, -1] - best
    variances = (forecast.unknown + forecast.noise)[:, passed:]
    costs = costs[passed:]
    variances, costs, legs = np.maximum(variances, 1e-12), np.maximum(costs, 1e-6), len(costs) - 1
    if not legs:
        return log_improvement(0.0, gap, np.sqrt(variances[:, 0])) - np.log(costs[0])
    # These have the shape (designs, legs, paths).
    gaps = gap[:, None, None] + np.cumsum(np.sqrt(variances[:, :-1, None]) * _normal_draws(legs), axis=1)
    left = np.cumsum(variances[:, :0:-1], axis=1)[:, ::-1, None]
    improvement = log_improvement(0.0, gaps, np.sqrt(left))
    promise = np.minimum.accumulate(improvement - np.log(np.cumsum(costs[:0:-1])[::-1, None]), axis=1)
    improvement[:, :-1] = -np.inf  # Only a path's last leg brings its gain.
    order = np.argsort(-promise.reshape(len(gap), -1), axis=1, kind="stable")
    gains = np.logaddexp.accumulate(np.take_along_axis(improvement.reshape(len(gap), -1), order, 1), axis=1)
    paid = _PATHS * costs[0] + np.cumsum(np.repeat(costs[1:], _PATHS)[order], axis=1)
    return (gains - np.log(paid)).max(axis=1)


@functools.cache
def _normal_draws(legs: int) -> Array:
    """Evenly spread, of shape (legs, paths)."""
    ranks = latin_ranks(_PATHS, legs, np.random.default_rng(0))
    return ndtri((ranks.T + 0.5) / _PATHS)
