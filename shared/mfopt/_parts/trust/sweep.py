"""A long step along one variable, for when a cheap level may have led to the wrong basin."""

from __future__ import annotations

import numpy as np

from mfopt._inference.failures import LIKELY_TO_FAIL
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_STOPS = np.linspace(0, 1, 21)
_ASIDE = 0.3  # Distance in the other variables counts for this share of that in the one that is swept.
_LEAST_GAP = 0.6  # A sweep goes to one of the stops whose gap is at least this share of the widest.
_CONCEIVABLE = 4.0  # The model may be wrong there by this many deviations.


def swept(situation: Situation, centre: Array, score: Score) -> Array | None:
    """`centre`, with one variable changed to a value that no top-level evaluation nearby has had.

    A model that has seen one basin rules the others out unseen. Far corners, where it is least sure, are
    nearly always bad, whereas a design that keeps all but one of the best values may well be better. None if
    even that cannot be.
    """
    dim, tried = situation.dim, situation.tried(situation.top)
    columns = np.repeat(np.arange(dim), len(_STOPS))
    stops = np.tile(centre, (len(columns), 1))
    stops[np.arange(len(columns)), columns] = np.tile(_STOPS, dim)
    stops = situation.space.snap(stops)
    offsets = (tried - centre) ** 2
    along = (stops[np.arange(len(columns)), columns] - tried[:, columns]) ** 2
    aside = offsets.sum(axis=1, keepdims=True) - offsets[:, columns]
    gaps = np.sqrt(np.maximum(along + _ASIDE**2 * aside, 0.0).min(axis=0))
    stops = stops[gaps >= _LEAST_GAP * gaps.max()]
    best = stops[[np.argmax(score(stops))]]
    (mean,), (deviation,) = situation.objective.predict(best)
    to_beat = np.append(situation.objective.front.min(initial=np.inf), np.zeros(len(mean) - 1))
    is_conceivable = (mean - _CONCEIVABLE * deviation < to_beat).all()
    return best[0] if is_conceivable and situation.failure_chance(best)[0] <= LIKELY_TO_FAIL else None
