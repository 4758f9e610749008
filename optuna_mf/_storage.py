"""All that is stored in a study, and every use of Optuna's private names.

Format 1. The study has the system attribute `STUDY`, and each trial has those of the others that apply.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypedDict

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState

from mfopt._engine import Label, check_format

FORMAT = 1

STUDY = "mfopt:study"  # the format, levels, budget, seed and risk options
WORKER = "mfopt:worker"  # a `Worker`
PLAN = "mfopt:plan"  # a `Plan`
COST = "mfopt:cost"  # reported by the objective
VARIANCES = "mfopt:variances"  # likewise
SECONDS = "mfopt:seconds"  # written when a trial is timed, or fails while its worker lives
IMPORTED = "mfopt:imported"  # the uncertain inputs of a trial from `add_evaluations`

# A violated constraint keeps a trial out of `best_trial`, `best_trials` and the log line.
NOT_AN_ANSWER = "mfopt:not an answer"

FIDELITY, UNCERTAIN = "fidelity", "uncertain"  # user attributes


class Worker(TypedDict):
    """Who took a trial. It is written before the trial is planned."""

    trial: int
    round: int  # how many plans the trial has had before
    ticket: int | None  # its place among the workers that wait to plan
    time: float
    host: str
    pid: int
    born: str | None  # tells the process from a later one with the same pid
    thread: int
    optimizing: bool  # Only then does a trial die with its process: `ask` may be told by another.


class Plan(TypedDict):
    """What a trial is to run. The fields from `params` on are those of the engine's `Evaluation`."""

    trial: int
    round: int
    time: float
    seed: int
    index: int  # how many runs came before
    fidelity: Label | None
    params: dict[str, Any] | None  # None if the trial is to run nothing
    uncertain: dict[str, float]
    goal: int
    memo: Any


def worker_of(trial: FrozenTrial) -> Worker | None:
    return _own(trial, WORKER)


def plan_of(trial: FrozenTrial) -> Plan | None:
    return _own(trial, PLAN)


def _own(trial: FrozenTrial, key: str) -> Any:
    """A retry inherits the attributes of the trial that failed. A complete trial may have been renumbered."""
    record = trial.system_attrs.get(key)
    return (
        record if record and (record["trial"] == trial.number or trial.state == TrialState.COMPLETE) else None
    )


def read_study(study: Study) -> dict[str, Any] | None:
    stored = study._storage.get_study_system_attrs(study._study_id).get(STUDY)
    if stored is not None:
        check_format("study", stored["format"], FORMAT)
    return stored


def write_study(study: Study, stored: dict[str, Any]) -> None:
    study._storage.set_study_system_attr(study._study_id, STUDY, stored)


def all_trials(study: Study) -> list[FrozenTrial]:
    """Uncopied, and unfiltered: a Hyperband pruner shows a sampler only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def is_running(study: Study, trial: FrozenTrial) -> bool:
    """In the storage now, whatever it was when `trial` was read."""
    return study._storage.get_trial(trial._trial_id).state == TrialState.RUNNING


def frozen(trial: Trial) -> FrozenTrial:
    """The record from which a live trial answers `user_attrs`."""
    return trial._cached_frozen_trial


def forget_proposal(trial: Trial) -> None:
    trial._relative_params = None


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """In the storage, and in `trial`, which is not read from the storage again."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)
    trial.system_attrs[key] = value


def set_user_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_user_attr(trial._trial_id, key, value)
    trial.user_attrs[key] = value


def disqualify(study: Study, trial: FrozenTrial) -> None:
    set_system_attr(study, trial, f"constraints:{NOT_AN_ANSWER}", 1.0)


def withdraw(study: Study, trial: FrozenTrial) -> None:
    """Take back a trial's plan, which frees its design and its cost."""
    plan, worker = plan_of(trial), worker_of(trial)
    if plan is not None and worker is not None:
        set_system_attr(study, trial, PLAN, {**plan, "round": worker["round"], "params": None, "memo": None})


@contextmanager
def free_on_error(study: Study, trial: FrozenTrial) -> Iterator[None]:
    """For checks that run inside the objective: a trial that they stop has simulated nothing."""
    try:
        yield
    except BaseException:
        withdraw(study, trial)
        raise


def discard(study: Study, trial: FrozenTrial) -> None:
    """End a trial that got no plan, so that nobody waits for one."""
    study._storage.set_trial_state_values(trial._trial_id, TrialState.FAIL)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    """What `enqueue_trial` fixed, or a retry took over from the failed trial."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def withhold_enqueued_params(trial: FrozenTrial) -> None:
    """Makes the live trial ask the sampler, which can then refuse. The storage keeps the values."""
    trial.system_attrs = {key: value for key, value in trial.system_attrs.items() if key != "fixed_params"}
    trial.params, trial.distributions = {}, {}


def contains(distribution: BaseDistribution, value: Any) -> bool:
    return distribution._contains(distribution.to_internal_repr(value))


def unwrap(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """The sampler inside any `PartialFixedSampler`, and the values that these fix."""
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed, sampler = {**sampler._fixed_params, **fixed}, sampler._base_sampler
    return sampler, fixed


def in_optimize(study: Study) -> bool:
    """Whether this thread is inside `study.optimize`, the only place where `study.stop` is allowed."""
    return getattr(study, "_study", study)._thread_local.in_optimize_loop


def was_interrupted() -> bool:
    """Whether Ctrl-C ended the trial that is being told. `after_trial` sees only that it failed."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_run_trial":
        frame = frame.f_back
    return frame is not None and isinstance(frame.f_locals.get("func_err"), KeyboardInterrupt)
