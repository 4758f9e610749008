"""The budget as a termination, and pymoo's terminations made fit for cheap generations."""

from __future__ import annotations

from typing import Any

from pymoo.core.termination import Termination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.robust import RobustTermination


class BudgetTermination(Termination):
    """Its progress is the share of the budget that is spent."""

    def _update(self, algorithm: Any) -> float:
        if algorithm._is_over():
            return 1.0
        return min(algorithm._campaign().ledger.spent / algorithm.budget, 0.999) if algorithm.budget else 0.0


class TopLevelOnly(Termination):
    """Hides from a tolerance the generations of cheap runs, in which the optimum cannot have moved."""

    def __init__(self, termination: Termination) -> None:
        super().__init__()
        self.termination = termination

    def _update(self, algorithm: Any) -> float:
        top = algorithm._settings.levels.labels[-1]
        if any(individual.get("fidelity") == top for individual in algorithm.off):
            self.termination.update(algorithm)
        return self.termination.perc


def for_levels(termination: Termination) -> Termination:
    """`termination`, with each tolerance in it wrapped in `TopLevelOnly`."""
    if isinstance(termination, RobustTermination | DeltaToleranceTermination):
        return TopLevelOnly(termination)
    for name in ("criteria", "terminations"):
        if hasattr(termination, name):
            setattr(termination, name, [for_levels(part) for part in getattr(termination, name)])
    return termination
