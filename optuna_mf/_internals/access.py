"""Reading and writing a study where Optuna has no public name for it."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.storages import BaseStorage, InMemoryStorage, RDBStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState

_ENQUEUED = "fixed_params"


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


def amend_finished(study: Study, trial: FrozenTrial, attrs: dict[str, Any]) -> bool:
    """Add system attributes to a finished trial, which Optuna forbids. Returns whether that is stored.

    A journal or a server refuses it for good. There, only this process sees the change.
    """
    trial.system_attrs.update(attrs)
    backend = getattr(storage_of(study), "_backend", None)
    if isinstance(backend, RDBStorage):
        lenient = object.__new__(type(backend))
        vars(lenient).update(vars(backend), check_trial_is_updatable=lambda *_: None)
        for key, value in attrs.items():
            lenient.set_trial_system_attr(trial._trial_id, key, value)
    return isinstance(backend, RDBStorage) or isinstance(storage_of(study), InMemoryStorage)


def set_user_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    storage_of(study).set_trial_user_attr(trial._trial_id, key, value)
    trial.user_attrs[key] = value


def finish(study: Study, trial: FrozenTrial, state: TrialState, values: list[float] | None = None) -> None:
    """End a trial without calling the sampler."""
    storage_of(study).set_trial_state_values(trial._trial_id, state, values)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    """What `enqueue_trial` fixed."""
    return dict(trial.system_attrs.get(_ENQUEUED, {}))


def is_retry(trial: FrozenTrial) -> bool:
    """Whether Optuna's retry callback has enqueued it."""
    return "failed_trial" in trial.system_attrs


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
