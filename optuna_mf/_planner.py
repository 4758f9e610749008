"""Between a study and the engine: a campaign from the trials, and a plan from the engine's proposal."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from mfopt import _engine as engine
from mfopt._engine import Evaluation, Fidelities, Label, Optimisation, Options, Settings, Warner
from optuna_mf import _guesses, _records, _storage
from optuna_mf._draws import drawn_design
from optuna_mf._history import History, awaits_level
from optuna_mf._records import FIDELITY, UNCERTAIN, Plan, plan_of, worker_of
from optuna_mf._rules import Rules, plain
from optuna_mf._settings import as_stored, reconciled
from optuna_mf._space import SearchSpace
from optuna_mf._suggestions import SuggestionReader
from optuna_mf._within_level import keep_levels_apart
from optuna_mf._workers import is_this_thread, wait_for_turn


class Planner:
    """All state is in the study. This keeps only the sampler's options, a cache, and the warnings given."""

    def __init__(self, options: Options, rules: Rules | None = None) -> None:
        self.options, self.own_settings, self.rules = options, options.settings, rules or Rules()
        self.warn, self._history, self._suggestions = Warner(), History(), SuggestionReader()
        self.live: dict[int, FrozenTrial] = {}  # The records in which running trials note their suggestions.

    def settings(
        self, study: Study, fidelities: Fidelities | None = None, *, store: bool = False
    ) -> Settings:
        """The settings that hold for `study`, given any levels that its objective declares."""
        stored = _storage.read_study(study)
        settings = reconciled(
            self.own_settings, stored, fidelities, self.warn, seeded=self.options.seed is not None
        )
        self.options.check_levels(settings.levels)
        settings.check_objectives(len(study.directions))
        if settings.robustness and len(settings.robustness.measures) > len(study.directions):
            raise ValueError(
                f"risk has {len(settings.robustness.measures)} measures, but the study has one direction. "
                "Give it a direction for each measure, and return the simulated value once for each."
            )
        if store:
            self.rules.check_kept(stored.get("rules", []) if stored else [], self.warn)
            if stored != (latest := as_stored(settings) | {"rules": self.rules.names}):
                _storage.write_study(study, latest)
        return settings

    def campaign(
        self, study: Study, settings: Settings, trials: Sequence[FrozenTrial], *, between_trials: bool = True
    ) -> Optimisation:
        runs = self._history.read(study, trials, settings, self.warn, between_trials=between_trials)
        by_number = {trial.number: trial for trial in trials}
        # Another worker's running trial may be halfway through its parameters.
        shown = [
            by_number[run.key]
            for run in runs
            if run.state != "pending" or is_this_thread(worker_of(by_number[run.key]))
        ]
        runs = [_foreseen(run, by_number[run.key], shown) if run.state == "pending" else run for run in runs]
        today = SearchSpace.of(shown, {run.key for run in runs if run.imported}, self._suggestions)
        fixed = {name: plain(value) for name, value in _storage.unwrap(study.sampler)[1].items()}
        invalid = [trial.params for trial in shown if _records.breaks_rules(trial)]
        return Optimisation(
            settings,
            self.rules.applied(today.for_engine(fixed), today.constants | fixed, invalid),
            runs,
            tuple(direction == StudyDirection.MAXIMIZE for direction in study.directions),
            self.warn,
            strategy=self.options.full_strategy,
            guesses=_guesses.taken_up(trials, runs, today.distributions),
        )

    def latest_space(self, study: Study) -> SearchSpace:
        """That of the last few trials, which is quick to find. Optuna asks singly for any value it lacks."""
        return SearchSpace.of(_storage.all_trials(study)[-16:], reader=self._suggestions)

    def plan(self, study: Study, trial: FrozenTrial) -> Plan:
        """Decide what `trial` is to run, and show that to its objective."""
        self.live[trial.number] = trial
        for key in (_records.COST, _records.SECONDS, _records.VARIANCES, _records.STOPPED):
            if key in trial.system_attrs and plan_of(trial) is None:  # A retry has the failed trial's.
                _storage.set_system_attr(study, trial, key, None)
        plan, campaign = self._publish(study, trial)
        while is_refused(plan) and _storage.in_optimize(study) and (stages := _stages_under_way(campaign)):
            # Stopping the study here would strand these designs. Their next stages are work for this trial.
            self._wait_for_any(study, campaign.settings, stages)
            plan, campaign = self._publish(study, trial)
        if is_refused(plan) and _storage.in_optimize(study) and _is_exhausted(campaign):
            self.warn(
                "space exhausted",
                "every design that the objective has shown so far has been run, so nothing is simulated. "
                "If you have since widened a range or added a parameter, enqueue one design to show that.",
            )
        settings = campaign.settings
        keep_levels_apart(study, settings, self.warn)
        for key, value in user_attrs(settings, plan["fidelity"], plan["uncertain"]).items():
            _storage.set_user_attr(study, trial, key, value)
        # Now rather than in `after_trial`, as a process without this sampler may tell the result.
        if not is_answer(settings, plan["fidelity"]):
            _storage.disqualify(study, trial)
        if plan["params"] is None:
            _storage.withhold_enqueued_params(trial)
        return plan

    def _publish(self, study: Study, trial: FrozenTrial) -> tuple[Plan, Optimisation]:
        """One turn: the engine's proposal, stored for the other workers to see."""
        earlier = plan_of(trial)
        others = [other for other in wait_for_turn(study, trial) if other.number != trial.number]
        settings = self.settings(study, store=True)
        campaign = self.campaign(study, settings, others, between_trials=_storage.in_optimize(study))
        levels, error = settings.levels, _guesses.fault(campaign, trial)
        run = None if error else _proposal(campaign, study, trial)
        index = len(campaign.evaluations) + sum(awaits_level(other, levels) for other in others)
        shown = run or _stand_in(settings, trial)
        plan = Plan(
            trial=trial.number,
            round=0 if earlier is None else earlier["round"] + 1,
            time=time.time(),
            seed=settings.seed,
            index=index if earlier is None else earlier["index"],
            fidelity=levels.label(shown),
            params=None if run is None else run.params,
            uncertain=shown.uncertain,
            goal=shown.goal,
            memo=shown.memo,
        )
        if _storage.enqueued_params(trial) and FIDELITY not in trial.user_attrs:
            plan["guess"] = True
        if shown.role:
            plan["role"] = shown.role
        if error:
            plan["error"] = error
        _storage.write_plan(study, trial, plan)
        return plan, campaign

    def _wait_for_any(self, study: Study, settings: Settings, stages: set[int]) -> None:
        pause = 0.01
        while stages <= _stages_under_way(self.campaign(study, settings, _storage.all_trials(study))):
            time.sleep(pause)
            pause = min(1.2 * pause, 10.0)


def is_refused(plan: Plan) -> bool:
    """Whether nothing is left to run. A mistyped guess, which runs nothing either, ends only its trial."""
    return plan["params"] is None and "error" not in plan


def is_answer(settings: Settings, label: Label | None) -> bool:
    """Whether the value of a trial at this level may be reported as the best."""
    return label == settings.levels.labels[-1] and settings.direct


def user_attrs(settings: Settings, label: Label | None, uncertain: dict[str, float]) -> dict[str, object]:
    """What the objective reads."""
    attrs: dict[str, object] = {}
    if label is not None:
        attrs[FIDELITY] = label
    if settings.robustness:
        attrs[UNCERTAIN] = dict(uncertain)
    return attrs


def is_over(campaign: Optimisation) -> bool:
    if _knows_space(campaign) and not _stages_under_way(campaign):
        return engine.is_over(campaign)
    return campaign.ledger.finished


def _is_exhausted(campaign: Optimisation) -> bool:
    idle = all(run.state != "pending" for run in campaign.evaluations)
    return idle and not campaign.ledger.finished and engine.is_over(campaign)


def _proposal(campaign: Optimisation, study: Study, trial: FrozenTrial) -> Evaluation | None:
    """The engine's next run, within what the user fixed: parameters, the level, the uncertain inputs."""
    levels = campaign.settings.levels
    enqueued = _storage.enqueued_params(trial) | trial.params  # A retry has the failed trial's parameters.
    fixed = {name: plain(value) for name, value in (_storage.unwrap(study.sampler)[1] | enqueued).items()}
    campaign = replace(campaign, space=replace(campaign.space, fixed=campaign.space.fixed | fixed))
    if levels.named and FIDELITY in trial.user_attrs:
        wish = _stand_in(campaign.settings, trial)
        run = engine.propose_at(campaign, wish.level, levels.label(wish))
    elif enqueued:
        run = engine.propose_at(campaign, levels.top)
        run = replace(run, level=0) if run and levels.staged else run
    elif not campaign.space.variables and (stages := _stages_under_way(campaign)):
        # The engine cannot yet tell the designs apart, nor what their later stages will cost.
        chains = campaign.ledger.costs.sum() * (len(stages) + 1)
        run = engine.propose(campaign) if campaign.ledger.affords(chains) else None
    else:
        run = engine.propose(campaign)
        if run is None and not _knows_space(campaign) and not campaign.ledger.finished:
            run = engine.opening_run(campaign)
    if run is None:
        return None
    given = trial.user_attrs.get(UNCERTAIN, {}) if run.uncertain else {}
    return replace(run, params=run.params | fixed, uncertain=run.uncertain | given)


def _stand_in(settings: Settings, trial: FrozenTrial) -> Evaluation:
    """A refused trial gets a level and inputs too, so that its objective reaches a suggestion and ends."""
    levels, label = settings.levels, trial.user_attrs.get(FIDELITY)
    inputs = settings.robustness.central_inputs() if settings.robustness else {}
    run = Evaluation({}, levels.top, uncertain=inputs and inputs | trial.user_attrs.get(UNCERTAIN, {}))
    return levels.placed(run, label) if levels.has(label) else run


def _stages_under_way(campaign: Optimisation) -> set[int]:
    """The running trials whose designs have a stage still to come."""
    levels = campaign.settings.levels
    pending = (run for run in campaign.evaluations if run.state == "pending")
    return {run.key for run in pending if levels.staged and run.level < levels.top}


def _knows_space(campaign: Optimisation) -> bool:
    """Trials that failed may have shown only a fragment of it, which would be exhausted too soon."""
    return any(run.state != "failed" for run in campaign.evaluations)


def _foreseen(run: Evaluation, trial: FrozenTrial, shown: Sequence[FrozenTrial]) -> Evaluation:
    """A run that was planned before any parameter was known, with the values that it is about to draw."""
    plan = plan_of(trial)
    if plan is None or plan["params"] or not shown:
        return run
    example = max(shown, key=lambda other: len(other.distributions))
    return replace(run, params=drawn_design(example.distributions, plan["seed"], plan["index"]) | run.params)
