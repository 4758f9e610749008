"""A study's trials as the engine's evaluations."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Evaluation, Levels, Settings, Warner, final_state, plain_name, without_lost
from optuna_mf import _storage
from optuna_mf._storage import Worker, plan_of, worker_of
from optuna_mf._workers import is_dead, is_this_thread

# Without `lost_after`, a trial of `optimize` is lost once it has taken this many times the longest
# recent trial at its level or the top one, and at least this long.
_PATIENCE_FACTOR, _PATIENCE_SECONDS = 10.0, 3600.0


class History:
    """Reads trials, converting each finished one only once."""

    def __init__(self) -> None:
        self._finished: dict[int, tuple[FrozenTrial, Levels, Evaluation | None]] = {}
        # An orphan stays RUNNING for good, and would otherwise cost a storage read at every suggestion.
        self._orphans: dict[int, Worker] = {}

    def __reduce__(self) -> tuple[type[History], tuple[()]]:
        return History, ()

    def read(
        self,
        study: Study,
        trials: Sequence[FrozenTrial],
        settings: Settings,
        warn: Warner,
        *,
        between_trials: bool,
    ) -> list[Evaluation]:
        """With `between_trials`, this thread is in no objective, so it has left any that it began."""
        runs, lost = [], set()
        for trial in trials:
            run = self._converted(trial, settings.levels)
            if run is not None:
                runs.append(run)
                if run.state != "done" and (
                    self._is_orphan(study, trial) or _is_lost(trial, trials, settings, between_trials)
                ):
                    lost.add(run.key)
                    warn("lost", f"trial {run.key} lost its worker; its design and its cost are free again.")
        return _spelled_alike(without_lost(runs, lost))

    def _is_orphan(self, study: Study, trial: FrozenTrial) -> bool:
        """Whether the process that was running `trial` in `optimize` has ended without finishing it."""
        worker = worker_of(trial)
        if trial.state != TrialState.RUNNING or worker is None or not worker["optimizing"]:
            return False
        if self._orphans.get(trial.number) == worker:
            return True
        # It may have finished the trial and ended since the trials were read, so look again afterwards.
        orphaned = is_dead(worker) and _storage.is_running(study, trial)
        if orphaned:
            self._orphans[trial.number] = worker
        return orphaned

    def _converted(self, trial: FrozenTrial, levels: Levels) -> Evaluation | None:
        cached = self._finished.get(trial.number)
        if cached is not None and cached[0] is trial and cached[1] == levels:
            return cached[2]
        run = _as_evaluation(trial, levels)
        if trial.state.is_finished():
            self._finished[trial.number] = trial, levels, run
        return run


def awaits_level(trial: FrozenTrial, levels: Levels) -> bool:
    """Whether a trial began before `suggest_fidelity` declared the levels, and is to be planned again."""
    plan = plan_of(trial) if trial.state == TrialState.RUNNING else None
    return levels.named and plan is not None and plan["fidelity"] is None


def outcome(values: Sequence[float] | None, trial: FrozenTrial) -> tuple[tuple[float, ...], dict[str, float]]:
    """The values and the user's own constraints."""
    constraints = {name: value for name, value in trial.constraints.items() if name != _storage.NOT_AN_ANSWER}
    return tuple(values or ()), constraints


def _as_evaluation(trial: FrozenTrial, levels: Levels) -> Evaluation | None:
    """None for a trial that has run nothing: waiting, refused, or still being planned."""
    attrs, plan = trial.system_attrs, plan_of(trial)
    if plan is not None and plan["params"] is not None and not awaits_level(trial, levels):
        label = plan["fidelity"]
        run = Evaluation(plan["params"], 0, uncertain=plan["uncertain"], goal=plan["goal"], memo=plan["memo"])
    elif trial.state == TrialState.COMPLETE or (trial.state.is_finished() and _storage.WORKER not in attrs):
        label = trial.user_attrs.get(_storage.FIDELITY)
        run = Evaluation({}, 0, uncertain=attrs.get(_storage.IMPORTED, {}), imported=True)
    else:
        return None
    run = replace(
        run,
        params=run.params | trial.params,
        level=levels.index(label) if label in levels.labels else levels.top,
        cost=None if run.imported else _cost(trial, levels),
        key=trial.number,
    )
    if not trial.state.is_finished():
        return run
    values, constraints = outcome(trial.values, trial)
    if trial.state != TrialState.COMPLETE or final_state(values, constraints) == "failed":
        return replace(run, state="failed")
    variances = attrs.get(_storage.VARIANCES, {})
    return replace(
        run, params=trial.params, state="done", values=values, constraints=constraints, variances=variances
    )


def _cost(trial: FrozenTrial, levels: Levels) -> float | None:
    if _storage.COST in trial.system_attrs or levels.costs is not None:
        return trial.system_attrs.get(_storage.COST)
    # The duration includes the sampler's own time, so it serves only if another sampler was told the result.
    return trial.system_attrs.get(
        _storage.SECONDS, trial.duration.total_seconds() if trial.duration else None
    )


def _spelled_alike(runs: list[Evaluation]) -> list[Evaluation]:
    """A table may be imported before the objective has shown how it spells its constraints' names."""
    names = {name for run in runs if not run.imported for name in run.constraints}
    spelling = {plain_name(name): name for name in sorted(names) if plain_name(name) not in names}
    if not spelling:
        return runs
    return [
        replace(run, constraints={spelling.get(name, name): value for name, value in run.constraints.items()})
        if run.imported
        else run
        for run in runs
    ]


def _is_lost(
    trial: FrozenTrial, trials: Sequence[FrozenTrial], settings: Settings, between_trials: bool
) -> bool:
    worker, plan = worker_of(trial), plan_of(trial)
    if worker is None or plan is None:
        return False
    if trial.state != TrialState.RUNNING:
        # Optuna's heartbeat fails a dead worker's trial without calling the sampler.
        untold = trial.state == TrialState.FAIL and _storage.SECONDS not in trial.system_attrs
        return untold and worker["optimizing"]
    if worker["optimizing"] and between_trials and is_this_thread(worker):
        return True
    patience = settings.lost_after
    if patience is None and worker["optimizing"]:
        patience = _patience(trials, (plan["fidelity"], settings.levels.labels[-1]))
    return patience is not None and time.time() - plan["time"] > patience


def _patience(trials: Sequence[FrozenTrial], labels: tuple[object, ...]) -> float:
    durations = [
        trial.duration.total_seconds()
        for trial in trials[-500:]
        if trial.state == TrialState.COMPLETE
        and trial.duration is not None
        and (plan := plan_of(trial)) is not None
        and plan["fidelity"] in labels
    ]
    return max(_PATIENCE_FACTOR * max(durations, default=math.inf), _PATIENCE_SECONDS)
