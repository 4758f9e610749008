"""A study's trials as the engine's evaluations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from optuna.trial import FrozenTrial, TrialState

from mfopt._engine.campaign import Warner
from mfopt._engine.history import Evaluation, final_state
from mfopt._engine.levels import Levels
from mfopt._engine.settings import Settings
from optuna_mf import _storage
from optuna_mf._workers import is_lost, plan_of

# Without `lost_after`, a trial of `optimize` is lost once it has taken this many times the longest
# top-level trial, and at least this long.
_PATIENCE_FACTOR, _PATIENCE_SECONDS = 10.0, 3600.0


class History:
    """Reads trials, converting each finished one only once."""

    def __init__(self) -> None:
        self._finished: dict[int, tuple[FrozenTrial, Levels, Evaluation | None]] = {}

    def __reduce__(self) -> tuple[type[History], tuple[()]]:
        return History, ()

    def read(
        self,
        trials: Sequence[FrozenTrial],
        settings: Settings,
        warn: Warner,
        current: FrozenTrial | None = None,
    ) -> list[Evaluation]:
        """All runs but `current` and those whose worker was lost, which free their design and their cost."""
        runs, lost = [], []
        for trial in trials:
            run = self._converted(trial, settings.levels)
            if run is None or (current is not None and trial.number == current.number):
                continue
            if run.imported or not _was_lost(trial, trials, settings, current):
                runs.append(run)
            elif (run.params, run.level) in lost and run.params:
                # A design that has taken two workers with it is the likely cause.
                runs.append(replace(run, state="failed"))
            else:
                lost.append((run.params, run.level))
                warn("lost", f"trial {trial.number} lost its worker; its design and its cost are free again.")
        return runs

    def _converted(self, trial: FrozenTrial, levels: Levels) -> Evaluation | None:
        cached = self._finished.get(trial.number)
        if cached is not None and cached[0] is trial and cached[1] == levels:
            return cached[2]
        run = as_evaluation(trial, levels, trial.state, trial.values)
        if trial.state.is_finished():
            self._finished[trial.number] = trial, levels, run
        return run


def as_evaluation(
    trial: FrozenTrial, levels: Levels, state: TrialState, values: Sequence[float] | None
) -> Evaluation | None:
    """None for a trial that has run nothing: waiting, refused, or still being proposed."""
    attrs = trial.system_attrs
    # Unlike a retry, a finished trial that was copied into another study keeps its plan under a new number.
    plan = attrs.get(_storage.PLAN) if state == TrialState.COMPLETE else plan_of(trial)
    if plan is None:
        if not state.is_finished() or (_storage.WORKER in attrs and state != TrialState.COMPLETE):
            return None
        run = Evaluation({}, 0, uncertain=attrs.get(_storage.IMPORTED, {}), imported=True)
    elif "params" in plan:
        run = Evaluation(plan["params"], 0, uncertain=plan["uncertain"], goal=plan["goal"], memo=plan["memo"])
    else:
        return None
    label = trial.user_attrs.get(_storage.FIDELITY)
    if plan is not None and plan["fidelity"] is not None:
        label = plan["fidelity"]
    level = levels.labels.index(label) if label in levels.labels else levels.top
    cost = attrs.get(_storage.COST, attrs.get(_storage.SECONDS) if levels.costs is None else None)
    run = replace(run, params=run.params | trial.params, level=level, cost=cost, key=trial.number)
    if not state.is_finished():
        return run
    constraints = {name: value for name, value in trial.constraints.items() if name != _storage.NOT_AN_ANSWER}
    if state != TrialState.COMPLETE or final_state(tuple(values or ()), constraints) == "failed":
        return replace(run, state="failed")
    return replace(
        run,
        params=trial.params,
        state="done",
        values=tuple(values or ()),
        constraints=constraints,
        variances=attrs.get(_storage.VARIANCES, {}),
    )


def _was_lost(
    trial: FrozenTrial, trials: Sequence[FrozenTrial], settings: Settings, current: FrozenTrial | None
) -> bool:
    if trial.state == TrialState.FAIL:
        # Optuna's heartbeat fails a dead worker's trial without calling the sampler.
        return _storage.SECONDS not in trial.system_attrs
    return trial.state == TrialState.RUNNING and is_lost(trial, _patience(trial, trials, settings), current)


def _patience(trial: FrozenTrial, trials: Sequence[FrozenTrial], settings: Settings) -> float:
    if settings.lost_after is not None:
        return settings.lost_after
    if not trial.system_attrs.get(_storage.WORKER, {}).get("optimizing"):
        return math.inf
    labels = (trial.user_attrs.get(_storage.FIDELITY), settings.levels.labels[-1])
    durations = [
        other.duration.total_seconds()
        for other in trials[-200:]
        if other.state == TrialState.COMPLETE
        and other.duration is not None
        and _storage.PLAN in other.system_attrs
        and other.user_attrs.get(_storage.FIDELITY) in labels
    ]
    return max(_PATIENCE_FACTOR * max(durations, default=math.inf), _PATIENCE_SECONDS)
