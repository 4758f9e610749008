"""Searching for the next design once curves are being stopped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfopt._engine.options import Optimisation
from mfopt._inference.curves.model import CurveModel, is_cut_short, with_estimates
from mfopt._parts.acquisition.gain import log_improvement, log_noise_discount
from mfopt._parts.protocols import Score
from mfopt._parts.searches.sampling import sampled
from mfopt._parts.situation import Situation
from mfopt._parts.start.hypercube import latin_hypercube
from mfopt._parts.start.lean import single_level_count
from mfopt._parts.trust.settings import GREEDY_DEVIATION
from mfopt._strategy import Strategy
from mfopt._util.types import Array

_LEADERS, _ROUNDS, _RANDOM = 4, 3, 256


def guided_by_curves(campaign: Optimisation) -> Optimisation:
    """`campaign`, made to learn from its stopped curves.

    The default strategy on one level searches the model of the curves itself. Any other keeps its own
    surrogate, which is given that model's estimates of the final values.
    """
    if not any(map(is_cut_short, campaign.evaluations)):
        return campaign
    if not _searches_curves(campaign):
        return with_estimates(campaign)
    model = CurveModel.of(campaign, 0)
    if model is None or model.best == np.inf:
        return campaign
    search = _CurveSearch(model)
    return replace(campaign, strategy=Strategy(acquisition=search.acquisition, search=search, start=_start))


def is_screening(campaign: Optimisation) -> bool:
    """Whether the next evaluation is still of the start design, whose curves need only their first rung."""
    count = single_level_count(len(campaign.space.variables))
    return _searches_curves(campaign) and len(campaign.evaluations) <= count


def _searches_curves(campaign: Optimisation) -> bool:
    return len(campaign.settings.levels) == 1 and campaign.strategy == Strategy()


def _start(situation: Situation) -> Iterator[tuple[Array, int]]:
    """The default's own start would fit a surrogate that nothing here uses."""
    spread = latin_hypercube(situation, single_level_count(len(situation.space.variables)), 0)
    return ((point, 0) for point in [situation.centre, *spread])


@dataclass(frozen=True)
class _CurveSearch:
    """Most evaluations are now short and many, so it does without gradients, which take longer."""

    model: CurveModel

    def acquisition(self, situation: Situation) -> Score:
        """The log expected improvement of the final score, times the probability of feasibility."""
        chain = self.model.believing(situation.data.points[situation.data.pending])
        weights = self._believed_shares() ** 2

        def score(designs: Array) -> Array:
            forecast = chain(designs)
            deviation = np.sqrt(forecast.unknown @ weights)
            gain = log_improvement(self.model.best, forecast.means[:, -1], deviation)
            gain += log_noise_discount(deviation, np.sqrt(forecast.noise.sum(axis=1)))
            if situation.data.constraints:
                gain += situation.objective.log_feasibility(*situation.objective.predict(designs))
            return gain

        return score

    def _believed_shares(self) -> Array:
        """The share of each rung's deviation that the next design is chosen by.

        A design that is promising only for its unknown first rung is nearly always stopped there. So while
        that goes on, every other design is one that is expected to get further.
        """
        reached = ~np.isnan(self.model.scores)
        shares = np.ones(reached.shape[1])
        if len(shares) > 1 and reached[::-1, 1].argmax() % 2:
            shares[0], shares[1:] = 0.0, GREEDY_DEVIATION
        return shares

    def __call__(self, situation: Situation, score: Score) -> Array:
        model = self.model
        finals, hopes = model.scores[:, -1], model.chain(model.x, model.scores).means[:, -1]
        leaders = model.x[np.append(finals.argsort()[:_LEADERS], hopes.argsort()[:_LEADERS])]
        return sampled(situation.space, score, situation.rng, leaders, _RANDOM, _ROUNDS)[0]
