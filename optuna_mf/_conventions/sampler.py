"""`MFSampler`: Optuna's hooks, over a `Planner`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.exceptions import TrialPruned
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt import RiskLimit, Strategy
from mfopt._engine import Fidelities, Label, Options, Params, Session, check_size, public
from optuna_mf._conventions import pickling
from optuna_mf._conventions.guesses import enqueue_again
from optuna_mf._conventions.planner import Planner
from optuna_mf._conventions.telling import conclude
from optuna_mf._internals import access
from optuna_mf._internals.patches import prune_refused
from optuna_mf._records import storage
from optuna_mf._records.keys import Plan, plan_of, worker_of
from optuna_mf._records.workers import start_pulse, stop_pulse
from optuna_mf._space.draws import admitted, admitted_design, draw, nearest
from optuna_mf._space.rules import Rules
from optuna_mf._space.search_space import as_variable


@public("optuna_mf")
class BudgetSpent(TrialPruned):
    """Raised by a trial's first `suggest_*` when the budget cannot pay for it.

    `optimize` ends quietly. A trial from `ask` is ended as pruned, and needs no `tell`.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=3))
        >>> try:
        ...     while True:
        ...         trial = study.ask()
        ...         _ = study.tell(trial, trial.suggest_float("x", 0, 1) ** 2)
        ... except optuna_mf.BudgetSpent:
        ...     print([trial.state.name for trial in study.trials])
        ['COMPLETE', 'COMPLETE', 'COMPLETE', 'PRUNED']
    """


@public("optuna_mf")
class MFSampler(BaseSampler):
    """Bayesian optimisation that chooses each trial's fidelity as well as its parameters.

    The objective reads the level from `trial.user_attrs["fidelity"]`. Trials below the top level carry a
    violated constraint, so `study.best_trial` is always a top-level trial. With no arguments, this is a
    single-level sampler for an unchanged script. With several levels it wraps `study.pruner`, which then
    compares a trial only with those at its own level.

    Args:
        fidelities: Each level's label and the cost of one trial, from cheapest to most accurate. A list
            of labels learns the costs from wall time. A cost of None marks a level that is only old data.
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
        uncertain: A frozen `scipy.stats` distribution for each name, a table of scenarios, or `Cases`. The
            objective reads the values to simulate from `trial.user_attrs["uncertain"]`.
        input_noise: For float parameters, the distribution of an added offset, or its normal deviation.
        limits: With `risk`, limits on measures of objectives (by index) or constraints (by name).
        lost_after: Seconds after which a trial from `ask`, or one whose worker on another machine has been
            silent for so long, no longer holds its design and its cost.
        allowed: A rule that costs nothing to check. It gets a dict of parameters, and says whether that
            design may be simulated.
        repair: A function from a dict of parameters to those of a valid design near it, such as shares
            that are scaled to sum to 1.
        constraints_func: As in Optuna's own samplers, it gets each complete trial and returns its
            constraints, which are met at or below 0. `trial.set_constraint` needs no option.
        known: Formulas for objectives (by index) and constraints (by name), which are called like `allowed`.
            They are computed and never modelled, and no design that they rule out is paid for.
        candidates: A data frame of the only designs that may be run, with a column for each parameter.
        tolerance: The study stops once `Recommendation.expected_gain` is below this.

    Example:
        >>> import optuna, optuna_mf
        >>> def objective(trial):
        ...     x = trial.suggest_float("x", 0, 1)
        ...     error = 0.1 * x if trial.user_attrs["fidelity"] == "coarse" else 0.0
        ...     return (x - 0.3) ** 2 + error
        >>> sampler = optuna_mf.MFSampler({"coarse": 1, "fine": 10}, budget=60, seed=0)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(objective)
        >>> round(study.best_params["x"], 1), study.best_trial.user_attrs["fidelity"]
        (0.3, 'fine')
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
        allowed: Callable[[dict[str, Any]], bool] | None = None,
        repair: Callable[[dict[str, Any]], Mapping[str, Any]] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        known: Mapping[int | str, Callable[[Any], float]] | None = None,
        candidates: Any = None,
        tolerance: float | None = None,
    ) -> None:
        self._planner = Planner(Options(**Options.among(locals())), Rules(allowed, repair, constraints_func))
        _get_ready()

    def __getstate__(self) -> dict[str, Any]:
        return pickling.dump(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(pickling.load(state))
        _get_ready()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        # The objective needs its level before it suggests anything, so the whole plan is made here.
        if plan_of(trial) is not None or trial.state.is_finished():
            return
        study = access.whole(study)
        try:
            self._planner.plan(study, trial)
        except BaseException as error:
            storage.withdraw(study, trial)
            access.finish(study, trial, TrialState.FAIL)  # Nobody must wait for its plan.
            if isinstance(error, KeyboardInterrupt):
                enqueue_again(study, trial)
            raise
        if access.in_optimize(study):
            start_pulse(study, trial, self._planner.options.lost_after)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self._planner.latest_space(study).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        plan = plan_of(trial) or self._planner.plan(access.whole(study), trial)
        params = self._granted(study, trial, plan)
        if not params and search_space and (self._planner.rules.allowed or self._planner.rules.repair):
            # It was planned before any trial had shown the parameters, but one has since.
            with storage.free_on_error(study, trial):
                params = admitted_design(self._planner.latest_space(study), self._planner.rules, plan)
        return {name: value for name, value in params.items() if name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """For a parameter that no trial has shown yet, or whose range has moved from under the plan."""
        plan, earlier = plan_of(trial), trial.distributions
        if plan is None:
            seed = self._planner.own_settings.seed
            return draw(param_name, param_distribution, earlier, seed, 1 + trial.number)
        planned = self._granted(study, trial, plan)
        if param_name in planned and access.contains(param_distribution, planned[param_name]):
            return planned[param_name]
        with storage.free_on_error(study, trial):
            check_size("variables", 1 + sum(not distribution.single() for distribution in earlier.values()))
            variable = as_variable(param_name, param_distribution)
        if param_name in planned:
            wish, is_new = nearest(variable, planned[param_name]), partial(_is_new, study, plan)
        else:
            wish, is_new = draw(param_name, param_distribution, earlier, plan["seed"], plan["index"]), None
        seed = plan["seed"] + plan["index"]
        with storage.free_on_error(study, trial):
            return admitted(variable, wish, planned | trial.params, self._planner.rules, is_new, seed)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        study = access.whole(study)
        if access.in_optimize(study):
            stop_pulse(study)
        if (plan := plan_of(trial)) is not None:
            conclude(self._planner, study, trial, plan, state, values)

    def _granted(self, study: Study, trial: FrozenTrial, plan: Plan) -> Params:
        """The plan's parameters. Raises for a trial that is to run nothing."""
        study, budget = access.whole(study), self._planner.options.budget
        if plan["params"] is not None:
            return plan["params"]
        if "error" in plan:
            raise ValueError(plan["error"])
        if plan["fidelity"] is None and budget is not None and budget < 1:
            raise ValueError(
                f"budget={budget:g} cannot pay for one trial, which costs 1 while no levels are declared. "
                "Raise it, give the sampler fidelities=, or call suggest_fidelity first of all."
            )
        if "redundant" in plan:
            raise TrialPruned("Nothing was simulated: another trial has run this one's design.")
        # The objective may suggest from a thread of its own, so it is the worker's record that tells.
        worker = worker_of(trial)
        if not (worker and worker["optimizing"]) and access.is_running(study, trial):
            prune_refused(study, trial.number)
        raise BudgetSpent("Nothing was simulated: the budget is spent, or every design has been run.")


def sampler_of(study: Study) -> MFSampler | None:
    """The study's own, also inside a `PartialFixedSampler`; None if it has another kind."""
    sampler = access.unwrap(study.sampler)[0]
    return sampler if isinstance(sampler, MFSampler) else None


def _get_ready() -> None:
    access.check_optuna()
    Session.get_ready()


def _is_new(study: Study, plan: Plan, design: Params) -> bool:
    """Whether no other trial has run this design at the plan's level, with its uncertain inputs."""
    return not any(
        other.number != plan["trial"]
        and (theirs := plan_of(other)) is not None
        and (theirs["fidelity"], theirs["uncertain"]) == (plan["fidelity"], plan["uncertain"])
        and design.items() <= ((theirs["params"] or {}) | other.params).items()
        for other in access.all_trials(study)
    )
