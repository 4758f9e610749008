"""What a study has spent, and what it can still afford."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._history.curve import Curve
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Label, Levels
from mfopt._history.range_use import RangeUse
from mfopt._util.pickles import public


@public("mfopt")
@dataclass(frozen=True)
class Spending:
    """The state of the budget. Evaluations under way count at their level's expected cost.

    Attributes:
        spent: The cost of all evaluations, failed ones included and imported ones not.
        left: The budget less `spent`; infinite without a budget.
        finished: Whether what is left cannot pay for a top-level evaluation, `tolerance` has been met, or
            every design has been run.
        runs: The number of evaluations paid for at each level; under a range, at each value that was used.
        by_level: Their cost.
        costs: The expected cost of the next evaluation at each level; NaN at one that is only data.
    """

    budget: float | None
    spent: float
    left: float
    finished: bool
    runs: dict[Label | None, int]
    by_level: dict[Label | None, float]
    costs: dict[Label | None, float]


class Ledger:
    """Costs as the engine needs them.

    Attributes:
        costs: The expected cost of one evaluation at each level. A range's level 0 is its usual value.
        charges: What each evaluation counts for.
        range_use: What the evaluations show of a `FidelityRange`; None for separate levels.
    """

    def __init__(self, levels: Levels, budget: float | None, evaluations: Sequence[Evaluation]) -> None:
        self._levels, self.budget, self._runs = levels, budget, evaluations
        index = np.array([run.level for run in evaluations], dtype=int)
        self._paid = np.where([run.imported for run in evaluations], -1, index)
        self.range_use = use = RangeUse(levels.range, levels.staged, evaluations) if levels.range else None
        if levels.range is None or use is None:
            self.costs = _expected_costs(levels, evaluations)
            self._expected, declared = self.costs[index], np.array(levels.costs or self.costs)[index]
        else:
            below, top = use.cost_at(levels.range.depth([use.usual, levels.range.high]))
            self.costs = np.array([below, top - below if levels.staged and below < top else top])
            declared = use.declared
            self._expected = declared * use.cost_at(use.depths) / levels.range.cost_at(use.depths)
        unreported = declared * _shares_run(evaluations)
        self.charges = np.array(list(map(_charge, evaluations, self._expected.tolist(), unreported.tolist())))
        self.spent = math.fsum(self.charges)
        self.left = math.inf if budget is None else budget - self.spent

    def ratios(self, runs: Sequence[Evaluation]) -> np.ndarray:
        """What each of `runs` cost, over what is expected at its level; 0 where that is not known."""
        expected = dict(zip(map(id, self._runs), self._expected.tolist(), strict=True))
        return np.array([run.cost / expected[id(run)] if run.measured and run.cost else 0.0 for run in runs])

    def affords(self, cost: float | np.ndarray) -> np.ndarray:
        # The margin lets three runs at 0.1 fit a budget of 0.3.
        return np.asarray(cost) <= self.left + 1e-12 * (self.budget or 0.0)

    @property
    def finished(self) -> bool:
        return not self.affords(self.costs[-1])

    def spent_at(self, level: int) -> float:
        return math.fsum(self.charges[self._paid == level])

    def spending(self) -> Spending:
        levels = self._levels
        costs = dict(zip(levels.labels, self.costs.tolist(), strict=True))
        if levels.range is not None and self.range_use is not None:
            used = sorted({levels.range.high, *map(levels.label, self._runs)}, key=levels.rank)
            costs = dict(zip(used, self.range_use.cost_at(levels.range.depth(used)).tolist(), strict=True))
        paid: dict[Label | None, list[float]] = {label: [] for label in costs}
        for run, charge in zip(self._runs, self.charges.tolist(), strict=True):
            if not run.imported:
                paid[levels.label(run)].append(charge)
        return Spending(
            budget=self.budget,
            spent=self.spent,
            left=max(self.left, 0.0),
            finished=self.finished,
            runs={label: len(charges) for label, charges in paid.items()},
            by_level={label: math.fsum(charges) for label, charges in paid.items()},
            costs=costs | {levels.labels[level]: math.nan for level in levels.data_only},
        )


def _charge(run: Evaluation, expected: float, declared: float) -> float:
    if run.imported:
        return 0.0
    if run.state == "pending":
        return max(expected, run.cost or 0.0)
    # A run that reported nothing keeps its declared cost, whatever others have reported since.
    return declared if run.cost is None else run.cost


def _shares_run(evaluations: Sequence[Evaluation]) -> list[float]:
    """The share of a whole evaluation that each one took: less than 1 if its curve was cut short.

    A curve is measured against the whole ones before it, so that later ones do not change what was spent.
    """
    whole: dict[int, list[Curve]] = {}
    for run in evaluations:
        if run.curve is not None and run.measured:
            whole.setdefault(run.level, []).append(run.curve)
    if not whole:
        return [1.0] * len(evaluations)
    shares, earlier = [], Counter[int]()
    for run in evaluations:
        earlier[run.level] += run.measured and run.curve is not None
        if run.state == "pruned" and run.curve is not None and run.level in whole:
            shares.append(run.curve.share_of(whole[run.level][: earlier[run.level] or None]))
        else:
            shares.append(1.0)
    return shares


def _expected_costs(levels: Levels, evaluations: Sequence[Evaluation]) -> np.ndarray:
    """The mean measured cost of each level's successful runs, or else the declared cost."""
    costs = np.array(levels.costs or [np.nan] * len(levels))
    for level in range(len(levels)):
        measured = [
            run.cost for run in evaluations if run.cost is not None and run.level == level and run.measured
        ]
        if measured:
            # Strategies divide by costs, so a level whose runs all cost 0 stays at its declared cost.
            costs[level] = math.fsum(measured) / len(measured) or costs[level]
    known = np.flatnonzero(~np.isnan(costs))
    # Until a level has been timed, guess a factor of ten a step below the next timed level above it,
    # and no more than the most expensive timed level otherwise, so that it is not ruled out untried.
    for level in np.flatnonzero(np.isnan(costs)).tolist():
        above = known[known > level]
        if len(above):
            costs[level] = costs[above[0]] * 10.0 ** (level - above[0])
        else:
            costs[level] = costs[known].max() if len(known) else 1e-9 * 10.0 ** (level - levels.top)
    return costs
