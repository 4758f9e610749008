"""The table of `verbose=True`, and the budget as a termination."""

from __future__ import annotations

from typing import Any

from pymoo.core.termination import Termination
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from mfopt._engine.levels import Levels


class BudgetOutput(Output):
    """The cost spent, the runs at each level, and the best feasible value or the size of the front."""

    def __init__(self, levels: Levels) -> None:
        super().__init__()
        self._spent = Column("spent", width=10)
        self._runs = {
            label: Column(str(label), width=max(len(str(label)), 6))
            for label in levels.labels
            if levels.named
        }
        self._best = Column("best")
        self.columns += [self._spent, *self._runs.values(), self._best]

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        spending = algorithm._campaign().ledger.spending()
        self._spent.set(f"{spending.spent:.6g}")
        for label, column in self._runs.items():
            column.set(spending.runs[label])
        front = [individual.F for individual in algorithm.opt if individual.FEAS[0]]
        if front:
            self._best.set(f"{front[0][0]:.7g}" if len(front[0]) == 1 else f"front of {len(front)}")


class BudgetTermination(Termination):
    """Its progress is the share of the budget that is spent."""

    def _update(self, algorithm: Any) -> float:
        if algorithm._is_over():
            return 1.0
        return min(algorithm._campaign().ledger.spent / algorithm.budget, 0.999) if algorithm.budget else 0.0
