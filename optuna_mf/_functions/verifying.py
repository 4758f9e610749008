"""Checking a design with real calls of the objective, outside the study."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState, create_trial

from mfopt import Recommendation, Verification
from mfopt._engine import Evaluation, Session, brief
from optuna_mf._conventions.planner import user_attrs
from optuna_mf._functions.study import planner_of, session_of
from optuna_mf._functions.trial import CheckingTrial
from optuna_mf._internals import access
from optuna_mf._records import keys

# An objective may name a folder after its trial's number, so these are numbers that no study reaches.
_FIRST_NUMBER = 1_000_000


def verify(
    study: Study,
    objective: Callable[[Any], Any],
    n_runs: int,
    recommendation: Recommendation | Mapping[str, Any] | None = None,
) -> Verification:
    """Check a design with `n_runs` top-level calls of `objective`, outside the study and its budget.

    Under `risk=` the calls cover the uncertain inputs and the tolerances. `objective` gets a `FixedTrial`
    with a number of its own, from 1,000,000 on. With stages, each evaluation passes through all of them. An
    evaluation that raises or returns nothing has failed, and Ctrl-C gives the result of the evaluations so
    far.

    Args:
        study: The study whose model is to be checked.
        objective: The study's objective.
        n_runs: How many top-level results to get.
        recommendation: One from `recommend` or `recommend_front`, or the parameters of a design of your
            own. By default, `recommend(study)`.

    Returns:
        What the evaluations measured, beside what the model expected.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     return 1 + (trial.suggest_float("x", 0, 1) - 0.3) ** 2
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=8, seed=0))
        >>> study.optimize(objective)
        >>> round(optuna_mf.verify(study, objective, 2).values[0], 2)
        1.0
    """
    session = session_of(study)
    return session.verify(
        _Checker(study, objective, session).simulate, n_runs, recommendation, together=False
    )


@dataclass(frozen=True)
class _Checker:
    study: Study
    objective: Callable[[Any], Any]
    session: Session
    trials: dict[int, FrozenTrial] = field(default_factory=dict)  # This has each one's latest stage, by key.

    def simulate(self, runs: list[Evaluation], previous: list[Evaluation | None]) -> list[Evaluation]:
        finished: list[Evaluation] = []
        with suppress(KeyboardInterrupt):
            finished.extend(
                map(self._call, runs, (self.trials[one.key] if one else None for one in previous))
            )
        return finished

    def _call(self, run: Evaluation, previous: FrozenTrial | None) -> Evaluation:
        settings, began = self.session.settings, time.time()
        trial = CheckingTrial(self.session.space.constants | run.params, self._next_number(), previous)
        trial.system_attrs[keys.MAXIMIZE] = list(self.session.maximize)
        for key, value in user_attrs(settings, settings.levels.label(run), run.uncertain).items():
            trial.set_user_attr(key, value)
        try:
            complete = self._complete(trial)
        except Exception as error:  # The other runs are paid for.
            self.session.warn("verify error", f"a checking evaluation raised {error!r}.")
            complete = None
        # As in the study, a trial that gives no value may still have measured its constraints.
        self.trials[run.key] = ended = complete or _frozen(trial, None)
        is_timed = trial.cost is None and settings.levels.costs is None
        cost = time.time() - began if is_timed else trial.cost
        return replace(run, cost=cost).finished(ended.values or (), ended.constraints)

    def _complete(self, trial: CheckingTrial) -> FrozenTrial | None:
        result = self.objective(trial)
        if result is None:
            return None
        values = [float(value) for value in (result if isinstance(result, Sequence) else [result])]
        if len(values) != len(self.study.directions):
            raise ValueError(
                f"the objective returned {brief(result)} for {len(self.study.directions)} direction(s)"
            )
        if any(map(math.isnan, values)):
            return None
        complete = _frozen(trial, values)
        for name, value in planner_of(self.study).rules.constraints(complete).items():
            complete.set_constraint(name, value)
        return complete

    def _next_number(self) -> int:
        taken = access.study_attrs(self.study).get(keys.STUDY_CHECKS, 0)
        access.set_study_attr(self.study, keys.STUDY_CHECKS, taken + 1)
        return int(_FIRST_NUMBER + taken)


def _frozen(trial: CheckingTrial, values: list[float] | None) -> FrozenTrial:
    state = TrialState.FAIL if values is None else TrialState.COMPLETE
    frozen = create_trial(
        state=state, values=values, user_attrs=trial.user_attrs, constraints=trial.constraints
    )
    # `create_trial` would refuse a design that a tolerance has taken beyond its bounds.
    frozen.number, frozen.params, frozen.distributions = trial.number, trial.params, trial.distributions
    return frozen
