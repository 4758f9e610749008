"""Runs that need no model: the first ones, the start design, and those that an earlier run left owing."""

from __future__ import annotations

from collections import Counter

import numpy as np

from mfopt._engine.options import Optimisation
from mfopt._history.evaluation import Evaluation
from mfopt._inference.knowledge.formulas import ruled_out
from mfopt._parts.protocols import Start
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_EQUAL_DESIGNS_FOR_WARNING = 2
_CHEAP_BEFORE_TEST = 6  # So many cheap results give a design that is worth a top-level evaluation anyway.


def opening_run(campaign: Optimisation) -> Evaluation:
    """A run for a host that has yet to learn the variables: the first at the top level, then cheap ones."""
    settings, ledger, count = campaign.settings, campaign.ledger, len(campaign.evaluations)
    cheapest, top = settings.levels.runnable[0], settings.levels.top
    goal = cheapest if count and ledger.affords(ledger.costs[cheapest] + ledger.costs[-1]) else top
    robustness = settings.robustness
    uncertain = robustness.central_inputs() if robustness else {}
    if robustness and count:
        inputs = robustness.space.equally_likely(64, settings.seed)
        uncertain = robustness.named(inputs[count % len(inputs)].tolist())
    chained = settings.levels.staged or (
        campaign.strategy.nested and ledger.affords(float(ledger.costs.sum()))
    )
    level = cheapest if chained else goal
    fidelity = ledger.range_use.usual if ledger.range_use and not level else None
    return Evaluation({}, level, uncertain=uncertain, goal=goal, fidelity=fidelity)


def owed_run(situation: Situation) -> tuple[Array, int] | None:
    """The next level of a design on its way up, or an evaluation that tests whether the level matters."""
    data = situation.data
    for row in _on_their_way(situation):
        point, goal = data.points[row], data.runs[row].goal
        waiting = situation.settings.levels.staged and data.pending[row]
        if not waiting and situation.affords(point, goal):
            return point, goal
    return _ignored_level_test(situation)


def start_run(situation: Situation, start: Start) -> tuple[Array, int] | None:
    """The first entry of the start design that earlier runs at its level, imported ones too, do not cover."""
    data, staged = situation.data, situation.settings.levels.staged
    unknown = [run for run in situation.campaign.evaluations if not run.params]
    had = Counter(run.level for run in [*data.runs, *unknown])
    if staged:
        # A design between two stages covers the levels that it is still to pass.
        pending = [run for run in unknown if run.state == "pending"]
        for run in [*pending, *(data.runs[row] for row in _on_their_way(situation))]:
            had.update(range(run.level + 1, run.goal + 1))
    wanted: Counter[int] = Counter()
    for wished, level in start(situation):
        wanted[level] += 1
        if wanted[level] <= had[level]:
            continue
        point = situation.snap(np.asarray(wished, dtype=float)[None], spread=True)[0]
        if staged and data.visited(point[None], data.failed | data.pruned)[0]:
            point = situation.farthest_point()
        if situation.repeats(point[None], level)[0] or situation.failures.chance(point[None], level)[0] > 0.9:
            point = situation.farthest_point(None if staged else level)
        if (level == situation.top or staged) and ruled_out(data, point[None])[0]:
            point = situation.farthest_point(level)
        # A staged design is worth starting only if it could be finished, and it runs one stage at a time.
        affordable = situation.affords(point, situation.top if staged else level)
        blocked = staged and data.visited(point[None], ~data.done)[0]
        if affordable and not blocked and not situation.repeats(point[None], level)[0]:
            return point, level
    return None


def _on_their_way(situation: Situation) -> list[int]:
    """The eligible rows whose design has yet to go on towards their goal."""
    data = situation.data
    rows = np.flatnonzero(data.eligible & (data.goals > data.levels))
    gone_on = data.matches(data.points[rows]) & (data.levels > data.levels[rows, None])
    return rows[~gone_on.any(axis=1)].tolist()


def _ignored_level_test(situation: Situation) -> tuple[Array, int] | None:
    """Warn if the levels give the very same values. One design may by chance, so a second is tried."""
    data = situation.data
    top, cheap = (data.done & data.inside & (data.levels == level) for level in (situation.top, 0))
    top &= np.cumsum(top) <= 10
    if not situation.top or not top.any() or 0 in situation.settings.levels.data_only:
        return None
    pairs = np.argwhere(data.matches(data.points[top], cheap))
    if not len(pairs) or not np.array_equal(
        data.values[top][pairs[:, 0]], data.values[cheap][pairs[:, 1]], equal_nan=True
    ):
        return None
    if len(np.unique(data.points[top][pairs[:, 0]], axis=0)) >= _EQUAL_DESIGNS_FOR_WARNING:
        labels = situation.settings.levels.labels
        situation.campaign.warn(
            "ignored level",
            f"the levels {labels[0]!r} and {labels[-1]!r} gave identical values for the same designs, so the "
            "objective seems to ignore its level. Read it from trial.user_attrs['fidelity'] in Optuna, or "
            "kwargs['fidelity'] in pymoo.",
        )
        return None
    single = data.points[top][~data.visited(data.points[top], data.levels == 0)]
    affordable = situation.ledger.affords(situation.costs[0] + situation.costs[-1])
    if len(single) and affordable:
        return single[0], 0
    return _second_test_design(situation, data.points[top][:1])


def _second_test_design(situation: Situation, first: Array) -> tuple[Array, int] | None:
    """The best cheap design at the top level, if only `first` has gone there.

    A budget keeps room for that in any case. A number of trials owes the top level only its last one, which
    leaves no turn for the warning.
    """
    data = situation.data
    others = ~data.matches(first)[0]
    bound_for_top = np.maximum(data.levels, data.goals) == situation.top
    if situation.ledger.budget is not None or (bound_for_top & others).any():
        return None
    cheap = data.done & data.inside & (data.levels == 0) & others
    if cheap.sum() < _CHEAP_BEFORE_TEST:
        return None
    ranked = situation.ranked(0)
    return ranked[data.visited(ranked, cheap)][0], situation.top
