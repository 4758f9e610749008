"""The choice of a value in a `FidelityRange`."""

from __future__ import annotations

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._surrogates.protocols import SupportsDepths
from mfopt._util.diagnostics import logger
from mfopt._util.limits import OVERHEAD
from mfopt._util.types import Array

# A finer value gives no answer, so it must teach this many times as much for its price as the top level.
_LEAST_LEAD = 3.0


def at_best_fidelity(situation: Situation, point: Array) -> Situation:
    """`situation` with level 0 at the value that tells most about the top level at `point`, for its price.

    Whether that beats the top level itself is then for the level rule to say.
    """
    span, use, data = situation.settings.levels.range, situation.ledger.range_use, situation.data
    if span is None or use is None or not data.done.any():
        return situation
    fits = [model.latent for model in situation.models]
    depths = span.depth(use.offered)
    shares = [fit.shares_removed(point, depths) for fit in fits if isinstance(fit, SupportsDepths)]
    if len(shares) < len(fits):
        return situation
    worth = np.average(shares, axis=0, weights=situation.objective.relevance(point[: situation.space.dim]))
    prices = situation.pricing.of_depths(point[None], depths)[0]
    top_price = situation.prices(point[None])[0, -1]
    merit = worth / (prices + OVERHEAD * use.cost_at(np.zeros(1)))
    cautious = situation.pricing.of_depths(point[None], depths, cautious=True)[0]
    earlier = data.matches(point[None])[0] & (data.levels == 0)
    if situation.settings.is_noisy(0) and not situation.settings.levels.staged:
        earlier &= ~data.done
    is_open = situation.pricing.affordable(cautious + situation.costs[-1])
    is_open &= depths < data.depths[earlier].min(initial=np.inf)
    is_open &= (worth * top_price > _LEAST_LEAD * prices) | (depths >= span.depth(use.usual))
    if not is_open.any():
        return situation
    best = int(np.where(is_open, merit, -1.0).argmax())
    logger.debug(
        "The fidelity %s is worth most: it removes %.3g of the variance.", use.offered[best], worth[best]
    )
    return situation.at_fidelity(use.offered[best])
