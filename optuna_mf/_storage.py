"""All that is stored in a study, and every use of Optuna's private names.

Format 1. The study has the system attribute `STUDY`, and each trial has those of the others that apply.
"""

from __future__ import annotations

from typing import Any

from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, Trial, TrialState

FORMAT = 1

STUDY = "mfopt:study"  # the format, levels, budget, seed and risk options
WORKER = "mfopt:worker"  # who took the trial, written before the proposal is made
PLAN = "mfopt:plan"  # the proposal; without parameters if the budget allowed none
COST = "mfopt:cost"  # reported by the objective
VARIANCES = "mfopt:variances"  # likewise
SECONDS = "mfopt:seconds"  # written when a trial is timed, or fails while its worker lives
IMPORTED = "mfopt:imported"  # the uncertain inputs of a trial from `add_evaluations`

# A violated constraint keeps a trial out of `best_trial`, `best_trials` and the log line.
NOT_AN_ANSWER = "mfopt:not an answer"

FIDELITY, UNCERTAIN = "fidelity", "uncertain"  # user attributes


def read_study(study: Study) -> dict[str, Any] | None:
    stored = study._storage.get_study_system_attrs(study._study_id).get(STUDY)
    if stored is not None and stored["format"] > FORMAT:
        raise ValueError(
            f"This study was stored in format {stored['format']} by a later mfopt; this one reads up to "
            f"format {FORMAT}. Upgrade mfopt."
        )
    return stored


def write_study(study: Study, stored: dict[str, Any]) -> None:
    study._storage.set_study_system_attr(study._study_id, STUDY, stored)


def all_trials(study: Study) -> list[FrozenTrial]:
    """Uncopied, and unfiltered: a Hyperband pruner shows a sampler only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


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


def discard(study: Study, trial: FrozenTrial) -> None:
    """End a trial that got no proposal, so that nobody waits for one."""
    study._storage.set_trial_state_values(trial._trial_id, TrialState.FAIL)


def enqueued_params(trial: FrozenTrial) -> dict[str, Any]:
    """What `enqueue_trial` fixed, or a retry took over from the failed trial."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def withhold_enqueued_params(trial: FrozenTrial) -> None:
    """Makes the live trial ask the sampler, which can then refuse. The storage keeps the values."""
    trial.system_attrs = {key: value for key, value in trial.system_attrs.items() if key != "fixed_params"}
    trial.params, trial.distributions = {}, {}


def unwrap(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """The sampler inside any `PartialFixedSampler`, and the values that these fix."""
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed, sampler = {**sampler._fixed_params, **fixed}, sampler._base_sampler
    return sampler, fixed


def in_optimize(study: Study) -> bool:
    """Whether this thread is inside `study.optimize`, the only place where `study.stop` is allowed."""
    return getattr(study, "_study", study)._thread_local.in_optimize_loop
