"""A study's trials as the engine's evaluations."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Curve, Evaluation, Levels, Settings, Warner
from optuna_mf._internals import access
from optuna_mf._records import keys, storage
from optuna_mf._records.keys import Worker, constraints_of, plan_of, worker_of
from optuna_mf._records.workers import is_dead, is_lost


class History:
    """Reads trials, converting each finished one only once."""

    def __init__(self) -> None:
        self._finished: dict[int, tuple[FrozenTrial, Levels, Evaluation | None]] = {}
        # An orphan stays RUNNING for good, and would otherwise cost a storage read at every suggestion.
        self._orphans: dict[int, Worker] = {}

    def read(
        self,
        study: Study,
        trials: Sequence[FrozenTrial],
        settings: Settings,
        warn: Warner,
        *,
        between_trials: bool,
    ) -> tuple[list[Evaluation], set[int]]:
        """The evaluations, and the keys of those that are lost.

        With `between_trials`, this thread is in no objective, so it has left any that it began.
        """
        runs, lost, signatures = [], set(), storage.signatures(study)
        for trial in trials:
            run = self._converted(trial, settings.levels, signatures, len(study.directions))
            if run is None:
                continue
            runs.append(run)
            if run.imported or trial.state == TrialState.COMPLETE:
                continue
            if self._is_orphan(study, trial) or is_lost(study, trial, trials, settings, between_trials):
                lost.add(run.key)
                warn("lost", f"trial {run.key} lost its worker; its design and its cost are free again.")
        return runs, lost

    def _is_orphan(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether the process that was running `trial` in `optimize` has ended without finishing it."""
        worker = worker_of(trial)
        if trial.state != TrialState.RUNNING or worker is None or not worker["optimizing"]:
            return False
        if self._orphans.get(trial.number) == worker:
            return True
        # It may have finished the trial and ended since the trials were read, so look again afterwards.
        orphaned = is_dead(worker) and access.is_running(study, trial)
        if orphaned:
            self._orphans[trial.number] = worker
        return orphaned

    def _converted(
        self, trial: FrozenTrial, levels: Levels, signatures: Collection[str | None], n_values: int
    ) -> Evaluation | None:
        cached = self._finished.get(trial.number)
        if cached is not None and cached[0] is trial and cached[1] == levels:
            return cached[2]
        plan = plan_of(trial)
        if plan is not None and plan.get("study") in signatures and plan["params"] is not None:
            run = None if awaits_level(trial, levels) else _planned(trial, plan, levels)
        else:
            run = _added(trial, levels)
        if trial.state.is_finished():
            run = run and with_outcome(run, trial, n_values)
            self._finished[trial.number] = trial, levels, run
        return run


def awaits_level(trial: FrozenTrial, levels: Levels) -> bool:
    """Whether a trial began before `suggest_fidelity` declared the levels, and is to be planned again."""
    plan = plan_of(trial) if trial.state == TrialState.RUNNING else None
    return levels.named and plan is not None and plan["fidelity"] is None


def with_outcome(run: Evaluation, trial: FrozenTrial, n_values: int) -> Evaluation:
    """`run`, with all that its finished trial has measured."""
    attrs, constraints = trial.system_attrs, constraints_of(trial)
    curve = Curve.of(trial.intermediate_values, resumable=bool(attrs.get(keys.STOPPED)))
    if trial.state == TrialState.PRUNED:
        return replace(run, state="pruned", constraints=constraints, curve=curve)
    run = run.finished(trial.values or [math.nan] * n_values, constraints)
    if not run.measured:
        return run
    return replace(
        run,
        params=trial.params if trial.state == TrialState.COMPLETE else run.params,
        variances=attrs.get(keys.VARIANCES) or {},
        gradients=storage.gradients_of(trial),
        residuals=attrs.get(keys.RESIDUALS),
        curve=curve if trial.state == TrialState.COMPLETE else None,
    )


def _planned(trial: FrozenTrial, plan: keys.Plan, levels: Levels) -> Evaluation:
    run = Evaluation(
        (plan["params"] or {}) | trial.params,
        levels.top,
        uncertain=plan["uncertain"],
        goal=plan["goal"],
        memo=storage.memo_of(trial, plan),
        cost=_cost(trial, levels),
        key=trial.number,
        role=plan.get("role"),
        searched=plan.get("searched", False),
    )
    return levels.placed(run, plan["fidelity"]) if levels.has(plan["fidelity"]) else run


def _added(trial: FrozenTrial, levels: Levels) -> Evaluation | None:
    """A trial from elsewhere, or from another sampler. None if it has run nothing, or at no known level."""
    attrs, label = trial.system_attrs, keys.label_of(trial)
    if not trial.state.is_finished():
        return None
    granted = attrs.get(keys.PLAN, {}).get("params") is not None
    if trial.state == TrialState.COMPLETE:
        ran = granted or bool(keys.free_params(trial))
    else:
        ran = granted and bool(attrs.get(keys.SECONDS))
    if keys.WORKER in attrs and not ran:
        return None
    uncertain = attrs.get(keys.IMPORTED, trial.user_attrs.get(keys.UNCERTAIN))
    uncertain = uncertain if isinstance(uncertain, dict) else {}
    run = Evaluation(trial.params, levels.top, uncertain=uncertain, imported=True, key=trial.number)
    if keys.OWN in attrs and keys.IMPORTED in attrs:
        run = replace(run, imported=False, own=True, goal=attrs[keys.OWN], cost=attrs.get(keys.COST))
    if levels.named and label is not None:
        return levels.placed(run, label) if levels.has(label) else None
    is_cheap = label is not None and keys.NOT_AN_ANSWER in trial.constraints
    return None if is_cheap else run


def _cost(trial: FrozenTrial, levels: Levels) -> float | None:
    reported, seconds = trial.system_attrs.get(keys.COST), trial.system_attrs.get(keys.SECONDS)
    if reported is not None or levels.costs is not None:
        return reported
    # The duration includes the sampler's own time, so it serves only if another sampler was told the result.
    return seconds or (trial.duration.total_seconds() if trial.duration else None)
