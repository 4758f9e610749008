"""The default termination, and pymoo's own made fit for generations of one evaluation.

Checkpoints of format 1 name both classes and this module.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.core.termination import Termination
from pymoo.termination.delta import DeltaToleranceTermination
from pymoo.termination.robust import RobustTermination

from mfopt._engine import Optimisation

_PARTS = ("criteria", "terminations")  # pymoo's collections keep their members under these names.
_PATIENCE_PER_VARIABLE, _LEAST_PATIENCE = 20, 40  # These count top-level evaluations without progress.
_MOST_EVALUATIONS = 1000  # At the top level; pymoo's own default allows as many generations.
# A gain is progress if it exceeds this share of the values' usual spread, or of a front's extent.
_GAIN_FOR_ONE, _GAIN_FOR_SEVERAL = 1e-5, 0.02


class BudgetTermination(Termination):
    """Ends when the budget is spent or, if there is none, when the top level stops making progress."""

    def _update(self, algorithm: Any) -> float:
        if algorithm._is_over():
            return 1.0
        campaign = algorithm._campaign()
        return min(campaign.ledger.spent / algorithm.budget, 0.999) if algorithm.budget else _stall(campaign)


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


def _stall(campaign: Optimisation) -> float:
    """The share of the patience that is used up. The start design uses none."""
    runs, settings = campaign.evaluations, campaign.settings
    searching = next((run.key for run in runs if run.searched), np.inf)
    keys = np.array([run.key for run in runs if run.level == settings.levels.top and run.state != "pending"])
    size = len(campaign.space.variables) + len(settings.robustness.names if settings.robustness else ())
    patience = max(_LEAST_PATIENCE, _PATIENCE_PER_VARIABLE * size)
    # Under risk, no single evaluation shows progress, so the search gets a fixed number of them.
    idle = (keys > max(searching, _last_progress(campaign))).sum() if settings.direct else len(keys) / 2
    return float(max(idle / patience, len(keys) / _MOST_EVALUATIONS))


def _last_progress(campaign: Optimisation) -> int:
    """The key of the last answer that clearly beat, in some objective, each such answer before it."""
    runs = [run for run in campaign.answers if run.feasible] or campaign.answers
    if not runs:
        return -1
    values = np.array([run.values if run.feasible else [max(run.constraints.values())] for run in runs])
    if values.shape[1] == 1:
        gain = _GAIN_FOR_ONE * (np.median(values[:_LEAST_PATIENCE]) - values.min())
    else:
        import moocore

        gain = _GAIN_FOR_SEVERAL * np.ptp(values[moocore.is_nondominated(values)], axis=0)
    kept = [0]
    for row in range(1, len(runs)):
        if (values[row] < values[kept] - gain).any(axis=1).all():
            kept.append(row)
    return runs[kept[-1]].key
