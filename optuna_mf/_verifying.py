"""Checking a design with real calls of the objective, outside the study."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState, create_trial

from mfopt import Recommendation, Verification
from mfopt import _engine as engine
from mfopt._engine import Evaluation, Optimisation, Params, final_state
from optuna_mf import _records, _storage
from optuna_mf._planner import user_attrs
from optuna_mf._study import campaign_of, check_constants, planner_of, space_of, with_constants
from optuna_mf._trial import CheckingTrial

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
    campaign, space = campaign_of(study), space_of(study)
    check_constants(space, recommendation)
    checker = _Checker(study, objective, campaign, space.constants)
    check = engine.verify(campaign, checker.simulate, n_runs, recommendation)
    return replace(check, predicted=with_constants(space, [check.predicted])[0])


@dataclass(frozen=True)
class _Checker:
    study: Study
    objective: Callable[[Any], Any]
    campaign: Optimisation
    constants: Params

    def simulate(self, runs: list[Evaluation]) -> list[Evaluation]:
        finished: list[Evaluation] = []
        with suppress(KeyboardInterrupt):
            finished.extend(map(self._through_stages, runs))
        return finished

    def _through_stages(self, run: Evaluation) -> Evaluation:
        levels, previous, cost = self.campaign.settings.levels, None, 0.0
        first = 0 if levels.staged else levels.top
        for level in range(first, levels.top + 1):
            stage, previous = self._call(replace(run, level=level), previous)
            cost += stage.cost or 0.0
            if previous is None and level < levels.top:
                return replace(run, state="failed", cost=cost)
        return replace(stage, cost=cost)

    def _call(self, run: Evaluation, previous: FrozenTrial | None) -> tuple[Evaluation, FrozenTrial | None]:
        """The finished evaluation, and its trial if a later stage can go on from that."""
        settings, began = self.campaign.settings, time.time()
        trial = CheckingTrial(self.constants | run.params, self._next_number(), previous)
        trial.system_attrs[_records.MAXIMIZE] = list(self.campaign.maximize)
        for key, value in user_attrs(settings, settings.levels.label(run), run.uncertain).items():
            trial.set_user_attr(key, value)
        try:
            complete = passed = self._complete(trial)
            if complete is None and self._gives_only_constraints(trial, run.level):
                passed = _frozen(trial, None)
        except Exception as error:  # The other runs are paid for.
            self.campaign.warn("verify error", f"a checking evaluation raised {error!r}.")
            complete = passed = None
        usual = (
            time.time() - began if settings.levels.costs is None else self.campaign.ledger.costs[run.level]
        )
        cost = float(usual if trial.cost is None else trial.cost)
        # As in the study, a trial that gives no value may still have measured its constraints.
        values = () if complete is None else tuple(complete.values)
        constraints = (complete or trial).constraints
        state = final_state(values, constraints)
        return replace(run, state=state, values=values, constraints=constraints, cost=cost), passed

    def _gives_only_constraints(self, trial: CheckingTrial, level: int) -> bool:
        """Whether a trial without a value has given all that its level gave in the study."""
        earlier = [run for run in self.campaign.evaluations if run.level == level and run.measured]
        has_values = any(math.isfinite(value) for run in earlier for value in run.values)
        return not has_values and any(map(math.isfinite, trial.constraints.values()))

    def _complete(self, trial: CheckingTrial) -> FrozenTrial | None:
        result = self.objective(trial)
        if result is None:
            return None
        values = [float(value) for value in (result if isinstance(result, Sequence) else [result])]
        if len(values) != len(self.study.directions):
            raise ValueError(
                f"the objective returned {result!r} for {len(self.study.directions)} direction(s)"
            )
        if any(map(math.isnan, values)):
            return None
        complete = _frozen(trial, values)
        for name, value in planner_of(self.study).rules.constraints(complete).items():
            complete.set_constraint(name, value)
        return complete

    def _next_number(self) -> int:
        taken = _storage.study_attrs(self.study).get(_records.STUDY_CHECKS, 0)
        _storage.set_study_attr(self.study, _records.STUDY_CHECKS, taken + 1)
        return int(_FIRST_NUMBER + taken)


def _frozen(trial: CheckingTrial, values: list[float] | None) -> FrozenTrial:
    state = TrialState.FAIL if values is None else TrialState.COMPLETE
    frozen = create_trial(
        state=state, values=values, user_attrs=trial.user_attrs, constraints=trial.constraints
    )
    # `create_trial` would refuse a design that a tolerance has taken beyond its bounds.
    frozen.number, frozen.params, frozen.distributions = trial.number, trial.params, trial.distributions
    return frozen
