"""The end of a trial: what it cost, whether it may be the best, and whether the study goes on."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Session
from optuna_mf._conventions import guesses
from optuna_mf._conventions.audit import audit
from optuna_mf._conventions.planner import Planner, gives_answers, is_refused
from optuna_mf._internals import access, frames
from optuna_mf._internals.patches import show_level
from optuna_mf._records import keys, storage
from optuna_mf._records.keys import Plan


def conclude(
    planner: Planner,
    study: Study,
    trial: FrozenTrial,
    plan: Plan,
    state: TrialState,
    values: Sequence[float] | None,
) -> None:
    """`trial` is still running in the storage, so its attributes can be set for the last time."""
    optimizing, order = access.in_optimize(study), list(planner.live.pop(trial.number, trial).params)
    if _ran_nothing(study, trial, plan, state):
        if state == TrialState.COMPLETE:  # The objective caught the refusal, and returned a penalty.
            storage.disqualify(study, trial)
        if optimizing and is_refused(plan):
            study.stop()
        return
    if order != list(trial.params):
        access.set_system_attr(study, trial, keys.ORDER, order)
    settings = planner.settings(study)
    if state != TrialState.COMPLETE or settings.levels.costs is None:
        access.set_system_attr(study, trial, keys.SECONDS, max(time.time() - plan["time"], 1e-9))
    told = copy.copy(trial)
    told.state, told.values, told.system_attrs = state, values, dict(trial.system_attrs)
    try:
        if state == TrialState.COMPLETE:
            storage.set_constraints(study, told, planner.rules.constraints(told))
            planner.rules.check_names(told.params)
            guesses.check_used(told, planner.warn)
        trials = [told if other.number == trial.number else other for other in access.all_trials(study)]
        session = planner.session(study, settings, trials, between_trials=optimizing)
        if state == TrialState.COMPLETE and session.known:
            own = next((run.constraints for run in session.evaluations if run.key == trial.number), {})
            computed = {name: own[name] for name in planner.rules.known or () if name in own}
            storage.set_constraints(study, told, computed | keys.constraints_of(told))
        if state == TrialState.COMPLETE and gives_answers(settings, plan):
            _judge(planner, study, told, plan, session)
    except Exception:
        if state == TrialState.COMPLETE and keys.NOT_AN_ANSWER not in told.constraints:
            storage.disqualify(study, told)  # Optuna keeps its value, which nothing has checked.
        raise
    if optimizing and _ends_loop(session):
        study.stop()
    if plan["fidelity"] == settings.levels.labels[-1] or _follows_added_trials(session):
        audit(session, trials)  # Only a top-level trial, or one that was just added, can change the best.
    if optimizing and settings.levels.named:
        show_level(trial.number, plan["fidelity"], state)


def _ends_loop(session: Session) -> bool:
    """A stall ends only an `optimize` that has no end of its own, such as `n_trials` or a callback."""
    status = session.status
    if status is not status.STALLED:
        return status.is_final
    loop = frames.running_loop()
    if loop is None or loop.n_trials is not None or loop.timeout is not None:
        return False
    if not all(type(callback).__name__ == "ProgressBar" for callback in loop.callbacks):
        return False
    session.warn("stall", f"the study ends, as {status.value}. To go on, give n_trials= or budget=.")
    return True


def _follows_added_trials(session: Session) -> bool:
    last = session.evaluations[-2:]
    return len(last) < 2 or last[0].imported or last[0].key + 1 < last[1].key


def _ran_nothing(study: Study, trial: FrozenTrial, plan: Plan, state: TrialState) -> bool:
    """Whether the trial was refused, or ended through no fault of its design, which is then free again."""
    error = frames.error_being_told() if state == TrialState.FAIL else None
    interrupted = isinstance(error, KeyboardInterrupt)
    if interrupted or is_refused(plan):
        guesses.enqueue_again(study, trial)
    if interrupted or guesses.was_mistyped(trial, error):
        storage.withdraw(study, trial)
        return True
    return plan["params"] is None


def _judge(planner: Planner, study: Study, trial: FrozenTrial, plan: Plan, session: Session) -> None:
    """Keep a top-level trial from being the best unless it is a full result for a valid design."""
    enqueued = access.enqueued_params(trial).keys() & trial.params.keys()
    within = all(access.contains(trial.distributions[name], trial.params[name]) for name in enqueued)
    as_planned = not enqueued and keys.free_params(trial).items() <= (plan["params"] or {}).items()
    admitted = as_planned or planner.rules.admits(trial.params)
    if not (within and admitted):
        planner.warn(
            "invalid design",
            f"trial {trial.number} ran {trial.params}, which is "
            f"{'against allowed=, repair= or candidates=' if within else 'beyond the bounds'}, so it is no "
            "answer. Only a guess, or a trial that shows a parameter or a range for the first time, can be "
            "so.",
        )
    own = [run for run in session.evaluations if run.key == trial.number and run.state == "done"]
    # Optuna does not see a constraint that only an earlier stage has set.
    full = own and all(x <= 0 or name in trial.constraints for name, x in own[0].constraints.items())
    if not (within and admitted and full):
        storage.set_constraints(study, trial, keys.mark(breaks_rules=not admitted))
