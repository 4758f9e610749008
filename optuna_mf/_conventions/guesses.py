"""Designs that the user enqueued."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from optuna.distributions import FloatDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from mfopt._engine import Evaluation, Params, Session, Warner
from optuna_mf._internals import access, frames
from optuna_mf._records.keys import FIDELITY, plan_of
from optuna_mf._space.rules import plain


def taken_up(
    trials: Sequence[FrozenTrial], runs: Sequence[Evaluation], names: Collection[str]
) -> list[Params]:
    """The whole designs that guesses have become, for the engine to run at the other levels too."""
    added = {run.key for run in runs if run.imported}
    designs = [
        plan["params"] | trial.params
        for trial in trials
        if (plan := plan_of(trial)) and plan.get("guess") and plan["params"] and trial.number not in added
    ]
    return [{name: value for name, value in design.items() if name in names} for design in designs]


def fault(session: Session, trial: FrozenTrial) -> str | None:
    """Why what was enqueued cannot be run. A number beyond its bounds can, as under any sampler."""
    levels, space = session.settings.levels, session.space
    guess = {name: plain(value) for name, value in access.enqueued_params(trial).items()}
    try:
        if levels.named and FIDELITY in trial.user_attrs:
            levels.check_runnable(trial.user_attrs[FIDELITY])
        for name, value in guess.items():
            if not space.reads({name: value}):
                space.check_guess({name: value})
        if guess and (space.allowed or space.candidates) and space.variables:
            # This raises unless the rule accepts some design that has the guess's values.
            replace(space, fixed=space.fixed | guess).snap(np.full((1, space.dim), 0.5))
    except ValueError as error:
        return f"The enqueued trial {trial.number} was not run. {error}"
    return None


def was_mistyped(trial: FrozenTrial, error: BaseException | None) -> bool:
    """Whether an enqueued value was the error, for a parameter that the plan knew nothing about."""
    texts = [name for name, value in access.enqueued_params(trial).items() if isinstance(value, str)]
    if isinstance(error, TypeError):  # Optuna passes a number that is given as text on to the objective.
        return any(isinstance(trial.distributions.get(name), FloatDistribution) for name in texts)
    is_unasked = not access.enqueued_params(trial).keys() <= trial.params.keys()
    return isinstance(error, ValueError) and is_unasked and frames.is_from_a_distribution(error)


def enqueue_again(study: Study, trial: FrozenTrial) -> None:
    """For a trial that ran nothing, so that its design waits for a larger budget or the next start."""
    if params := access.enqueued_params(trial):
        chosen = "guess" in (plan_of(trial) or ())  # The level is then the sampler's, and not the user's.
        own = {key: value for key, value in trial.user_attrs.items() if key != FIDELITY or not chosen}
        study.enqueue_trial(params, own)


def check_used(trial: FrozenTrial, warn: Warner) -> None:
    if unused := sorted(access.enqueued_params(trial).keys() - trial.params.keys()):
        warn(
            "unused guess",
            f"trial {trial.number} was enqueued with {unused}, which the objective did not ask for. "
            f"Its parameters are {list(trial.params)}; check the spelling.",
        )
