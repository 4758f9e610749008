"""What an objective can ask and tell about its trial."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna.trial import BaseTrial, FrozenTrial, Trial, TrialState

from mfopt._engine import Fidelities, Label, Levels, checked_cost, checked_variances, constraint_key
from optuna_mf import _storage
from optuna_mf._sampler import MFSampler
from optuna_mf._storage import plan_of


def suggest_fidelity(trial: BaseTrial, fidelities: Fidelities) -> Any:
    """Declare the levels inside the objective, and get this trial's.

    Under any sampler but `MFSampler`, it is the last level. A finished trial gives the level that it ran.
    """
    sampler = _sampler_of(trial)
    if sampler is None or not isinstance(trial, Trial):
        # Stages and unordered sources need not rise in cost, and here their order does not matter.
        labels = Levels.parse(fidelities, staged=True).labels
        recorded = None if isinstance(trial, Trial) else trial.user_attrs.get(_storage.FIDELITY)
        label = recorded if recorded in labels else labels[-1]
        trial.set_user_attr(_storage.FIDELITY, label)
        return label
    study, record = trial.study, _storage.frozen(trial)
    with _storage.free_on_error(study, record):
        sampler._planner.settings(study, fidelities, store=True)
        plan = plan_of(record)
        if plan is None or plan["fidelity"] is None:  # It was made before the levels were known.
            plan = sampler._planner.plan(study, record)
            _storage.forget_proposal(trial)
    sampler._granted(plan)
    return plan["fidelity"]


def report(
    trial: BaseTrial,
    *,
    cost: float | None = None,
    variance: float | Sequence[float] | None = None,
    constraint_variance: Mapping[str, float] | None = None,
) -> None:
    """Tell the sampler more about this trial than its value.

    Args:
        trial: The running trial.
        cost: What the whole trial really cost, in the unit of the budget.
        variance: The noise variance of its value, or of each of its values.
        constraint_variance: Likewise for constraints, by name.
    """
    variances = {constraint_key(name): value for name, value in (constraint_variance or {}).items()}
    own = [] if variance is None else np.ravel(variance).tolist()
    variances = checked_variances(variances | {str(k): value for k, value in enumerate(own)}, "variance")
    cost = None if cost is None else checked_cost(cost, "cost")
    if not isinstance(trial, Trial):
        return
    if own and len(own) != len(trial.study.directions):
        raise ValueError(
            f"variance={variance!r} needs one value for each of {len(trial.study.directions)} objectives."
        )
    record = _storage.frozen(trial)
    if cost is not None:
        _storage.set_system_attr(trial.study, record, _storage.COST, cost)
    if variances:
        earlier = record.system_attrs.get(_storage.VARIANCES, {})
        _storage.set_system_attr(trial.study, record, _storage.VARIANCES, earlier | variances)


def previous_trial(trial: BaseTrial) -> FrozenTrial | None:
    """The complete trial of the same design at the highest level below this trial's, if there is one.

    Its `number` and `user_attrs` lead to the files or the checkpoint from which to go on.
    """
    labels = level_labels(trial)
    if labels is None or not isinstance(trial, Trial):
        return None
    plan = plan_of(_storage.frozen(trial))
    if plan is None or plan["params"] is None or plan["fidelity"] is None:
        return None
    design, lower = plan["params"] | trial.params, labels[: labels.index(plan["fidelity"])]
    stages = {
        lower.index(other.user_attrs[_storage.FIDELITY]): other
        for other in _storage.all_trials(trial.study)
        if other.state == TrialState.COMPLETE
        and other.user_attrs.get(_storage.FIDELITY) in lower
        and other.user_attrs.get(_storage.UNCERTAIN, {}) == plan["uncertain"]
        and _free_params(other).items() <= design.items()
    }
    return copy.deepcopy(stages[max(stages)]) if stages else None


def level_labels(trial: BaseTrial) -> tuple[Label | None, ...] | None:
    """The labels of the study's levels, if they are known yet."""
    if not isinstance(trial, Trial) or _sampler_of(trial) is None:
        return None
    stored = _storage.read_study(trial.study)
    return tuple(stored["labels"]) if stored and stored["labels"] != [None] else None


def _free_params(trial: FrozenTrial) -> dict[str, Any]:
    return {name: value for name, value in trial.params.items() if not trial.distributions[name].single()}


def _sampler_of(trial: BaseTrial) -> MFSampler | None:
    sampler = _storage.unwrap(trial.study.sampler)[0] if isinstance(trial, Trial) else None
    return sampler if isinstance(sampler, MFSampler) else None
