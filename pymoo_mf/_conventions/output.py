"""The table of `verbose=True`. Checkpoints of format 1 name this module and its class."""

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
        labels = map(str, levels.labels if levels.named else ())
        self._runs = [Column(label, width=max(len(label), 6)) for label in labels]
        self._best = Column("best")
        self.columns += [self._spent, *self._runs, self._best]

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        session = algorithm._session()
        self._spent.set(f"{session.ledger.spent:.6g}")
        paid = [run.level for run in session.evaluations if not run.imported]
        for level, column in enumerate(self._runs):
            column.set(paid.count(level))
        front = [individual.F for individual in algorithm.opt if individual.FEAS[0]]
        if front:
            self._best.set(f"{front[0][0]:.7g}" if len(front[0]) == 1 else f"front of {len(front)}")
