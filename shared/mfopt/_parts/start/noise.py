"""Evenly spread evaluations that go on for as long as a level is noisy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_SHARE_UNDER_NOISE = 0.25  # of the spending so far
_MOST_UNDER_NOISE = 150  # points at a level
_TOP_RUNS_PER_LOOK = 4
_MOST_TO_COVER = 3  # variables; in more, a few spread runs see next to nothing


def noise_coverage(situation: Situation) -> Iterator[tuple[Array, int]]:
    """Without these, the model would take what it has failed to resolve for noise, and never look again.

    The cheap levels get a quarter of the spending. In few variables, so does one in four evaluations of a
    noisy top level, which would otherwise gather at one spot.
    """
    top = situation.top
    if situation.settings.levels.staged or not situation.data.done.any():
        return
    if not any(model.is_plainly_noisy(level) for model in situation.models for level in model.known):
        return
    coverable = situation.dim <= _MOST_TO_COVER and situation.direct
    is_due = (len(situation.tried(top)) + 1) % _TOP_RUNS_PER_LOOK == 0
    if coverable and situation.models[0].noise() and is_due:
        yield situation.farthest_point(top), top
    wanted = _SHARE_UNDER_NOISE * situation.ledger.spent / max(top, 1) / situation.costs[:-1]
    for level, count in enumerate(np.minimum(wanted, _MOST_UNDER_NOISE).astype(int)):
        if count > len(situation.tried(level)):
            yield situation.farthest_point(level), level
