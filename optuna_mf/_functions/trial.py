"""What an objective can ask and tell about its trial."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from optuna.study import Study
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, Trial

from mfopt._engine import Fidelities, Label, Levels, Params, Settings, Warner, reported
from optuna_mf._conventions.sampler import sampler_of
from optuna_mf._internals import access
from optuna_mf._internals.within_level import keep_levels_apart
from optuna_mf._records import storage
from optuna_mf._records.keys import COST, FIDELITY, RESIDUALS, VARIANCES, corrected, plan_of


class CheckingTrial(FixedTrial):
    """A trial of `verify`'s, outside the study, with what the functions here need of a study's own."""

    def __init__(self, params: Params, number: int, previous: FrozenTrial | None) -> None:
        super().__init__(params, number)
        self.previous = previous
        self.cost: float | None = None


def suggest_fidelity(trial: BaseTrial, fidelities: Fidelities) -> Any:
    """Declare the levels inside the objective, and get this trial's.

    Under any sampler but `MFSampler`, it is the last level. A finished trial gives the level that it ran.

    Args:
        trial: The running trial.
        fidelities: As for `MFSampler`, and the same in every trial.

    Returns:
        The level's label, or the number from a `FidelityRange`.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     cells = optuna_mf.suggest_fidelity(trial, {100: 1, 1000: 10})
        ...     return trial.suggest_float("x", 0, 1) ** 2 - 1 / cells
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(objective, n_trials=3)
        >>> study.best_trial.user_attrs["fidelity"]
        1000
    """
    if not isinstance(trial, Trial) or (sampler := sampler_of(trial.study)) is None:
        # Stages and unordered sources need not rise in cost, and here their order does not matter.
        levels = Levels.parse(fidelities, staged=True)
        recorded = None if isinstance(trial, Trial) else trial.user_attrs.get(FIDELITY)
        label = recorded if levels.has(recorded) else levels.labels[-1]
        if isinstance(trial, Trial) and (stored := _stored_levels(trial.study)):
            label = stored.labels[-1] if levels.has(stored.labels[-1]) else label
            keep_levels_apart(trial.study, Settings(stored), Warner())
        trial.set_user_attr(FIDELITY, label)
        return label
    study, record = trial.study, access.frozen(trial)
    with storage.free_on_error(study, record):
        sampler._planner.settings(study, fidelities, store=True)
        plan = plan_of(record)
        if plan is None or plan["fidelity"] is None:  # It was made before the levels were known.
            plan = sampler._planner.plan(study, record)
            access.forget_proposal(trial)
    sampler._granted(study, record, plan)
    return plan["fidelity"]


def report(
    trial: BaseTrial,
    *,
    cost: float | None = None,
    variance: float | Sequence[float] | None = None,
    constraint_variance: Mapping[str, float] | None = None,
    residuals: ArrayLike | None = None,
    gradient: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    constraint_gradients: Mapping[str, Mapping[str, float]] | None = None,
) -> None:
    """Tell the sampler more about this trial than its value.

    Args:
        trial: The running trial.
        cost: What the whole trial really cost, in the unit of the budget.
        variance: The noise variance of its value, or of each of its values.
        constraint_variance: Likewise for constraints, by name.
        residuals: Up to 100,000 numbers, the same ones in every trial, with whose sum of squares the first
            objective rises. They are modelled in its place.
        gradient: The value's derivative by each parameter or uncertain input, in their own units and with
            the value's own sign; with several objectives, a list. Any trial or name may be left out.
        constraint_gradients: Likewise for constraints, by name.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     optuna_mf.report(trial, cost=2.5, variance=0.01)
        ...     return trial.suggest_float("x", 0, 1)
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler())
        >>> study.optimize(objective, n_trials=2)
        >>> optuna_mf.spending(study).spent
        5.0
    """
    own = [] if variance is None else np.ravel(variance).tolist()
    variances = reported.variances(own, constraint_variance or {}, name="variance")
    cost = None if cost is None else reported.cost(cost, "cost")
    slopes = gradient if isinstance(gradient, list | tuple) else [] if gradient is None else [gradient]
    gradients = reported.gradients(slopes, constraint_gradients or {}, name="gradient")
    packed = None if residuals is None else reported.residuals(residuals, "residuals")
    if isinstance(trial, CheckingTrial) and cost is not None:
        trial.cost = cost
    if not isinstance(trial, Trial):
        return
    for name, given in (("variance", own), ("gradient", slopes)):
        if given and len(given) != len(trial.study.directions):
            raise ValueError(
                f"{name} needs one entry for each of {len(trial.study.directions)} objectives, but has "
                f"{len(given)}."
            )
    record = access.frozen(trial)
    if cost is not None:
        access.set_system_attr(trial.study, record, COST, cost)
    if variances:
        earlier = record.system_attrs.get(VARIANCES) or {}
        access.set_system_attr(trial.study, record, VARIANCES, earlier | variances)
    if packed:
        access.set_system_attr(trial.study, record, RESIDUALS, packed)
    if gradients:
        storage.write_gradients(trial.study, record, gradients)


def previous_trial(trial: BaseTrial) -> FrozenTrial | None:
    """The complete trial of the same design at the highest level below this trial's, if there is one.

    A stage that only ever sets constraints and returns NaN counts too, although Optuna calls it failed.

    Args:
        trial: The running trial, after its suggestions.

    Returns:
        A trial whose `number` and `user_attrs` lead to the files or the checkpoint from which to go on.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 1)
        ...     before = optuna_mf.previous_trial(trial)
        ...     print(trial.user_attrs["fidelity"], "from", "scratch" if before is None else before.number)
        ...     return x
        >>> sampler = optuna_mf.MFSampler({"mesh": 1, "solve": 10}, staged=True)
        >>> optuna.create_study(sampler=sampler).optimize(objective, n_trials=2)
        mesh from scratch
        solve from 0
    """
    if isinstance(trial, CheckingTrial):
        return trial.previous
    if not isinstance(trial, Trial) or (sampler := sampler_of(trial.study)) is None:
        return None
    planner, study = sampler._planner, access.whole(trial.study)
    trials = corrected(access.all_trials(study))
    session = planner.session(study, planner.settings(study), trials, between_trials=False)
    run = next((run for run in session.evaluations if run.key == trial.number), None)
    stage = run and session.previous(run)
    return next((copy.deepcopy(other) for other in trials if stage and other.number == stage.key), None)


def level_labels(trial: BaseTrial) -> tuple[Label | None, ...] | None:
    """The labels of the study's levels, if they are known yet."""
    if not isinstance(trial, Trial) or sampler_of(trial.study) is None:
        return None
    levels = _stored_levels(trial.study)
    return None if levels is None else tuple(levels.labels[level] for level in levels.runnable)


def _stored_levels(study: Study) -> Levels | None:
    stored = storage.read_study(study)
    return levels if stored and (levels := Levels.from_stored(stored)).named else None
