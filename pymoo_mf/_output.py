"""The table of `verbose=True`."""

from __future__ import annotations

from typing import Any

from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from mfopt._engine import Levels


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
