"""The end of a trial: what it cost, whether it may be the best, and whether the study goes on."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Optimisation
from optuna_mf import _guesses, _records, _storage
from optuna_mf._audit import audit
from optuna_mf._log import show_level
from optuna_mf._planner import Planner, is_answer, is_over, is_refused
from optuna_mf._records import Plan


def conclude(
    planner: Planner,
    study: Study,
    trial: FrozenTrial,
    plan: Plan,
    state: TrialState,
    values: Sequence[float] | None,
) -> None:
    """`trial` is still running in the storage, so its attributes can be set for the last time."""
    optimizing, order = _storage.in_optimize(study), list(planner.live.pop(trial.number, trial).params)
    if _ran_nothing(study, trial, plan, state):
        if state == TrialState.COMPLETE:  # The objective caught the refusal, and returned a penalty.
            _storage.disqualify(study, trial)
        if optimizing and is_refused(plan):
            study.stop()
        return
    if order != list(trial.params):
        _storage.set_system_attr(study, trial, _records.ORDER, order)
    settings = planner.settings(study)
    if state != TrialState.COMPLETE or settings.levels.costs is None:
        _storage.set_system_attr(study, trial, _records.SECONDS, max(time.time() - plan["time"], 1e-9))
    if optimizing and settings.levels.named:
        show_level(trial.number, plan["fidelity"])
    told = copy.copy(trial)
    told.state, told.values, told.system_attrs = state, values, dict(trial.system_attrs)
    try:
        if state == TrialState.COMPLETE:
            _storage.set_constraints(study, told, planner.rules.constraints(told))
            planner.rules.check_names(told.params)
            _guesses.check_used(told, planner.warn)
        trials = [told if other.number == trial.number else other for other in _storage.all_trials(study)]
        campaign = planner.campaign(study, settings, trials, between_trials=optimizing)
        if state == TrialState.COMPLETE and is_answer(settings, plan["fidelity"]):
            _judge(planner, study, told, plan, campaign)
    except Exception:
        if state == TrialState.COMPLETE and _records.NOT_AN_ANSWER not in told.constraints:
            _storage.disqualify(study, told)  # Optuna keeps its value, which nothing has checked.
        raise
    if optimizing and settings.budget is not None and is_over(campaign):
        study.stop()
    if plan["fidelity"] == settings.levels.labels[-1] or _follows_added_trials(campaign):
        audit(campaign, trials)  # Only a top-level trial, or one that was just added, can change the best.


def _follows_added_trials(campaign: Optimisation) -> bool:
    last = campaign.evaluations[-2:]
    return len(last) < 2 or last[0].imported or last[0].key + 1 < last[1].key


def _ran_nothing(study: Study, trial: FrozenTrial, plan: Plan, state: TrialState) -> bool:
    """Whether the trial was refused, or ended through no fault of its design, which is then free again."""
    error = _storage.error_being_told() if state == TrialState.FAIL else None
    interrupted = isinstance(error, KeyboardInterrupt)
    if interrupted or is_refused(plan):
        _guesses.enqueue_again(study, trial)
    if interrupted or _guesses.was_mistyped(trial, error):
        _storage.withdraw(study, trial)
        return True
    return plan["params"] is None


def _judge(planner: Planner, study: Study, trial: FrozenTrial, plan: Plan, campaign: Optimisation) -> None:
    """Keep a top-level trial from being the best unless it is a full result for a valid design."""
    enqueued = _storage.enqueued_params(trial).keys() & trial.params.keys()
    within = all(_storage.contains(trial.distributions[name], trial.params[name]) for name in enqueued)
    as_planned = not enqueued and _records.free_params(trial).items() <= (plan["params"] or {}).items()
    admitted = as_planned or planner.rules.admits(trial.params)
    if not (within and admitted):
        planner.warn(
            "invalid design",
            f"trial {trial.number} ran {trial.params}, which is "
            f"{'against allowed= or repair=' if within else 'beyond the bounds'}, so it is no answer. Only a "
            "guess, or a trial that shows a parameter or a range for the first time, can be so.",
        )
    full = any(run.key == trial.number and run.state == "done" for run in campaign.evaluations)
    if not (within and admitted and full):
        _storage.set_constraints(study, trial, _records.mark(breaks_rules=not admitted))
