"""What the history says of a `FidelityRange`: which values work, and what they really cost."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mfopt._history.evaluation import Evaluation
from mfopt._history.fidelity_range import FidelityRange
from mfopt._util.types import Array, Mask

_MOST_COST = 0.4  # A value that costs a larger share of the top's saves too little for giving no answer.
_TOO_COARSE = 3  # So many failures below every fidelity that has worked are blamed on their fidelity.
_BLOWN_UP = 1e4  # A result that is this many times the finer ones' range away from them is such a failure.
_MADE_UP = 3  # While the finer ones have no range, so is a number that this many evaluations have given.
_RETREAT = 0.15  # The cheapest fidelity on offer is then this much of the range nearer to the top.


class RangeUse:
    """Arrays have one entry for each of `evaluations`.

    Attributes:
        depths: How far below the top each evaluation is.
        declared: The cost that the range declares for each. A stage pays only for what it adds.
        too_coarse: Whether each failed for its fidelity, as with an unstable time step, and not its design.
        offered: The values below the top that may be proposed, the cheapest first.
        is_barren: Whether every value that is worth using has failed.
        usual: The one of them at which the start design runs, and which stands for them all. As in
            mesh sequencing, it is coarse until a second design has gone to the top, and finer from then on.
            Stages skip the coarse value: their first steps tell least, and are paid for again in later ones.
    """

    def __init__(self, span: FidelityRange, staged: bool, evaluations: Sequence[Evaluation]) -> None:
        self._span, self._runs = span, evaluations
        values = [
            span.high if run.level else span.usual if run.fidelity is None else run.fidelity
            for run in evaluations
        ]
        self.depths = span.depth(values)
        self.declared = span.cost_at(self.depths)
        if staged:
            self.declared -= self._paid_before()
        blown_up = self._blown_up()
        worked = ~blown_up & np.array(
            [run.measured or run.state == "pruned" for run in evaluations], dtype=bool
        )
        failed = blown_up | np.array([run.state == "failed" for run in evaluations], dtype=bool)
        suspects = np.sort(self.depths[failed & (self.depths > self.depths[worked].max(initial=0.0))])
        edge = suspects[_TOO_COARSE - 1] if len(suspects) >= _TOO_COARSE else np.inf
        # The last value below the top stays on offer, and its failures count as any level's do.
        self.too_coarse = failed & (self.depths >= edge) & (self.depths > span.depths[-2])
        first = min(int((span.depths > edge - _RETREAT).sum()), len(span.values) - 2)
        costs = span.cost_at(span.depths)
        self.offered = span.values[first : max(first + 1, int((costs <= _MOST_COST * costs[-1]).sum()))]
        self.is_barren = bool(
            not worked[self.depths > 0].any()
            and len(suspects) >= _TOO_COARSE
            and costs[first] > _MOST_COST * costs[-1]
        )
        is_refined = staged or sum(run.level > 0 for run in evaluations) > 1
        wanted = [span.usual] if is_refined else [span.coarse, span.usual]
        self.usual = next((value for value in wanted if value in self.offered), self.offered[0])

    def cost_at(self, depths: Array) -> Array:
        """The expected cost from the beginning: the declared one, corrected by what nearby values cost."""
        seen, ratios = self._ratios
        if not len(seen):
            return self._span.cost_at(depths)
        weights = (np.abs(depths[:, None] - seen) + 0.01) ** -3.0
        return self._span.cost_at(depths) * (weights @ ratios) / weights.sum(axis=1)

    @cached_property
    def _ratios(self) -> tuple[Array, Array]:
        rows = [
            row for row, run in enumerate(self._runs) if run.measured and run.cost and self.declared[row] > 0
        ]
        return self.depths[rows], np.array([self._runs[row].cost for row in rows]) / self.declared[rows]

    def _blown_up(self) -> Mask:
        values = np.array([run.values[0] if run.measured and run.values else np.nan for run in self._runs])
        blown_up, given = np.zeros(len(values), dtype=bool), np.isfinite(values)
        for depth in np.unique(self.depths[given])[1:]:
            finer, own = values[given & ~blown_up & (self.depths < depth)], given & (self.depths == depth)
            gaps = np.abs(values[own] - np.median(finer))
            if np.ptp(finer) > 0:
                blown_up[own] = gaps > _BLOWN_UP * np.ptp(finer)
            else:  # The result that agrees best gives the scale.
                others = np.abs(values[given] - finer[0])
                is_made_up = (values[own, None] == values).sum(axis=1) >= _MADE_UP
                far = _BLOWN_UP**2 * others[others > 0].min(initial=np.inf)
                blown_up[own] = gaps > np.where(is_made_up, 0.0, far)
        return blown_up

    def _paid_before(self) -> Array:
        """The declared cost of the stage from which each evaluation went on."""
        reached: dict[str, list[float]] = {}
        paid = np.zeros(len(self._runs))
        for row, run in enumerate(self._runs):
            stages = reached.setdefault(run.point_key, [])
            paid[row] = max((cost for cost in stages if cost < self.declared[row]), default=0.0)
            if run.measured:
                stages.append(self.declared[row])
        return paid
