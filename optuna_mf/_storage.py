"""Reading and writing a study, with every use of Optuna's private names but the pruner's hooks."""

from __future__ import annotations

import copy
import functools
import inspect
import json
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.storages import BaseStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState, create_trial

from mfopt._engine import check_format
from optuna_mf import _records
from optuna_mf._records import FORMAT, Plan, plan_of, worker_of

_ENQUEUED = "fixed_params"
_LONGEST = 24_000  # MySQL holds 65,535 bytes in an attribute, and JSON inside JSON may double in length.


@functools.cache
def check_optuna() -> None:
    """Raise if a private name has changed that would change results, and not raise by itself."""
    queue: list[FrozenTrial] = []
    Study.enqueue_trial(SimpleNamespace(add_trial=queue.append), {"x": 0})  # type: ignore[arg-type]
    assumptions = {
        _ENQUEUED: enqueued_params(queue[0]) == {"x": 0},
        "Trial._relative_params": "_relative_params" in Trial.__init__.__code__.co_names,
        "pruners._filter_study": "_create_bracket_study" in optuna.pruners._filter_study.__code__.co_names,
    }
    if changed := [name for name, holds in assumptions.items() if not holds]:
        raise RuntimeError(
            f"Optuna {optuna.__version__} has changed {' and '.join(changed)}, on which mfopt relies. "
            "Upgrade mfopt, or install Optuna 5.1."
        )


def whole(study: Study) -> Study:
    """The study itself, of which a pruner may have made a view with only some of the trials."""
    while (viewed := getattr(study, "_study", None)) is not None:
        study = viewed
    return study


def view(study: Study, storage: Callable[[BaseStorage], Any]) -> Study:
    """The study as seen through a wrapper of its storage. Hyperband's own views go through that too."""
    seen = copy.copy(study)
    vars(seen).update(_study=study, _storage=storage(study._storage), stop=study.stop)
    return seen


def storage_of(study: Study) -> BaseStorage:
    return whole(study)._storage


def study_attrs(study: Study) -> dict[str, Any]:
    return storage_of(study).get_study_system_attrs(study._study_id)


def set_study_attr(study: Study, key: str, value: Any) -> None:
    storage_of(study).set_study_system_attr(study._study_id, key, value)


def read_study(study: Study) -> dict[str, Any] | None:
    stored = study_attrs(study).get(_records.STUDY)
    if stored is not None:
        check_format("study", stored["format"], FORMAT)
    return stored


def write_study(study: Study, stored: dict[str, Any]) -> None:
    if None in signatures(study):
        set_study_attr(study, _records.STUDY_UNSIGNED, True)
    set_study_attr(study, _records.STUDY, stored)


def signatures(study: Study) -> set[str | None]:
    """What the study's own plans are signed with."""
    attrs = study_attrs(study)
    found = {attrs[_records.STUDY_ID]} if _records.STUDY_ID in attrs else set()
    unsigned = _records.STUDY_UNSIGNED in attrs or attrs.get(_records.STUDY, {}).get("format") == 1
    return found | {None} if unsigned else found


def all_trials(study: Study) -> list[FrozenTrial]:
    """Uncopied, and whatever a pruner hides."""
    return storage_of(study).get_all_trials(study._study_id, deepcopy=False)


def is_running(study: Study, trial: FrozenTrial) -> bool:
    """In the storage now, whatever it was when `trial` was read."""
    return storage_of(study).get_trial(trial._trial_id).state == TrialState.RUNNING


def frozen(trial: Trial) -> FrozenTrial:
    """The record from which a live trial answers `user_attrs`."""
    return trial._cached_frozen_trial


def forget_proposal(trial: Trial) -> None:
    trial._relative_params = None


def store_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    storage_of(study).set_trial_system_attr(trial._trial_id, key, value)


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """In the storage, and in `trial`, which is not read from the storage again."""
    store_system_attr(study, trial, key, value)
    trial.system_attrs[key] = value


def set_user_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    storage_of(study).set_trial_user_attr(trial._trial_id, key, value)
    trial.user_attrs[key] = value


def set_constraints(study: Study, trial: FrozenTrial, constraints: dict[str, float]) -> None:
    for key, value in create_trial(value=0.0, constraints=constraints).system_attrs.items():
        set_system_attr(study, trial, key, value)


def disqualify(study: Study, trial: FrozenTrial) -> None:
    set_constraints(study, trial, _records.mark())


def write_plan(study: Study, trial: FrozenTrial, plan: Plan) -> None:
    """Sign and store a plan. Only the worker whose turn it is may, so a study gets one identity."""
    signature = study_attrs(study).get(_records.STUDY_ID)
    if signature is None:
        set_study_attr(study, _records.STUDY_ID, signature := uuid.uuid4().hex)
    plan, memo = {**plan, "study": signature}, json.dumps(plan["memo"])
    if len(memo) > _LONGEST:
        pieces = [memo[start : start + _LONGEST] for start in range(0, len(memo), _LONGEST)]
        for number, piece in enumerate(pieces):
            set_system_attr(study, trial, f"{_records.MEMO} {number}", piece)
        plan = {**plan, "memo": None, "memo_pieces": len(pieces)}
    set_system_attr(study, trial, _records.PLAN, plan)


def memo_of(trial: FrozenTrial, plan: Plan) -> Any:
    pieces = [trial.system_attrs[f"{_records.MEMO} {number}"] for number in range(plan.get("memo_pieces", 0))]
    return json.loads("".join(pieces)) if pieces else plan["memo"]


def withdraw(study: Study, trial: FrozenTrial) -> None:
    """Take back a trial's plan, which frees its design and its cost."""
    plan, worker = plan_of(trial), worker_of(trial)
    if plan is not None and worker is not None:
        withdrawn = {**plan, "round": worker["round"], "params": None, "memo": None}
        set_system_attr(study, trial, _records.PLAN, withdrawn)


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
    storage_of(study).set_trial_state_values(trial._trial_id, TrialState.FAIL)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    """What `enqueue_trial` fixed."""
    return dict(trial.system_attrs.get(_ENQUEUED, {}))


def withhold_enqueued_params(trial: FrozenTrial) -> None:
    """Makes the live trial ask the sampler, which can then refuse. The storage keeps the values."""
    trial.system_attrs = {key: value for key, value in trial.system_attrs.items() if key != _ENQUEUED}
    trial.params, trial.distributions = {}, {}


def contains(distribution: BaseDistribution, value: Any) -> bool:
    try:
        return distribution._contains(distribution.to_internal_repr(value))
    except ValueError:
        return False


def unwrap(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """The sampler inside any `PartialFixedSampler`, and the values that these fix."""
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed, sampler = {**sampler._fixed_params, **fixed}, sampler._base_sampler
    return sampler, fixed


def in_optimize(study: Study) -> bool:
    """Whether this thread is inside `study.optimize`, the only place where `study.stop` is allowed."""
    return whole(study)._thread_local.in_optimize_loop


def error_being_told() -> BaseException | None:
    """The exception that ended the trial which is being told. `after_trial` learns only that it failed.

    `optimize` holds it, under whatever name, to raise it again. A user's own loop is still handling it.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("optuna."):
            for value in frame.f_locals.values():
                if isinstance(value, BaseException):
                    return value
        frame = frame.f_back
    return sys.exc_info()[1]
