"""`MFPruner`: Optuna's pruner hook, over the engine's stopping rule."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any

from optuna.pruners import BasePruner
from optuna.study import Study
from optuna.trial import FrozenTrial

from mfopt._engine import Curve, Evaluation, Options, check_format, public
from optuna_mf._conventions.planner import Planner
from optuna_mf._conventions.sampler import sampler_of
from optuna_mf._internals import access
from optuna_mf._records.keys import FIDELITY, STOPPED

_FORMAT = 1


@public("optuna_mf")
class MFPruner(BasePruner):
    """Stops a trial once its next steps are no longer worth their cost.

    It learns where curves end from the earlier trials: from their heights, their slopes and their parameters.
    So it spares a slow starter if such curves have caught up before, or nothing like it has been tried. It
    compares curves at a few steps, each three times the last, and stops a trial when a new one promises more
    improvement for its cost. It also stops one whose values have turned to NaN. Nothing is stopped until one
    trial has completed.

    It works under any sampler. `MFSampler` learns from the stopped trials too, and charges each for the steps
    that it took, so give the study a `budget` in whole trials rather than a number of trials. The few trials
    of its start design are all stopped at the first comparison, so that only the best region is paid for in
    full.

    Example:
        >>> import optuna
        >>> from optuna_mf import MFPruner, MFSampler
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 1)
        ...     for step in range(1, 28):
        ...         loss = (x - 0.2) ** 2 + 1 / step
        ...         trial.report(loss, step)
        ...         if trial.should_prune():
        ...             raise optuna.TrialPruned
        ...     return loss
        >>> study = optuna.create_study(sampler=MFSampler(budget=8, seed=0), pruner=MFPruner())
        >>> study.optimize(objective)
        >>> len(study.trials) > 8, round(study.best_params["x"], 1)
        (True, 0.2)
    """

    def __init__(self) -> None:
        self._watches: dict[tuple[str, int, Any], _Watch] = {}
        self._first_rungs: dict[tuple[str, str], float] = {}
        self._planner = Planner(Options())  # It reads the trials of any other sampler, each only once.

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("pruner", state["format"], _FORMAT)
        MFPruner.__init__(self)

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        reports = trial.intermediate_values
        if not reports:
            return False
        step = next(reversed(reports))
        length, is_finite = step + (0 in reports), math.isfinite(reports[step])
        key = study.study_name, trial.number, trial.datetime_start
        watch = self._watches.get(key)
        level = study.study_name, repr(trial.user_attrs.get(FIDELITY))
        next_look = watch.next_look if watch else self._first_rungs.get(level, 0.0)
        if length < next_look and is_finite and not (watch and watch.stopped):
            return False
        trials = access.all_trials(study)
        finished = sum(other.state.is_finished() for other in trials)
        if watch is None or watch.finished != finished:
            running = {other.number for other in trials if not other.state.is_finished()}
            self._watches = {old: each for old, each in self._watches.copy().items() if old[1] in running}
            watch = self._watches[key] = _Watch(self._rule(study, trial, trials), finished)
        curve, rungs = Curve.of(reports), watch.rule.rungs
        assert curve is not None
        # Until a trial has completed there are no rungs, so it looks again when the curve has doubled.
        ahead = [*rungs[bisect_right(rungs, curve.length) :], math.inf] if rungs else [2 * curve.length]
        self._first_rungs[level] = min(rungs, default=0.0)
        watch.next_look, watch.stopped = ahead[0], watch.rule.stops(curve)
        if watch.stopped and not trial.state.is_finished():
            access.set_system_attr(study, trial, STOPPED, True)
        return watch.stopped

    def _rule(self, study: Study, trial: FrozenTrial, trials: list[FrozenTrial]) -> Any:
        study = access.whole(study)
        sampler = sampler_of(study)
        planner = sampler._planner if sampler else self._planner
        session = planner.session(study, planner.settings(study), trials, between_trials=False)
        # Another sampler's running trial is unknown to the engine.
        unknown = Evaluation({}, session.settings.levels.top, key=trial.number)
        run = next((run for run in session.evaluations if run.key == trial.number), unknown)
        proposed = sampler is not None and not access.enqueued_params(trial)
        return session.stopping_rule(replace(run, params=run.params | trial.params), proposed=proposed)


@dataclass
class _Watch:
    """What spares most calls of `prune` any work: a trial's rule, made when so many trials had finished."""

    rule: Any
    finished: int
    next_look: float = 0.0
    stopped: bool = False
