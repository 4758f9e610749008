"""Evenly spread evaluations that go on for as long as a level is noisy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import pdist

from mfopt._inference.noise import TWIN
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_SHARE_UNDER_NOISE = 0.25  # Spread points get this share of the spending so far.
_MOST_UNDER_NOISE = 150  # A level gets no more points than this.
_TOP_RUNS_PER_LOOK = 4
_MOST_TO_COVER = 3  # In more variables than this, a few spread runs see next to nothing.
_TWIN_AFTER = 6  # With fewer points beyond the number of columns, noise comes and goes with each fit.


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
    yield from _twin(situation)
    coverable = situation.dim <= _MOST_TO_COVER and situation.direct
    is_due = (len(situation.tried(top)) + 1) % _TOP_RUNS_PER_LOOK == 0
    if coverable and situation.models[0].noise() and is_due:
        yield situation.farthest_point(top), top
    wanted = _SHARE_UNDER_NOISE * situation.ledger.spent / max(top, 1) / situation.costs[:-1]
    for level, count in enumerate(np.minimum(wanted, _MOST_UNDER_NOISE).astype(int)):
        if count > len(situation.tried(level)):
            yield situation.farthest_point(level), level


def _twin(situation: Situation) -> Iterator[tuple[Array, int]]:
    """Once for each level that seems noisy, a near repeat of its best point, to tell noise from ripples.

    A level is tested only if those below it have proved exact, as noise there speaks for noise here.
    """
    data, model = situation.data, situation.models[0]
    for level in model.known if situation.direct and situation.space.continuous.any() else ():
        if not model.is_plainly_noisy(level):
            continue
        tried = situation.tried(level)
        is_open = situation.settings.is_noisy(level) is None and not situation.fidelity
        is_tested = (pdist(tried, "chebyshev") < 2 * TWIN).any()
        is_due = is_open and not is_tested and len(tried) > data.dim + _TWIN_AFTER
        if is_due and len(best := situation.ranked(level)[:1]):
            twin = situation.snap(best + TWIN * situation.space.continuous * np.where(best > 0.5, -1, 1))
            if np.abs(twin - best).max() < 2 * TWIN:  # Today's space may be another.
                yield twin[0], level
        return
