"""Designs that deserve an evaluation before any search: the user's own, and the best of an earlier space."""

from __future__ import annotations

import numpy as np

from mfopt._history.evaluation import Evaluation
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_SHARE_AT_TOP = 1 / 3  # Guesses that would take more of the budget are left to the cheap levels to sift.


def guessed_run(situation: Situation) -> tuple[Array, int] | None:
    """The next evaluation of a guess: at the top level, and then at each level below.

    The pairs tell the model how the levels differ in the very region that the user believes in.
    """
    data, guesses, top = situation.data, situation.guesses, situation.top
    if not len(guesses):
        return None
    too_many = len(guesses) * situation.costs[-1] > _SHARE_AT_TOP * (situation.ledger.budget or np.inf)
    stopped = data.visited(guesses, data.failed | data.pruned)
    if situation.settings.levels.staged:
        stopped |= data.visited(guesses, data.pending)
    for level in (top, *range(top)):
        due = ~stopped & ~data.visited(guesses, (data.levels == level) & ~data.unchecked)
        if too_many and level > 0 and (level == top or situation.settings.levels.ladder):
            due[1:] = False
        for point in guesses[due]:
            if situation.affords(point, level):
                return point, level
    return None


def carried_run(situation: Situation) -> tuple[Array, int] | None:
    """If the best top-level result is no answer today, its design again, or the nearest in today's space.

    That is so after a range is narrowed, a parameter fixed or added, or a constraint added.
    """
    campaign, data, top = situation.campaign, situation.data, situation.top
    current = {id(run) for run, row in zip(data.runs, data.inside & ~data.unchecked, strict=True) if row}
    runs = [
        run
        for run in campaign.evaluations
        if run.level == top and run.measured and run.values and np.isfinite(run.values[0])
    ]
    if not situation.direct or all(id(run) in current for run in runs):
        return None

    def badness(run: Evaluation) -> tuple[float, float]:
        violation = sum(value for value in run.constraints.values() if value > 0)
        return violation, data.signs[0] * run.values[0]

    best = min(runs, key=badness)
    if id(best) in current:
        return None
    readable = {name: value for name, value in best.params.items() if situation.space.reads({name: value})}
    points = situation.points_of([readable])
    tried = data.visited(points, (data.levels == top) & ~data.unchecked)[0]
    if situation.settings.levels.staged:
        tried |= data.visited(points, ~data.done & ~data.unchecked)[0]
    return None if tried or not situation.affords(points[0], top) else (points[0], top)
