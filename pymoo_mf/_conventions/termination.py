"""The default termination, and pymoo's own made fit for generations of one evaluation.

Checkpoints of format 1 name both classes and this module.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

from pymoo.core.termination import Termination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.robust import RobustTermination

_PARTS = ("criteria", "terminations")  # pymoo's collections keep their members under these names.


class BudgetTermination(Termination):
    """Ends when the budget is spent or, if there is none, when the top level stops making progress."""

    def _update(self, algorithm: Any) -> float:
        if algorithm._is_over():
            return 1.0
        progress = algorithm._session().progress
        return min(progress, 0.999) if algorithm.budget else progress


class TopLevelOnly(Termination):
    """Hides from a tolerance the start design and the cheap evaluations, which do not seek a better `opt`."""

    def __init__(self, termination: Termination) -> None:
        super().__init__()
        self.termination = termination

    def _update(self, algorithm: Any) -> float:
        logbook, top = algorithm._logbook, algorithm._settings.levels.top
        if logbook.has_searched() and any(logbook.run_of(one).level == top for one in algorithm.off):
            self.termination.update(algorithm)
        return self.termination.perc


def adapted(termination: Termination) -> Termination:
    """A copy of `termination` with its tolerances in `TopLevelOnly`; itself if it has none to put there."""
    tolerances, parts = RobustTermination | DeltaToleranceTermination, list(criteria_of(termination))
    if not any(isinstance(part, tolerances) for part in parts):
        return termination
    # A criterion of the user's own may keep records that they mean to read, so it is shared.
    shared = {id(part): part for part in parts[1:] if not type(part).__module__.startswith("pymoo.")}
    return _replaced(copy.deepcopy(termination, shared), tolerances, TopLevelOnly)


def evaluations_left(algorithm: Any) -> float:
    """How many more the termination allows by `n_eval` or `n_gen`."""
    left, paid = math.inf, sum(not run.imported for run in algorithm._logbook.runs)
    for part in criteria_of(algorithm.termination):
        generations = (getattr(part, "n_max_gen", None) or math.inf) - (algorithm.n_iter or 1) + 1
        left = min(
            left, generations * algorithm.batch_size, (getattr(part, "n_max_evals", None) or math.inf) - paid
        )
    return left


def unadapted(termination: Any) -> Any:
    return _replaced(termination, TopLevelOnly, lambda wrapper: wrapper.termination)


def criteria_of(termination: Any) -> Iterator[Termination]:
    """`termination`, and all that it collects."""
    yield termination
    for name in _PARTS:
        for part in getattr(termination, name, ()):
            yield from criteria_of(part)


def _replaced(termination: Any, kind: Any, change: Callable[[Any], Termination]) -> Any:
    if isinstance(termination, kind):
        return change(termination)
    if any(isinstance(part, kind) for part in criteria_of(termination)):
        termination = copy.copy(termination)
        for name in _PARTS:
            if hasattr(termination, name):
                setattr(termination, name, [_replaced(p, kind, change) for p in getattr(termination, name)])
    return termination
