"""`MFSampler`: Optuna's hooks, over a `Planner`."""

from __future__ import annotations

import copy
import time
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.exceptions import TrialPruned
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt import RiskLimit, Strategy
from mfopt._engine import Fidelities, Label, Options, check_size, final_state, public
from optuna_mf import _pickling, _storage
from optuna_mf._history import outcome
from optuna_mf._planner import Planner, is_over
from optuna_mf._space import distributions_of, draw
from optuna_mf._storage import Plan, plan_of


@public("optuna_mf")
class BudgetSpent(TrialPruned):
    """Raised by a trial's first `suggest_*` when the budget cannot pay for it. `optimize` ends quietly."""


@public("optuna_mf")
class MFSampler(BaseSampler):
    """Bayesian optimisation that chooses each trial's fidelity as well as its parameters.

    The objective reads the level from `trial.user_attrs["fidelity"]`. Trials below the top level carry a
    violated constraint, so `study.best_trial` is always a top-level trial. With no arguments, this is a
    single-level sampler for an unchanged script.

    Args:
        fidelities: Each level's label and the cost of one trial, from cheapest to most accurate. A list
            of labels learns the costs from wall time.
        budget: The total cost allowed, in seconds if costs are learned. The study stops when it is spent.
            None takes the study's, if it has one.
        strategy: A paper's name, such as "korondi2020", or a `mfopt.Strategy`.
        surrogate: A model to use instead of the strategy's, such as SMT's `MFK()`.
        seed: Workers of one study may share it. None takes the study's, or draws one.
        target: The level to optimise, when the others form no ladder.
        staged: Each design passes through the levels in order; see `previous_trial`.
        noisy: Whether the levels, or those in a mapping, are noisy. None leaves it to the data.
        reference_point: The worst value of interest for each of several objectives.
        risk: The measure, or one for each objective, to optimise over `uncertain` and `input_noise`. Each
            trial is then one simulation, and the answer comes from `recommend`, not from `best_trial`.
        uncertain: A frozen `scipy.stats` distribution for each name, or a table of scenarios. The
            objective reads the values to simulate from `trial.user_attrs["uncertain"]`.
        input_noise: For float parameters, the distribution of an added offset, or its normal deviation.
        limits: With `risk`, limits on measures of objectives (by index) or constraints (by name).
        lost_after: Seconds after which a running trial no longer holds its design and its cost.
    """

    def __init__(
        self,
        fidelities: Fidelities | None = None,
        *,
        budget: float | None = None,
        strategy: str | Strategy | None = None,
        surrogate: Any = None,
        seed: int | None = None,
        target: Label | None = None,
        staged: bool = False,
        noisy: bool | Mapping[Label, bool] | None = None,
        reference_point: Sequence[float] | None = None,
        risk: Any = None,
        uncertain: Any = None,
        input_noise: Any = None,
        limits: Sequence[RiskLimit] = (),
        lost_after: float | None = None,
    ) -> None:
        self._planner = Planner(Options(**Options.among(locals())))

    def __getstate__(self) -> dict[str, Any]:
        return _pickling.dump(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_pickling.load(state))

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        # The objective needs its level before it suggests anything, so the whole plan is made here.
        if plan_of(trial) is not None or trial.state.is_finished():
            return
        try:
            self._planner.plan(study, trial)
        except BaseException:
            _storage.withdraw(study, trial)
            _storage.discard(study, trial)
            raise

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return distributions_of(_storage.all_trials(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        params = self._granted(plan_of(trial) or self._planner.plan(study, trial))
        return {name: value for name, value in params.items() if name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """For a parameter that no trial has shown yet, or whose range has moved from under the plan."""
        plan, earlier = plan_of(trial), trial.distributions
        if plan is None:
            return draw(
                param_name, param_distribution, earlier, self._planner.own_settings.seed, 1 + trial.number
            )
        planned = self._granted(plan)
        if param_name in planned:
            if _storage.contains(param_distribution, planned[param_name]):
                return planned[param_name]
            self._planner.warn(
                "range",
                f"the range of {param_name!r} changes between trials; where it excludes the proposed "
                "value, a random one is drawn. Fixed ranges with a constraint serve the model better.",
            )
        with _storage.free_on_error(study, trial):
            check_size("variables", 1 + sum(not distribution.single() for distribution in earlier.values()))
            return draw(param_name, param_distribution, earlier, plan["seed"], plan["index"])

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        plan, optimizing = plan_of(trial), _storage.in_optimize(study)
        if plan is None:
            return
        if state == TrialState.FAIL and _storage.was_interrupted():
            _storage.withdraw(study, trial)  # The design is not at fault, and is next when the run resumes.
            return
        settings = self._planner.settings(study)
        if state != TrialState.COMPLETE or settings.levels.costs is None:
            _storage.set_system_attr(study, trial, _storage.SECONDS, max(time.time() - plan["time"], 1e-9))
        if state == TrialState.COMPLETE and final_state(*outcome(values, trial)) == "failed":
            _storage.disqualify(study, trial)
        if optimizing and plan["params"] is None:
            study.stop()
        elif optimizing and settings.budget is not None:
            told = copy.copy(trial)
            told.state, told.values = state, values
            trials = [told if other.number == trial.number else other for other in _storage.all_trials(study)]
            if is_over(self._planner.campaign(study, settings, trials)):
                study.stop()

    def _granted(self, plan: Plan) -> dict[str, Any]:
        """The plan's parameters. Raises for a trial that is to run nothing."""
        budget = self._planner.options.budget
        if plan["params"] is not None:
            return plan["params"]
        if plan["fidelity"] is None and budget is not None and budget < 1:
            raise ValueError(
                f"budget={budget:g} cannot pay for one trial, which costs 1 while no levels are declared. "
                "Raise it, give the sampler fidelities=, or call suggest_fidelity first of all."
            )
        raise BudgetSpent("Nothing was simulated: the budget is spent, or every design has been run.")
