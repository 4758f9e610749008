"""`MFSampler`: trials in, proposals out."""

from __future__ import annotations

import time
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.exceptions import TrialPruned
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from mfopt import RiskLimit, Strategy
from mfopt._engine.campaign import Campaign, Warner
from mfopt._engine.levels import Fidelities, Label
from mfopt._engine.settings import Settings
from optuna_mf import _storage
from optuna_mf._history import History, as_evaluation
from optuna_mf._settings import as_stored, reconciled
from optuna_mf._space import as_variable, distributions_of, space_of
from optuna_mf._workers import plan_of, signature, wait_for_turn


class BudgetSpent(TrialPruned):
    """Raised by a trial's first `suggest_*` when the budget cannot pay for it. `optimize` ends quietly."""


class MFSampler(BaseSampler):
    """Bayesian optimisation that chooses each trial's fidelity as well as its parameters.

    The objective reads the level from `trial.user_attrs["fidelity"]`. Trials below the top level carry a
    violated constraint, so `study.best_trial` is always a top-level trial. With no arguments, this is a
    single-level sampler for an unchanged script.

    Args:
        fidelities: Each level's label and the cost of one trial, from cheapest to most accurate. A list
            of labels learns the costs from wall time.
        budget: The total cost allowed, in seconds if costs are learned. The study stops when it is spent.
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
        self._settings = Settings.parse(
            fidelities=fidelities,
            budget=budget,
            strategy=strategy,
            surrogate=surrogate,
            seed=seed,
            target=target,
            staged=staged,
            noisy=noisy,
            reference_point=reference_point,
            risk=risk,
            uncertain=uncertain,
            input_noise=input_noise,
            limits=limits,
            lost_after=lost_after,
        )
        self._seeded = seed is not None
        self._history = History()
        self._warn = Warner()
        self._abandoned: set[int] = set()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        # The objective needs its level before it suggests anything, so the whole proposal is made here.
        if plan_of(trial) is not None or trial.state.is_finished():
            return
        _storage.set_system_attr(study, trial, _storage.WORKER, signature(study))
        try:
            self._plan(study, trial, wait_for_turn(study, trial, self._abandoned))
        except BaseException:
            _storage.discard(study, trial)
            raise

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return distributions_of(_storage.all_trials(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        plan = plan_of(trial) or self._plan(study, trial, _storage.all_trials(study))
        check_granted(plan)
        return {name: value for name, value in plan["params"].items() if name in search_space}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """For a parameter that no trial has shown yet, or whose range has moved from under the proposal."""
        plan = plan_of(trial) or {"params": {}, "index": 1 + trial.number, "seed": self._settings.seed}
        check_granted(plan)
        if param_name in plan["params"]:
            self._warn(
                "range",
                f"the range of {param_name!r} changes between trials; where it excludes the proposed "
                "value, a random one is drawn. Fixed ranges with a constraint serve the model better.",
            )
        variable = as_variable(param_name, param_distribution)
        rng = np.random.default_rng([plan["seed"], plan["index"], zlib.crc32(param_name.encode())])
        columns = rng.random((1, variable.width)) if plan["index"] else np.full((1, variable.width), 0.5)
        return variable.decode(columns)[0]

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        from mfopt._engine.proposal import is_over

        plan = plan_of(trial)
        if plan is None or "params" not in plan:
            return
        settings = self._reconciled(study)
        if state != TrialState.COMPLETE or settings.levels.costs is None:
            _storage.set_system_attr(study, trial, _storage.SECONDS, max(time.time() - plan["time"], 1e-9))
        run = as_evaluation(trial, settings.levels, state, values)
        assert run is not None
        if state == TrialState.COMPLETE and (run.state == "failed" or not is_answer(settings, run.level)):
            _storage.disqualify(study, trial)
        if settings.budget is not None and _storage.in_optimize(study):
            campaign = self._campaign(study, settings, _storage.all_trials(study), trial)
            # Until a trial is complete, the space may be a fragment that is exhausted too soon.
            known = any(other.state == "done" for other in campaign.evaluations)
            campaign = replace(campaign, evaluations=[*campaign.evaluations, run])
            if is_over(campaign) if known else campaign.ledger.finished:
                study.stop()

    def _reconciled(
        self, study: Study, fidelities: Fidelities | None = None, *, store: bool = False
    ) -> Settings:
        """The settings that hold for `study`, given any levels that its objective declares."""
        stored = _storage.read_study(study)
        settings = reconciled(self._settings, stored, seeded=self._seeded)
        if fidelities is not None:
            declared = settings.parse_levels(fidelities)
            if settings.levels.named:
                settings.levels.check_same(declared)
            settings = settings.with_levels(declared)
        settings.check_objectives(len(study.directions))
        if settings.robustness and len(settings.robustness.measures) > len(study.directions):
            raise ValueError(
                f"risk has {len(settings.robustness.measures)} measures, but the study has one direction. "
                "Give it a direction for each measure, and return the simulated value once for each."
            )
        if store and stored != as_stored(settings):
            _storage.write_study(study, as_stored(settings))
        return settings

    def _campaign(
        self, study: Study, settings: Settings, trials: list[FrozenTrial], current: FrozenTrial | None = None
    ) -> Campaign:
        evaluations = self._history.read(trials, settings, self._warn, current)
        counted = {run.key for run in evaluations}
        space = space_of([trial for trial in trials if trial.number in counted])
        maximize = tuple(direction == StudyDirection.MAXIMIZE for direction in study.directions)
        return Campaign(settings, space, evaluations, maximize, self._warn)

    def _plan(self, study: Study, trial: FrozenTrial, trials: list[FrozenTrial]) -> dict[str, Any]:
        """Propose for `trial`, and publish the proposal."""
        from mfopt._engine.proposal import propose, propose_at

        settings = self._reconciled(study, store=True)
        campaign, levels = self._campaign(study, settings, trials, trial), settings.levels
        enqueued = _storage.enqueued_params(trial)
        fixed = _storage.unwrap(study.sampler)[1] | enqueued
        campaign = replace(campaign, space=replace(campaign.space, fixed=fixed))
        if levels.named and _storage.FIDELITY in trial.user_attrs:
            run = propose_at(campaign, levels.index(trial.user_attrs[_storage.FIDELITY]))
        elif enqueued:
            run = propose_at(campaign, levels.top)
        else:
            run = propose(campaign)
        plan: dict[str, Any] = {"trial": trial.number}
        if run is not None:
            given = trial.user_attrs.get(_storage.UNCERTAIN, {}) if run.uncertain else {}
            plan |= {
                "params": run.params | fixed,
                "fidelity": levels.labels[run.level],
                "goal": run.goal,
                "uncertain": run.uncertain | given,
                "memo": run.memo,
                "index": len(campaign.evaluations),
                "seed": settings.seed,
                "time": time.time(),
            }
        _storage.set_system_attr(study, trial, _storage.PLAN, plan)
        # A refused trial gets these too, so that its objective reaches the suggestion that ends it.
        if levels.named:
            _storage.set_user_attr(study, trial, _storage.FIDELITY, plan.get("fidelity", levels.labels[-1]))
        if settings.robustness:
            inputs = plan["uncertain"] if run else settings.robustness.central_inputs()
            _storage.set_user_attr(study, trial, _storage.UNCERTAIN, inputs)
        if run is None:
            _storage.withhold_enqueued_params(trial)
            if _storage.in_optimize(study):
                study.stop()
        return plan


def is_answer(settings: Settings, level: int) -> bool:
    """Whether a trial's own value may be reported as the best."""
    return level == settings.levels.top and settings.robustness is None


def check_granted(plan: dict[str, Any]) -> None:
    if "params" not in plan:
        raise BudgetSpent("Nothing was simulated: the budget is spent, or every design has been run.")
