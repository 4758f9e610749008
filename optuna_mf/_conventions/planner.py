"""Between a study and the engine: a session from the trials, and a plan from the engine's proposal."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

from optuna.exceptions import ExperimentalWarning
from optuna.storages import fail_stale_trials
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial

from mfopt._engine import Evaluation, Fidelities, Label, Options, Session, Settings, Warner
from optuna_mf._conventions import guesses
from optuna_mf._internals import access, frames
from optuna_mf._internals.within_level import keep_levels_apart
from optuna_mf._records import keys, storage
from optuna_mf._records.history import History, awaits_level
from optuna_mf._records.keys import FIDELITY, UNCERTAIN, Plan, plan_of, worker_of
from optuna_mf._records.settings import as_stored, reconciled
from optuna_mf._records.workers import is_this_thread, wait_for_turn
from optuna_mf._space.draws import drawn_design
from optuna_mf._space.rules import Rules, plain
from optuna_mf._space.search_space import SearchSpace
from optuna_mf._space.suggestions import SuggestionReader


class Planner:
    """All state is in the study. This keeps only the sampler's options, a cache, and the warnings given."""

    def __init__(self, options: Options, rules: Rules | None = None) -> None:
        self.options, self.own_settings, self.rules = options, options.settings, rules or Rules()
        self.rules = replace(self.rules, known=options.known or None, candidates=self.own_settings.candidates)
        self.warn, self._history, self._suggestions = Warner(), History(), SuggestionReader()
        self.live: dict[int, FrozenTrial] = {}  # The records in which running trials note their suggestions.

    def settings(
        self, study: Study, fidelities: Fidelities | None = None, *, store: bool = False
    ) -> Settings:
        """The settings that hold for `study`, given any levels that its objective declares."""
        stored = storage.read_study(study)
        if stored is None and store and self.options.seed is None:  # Each study gets a seed of its own.
            self.own_settings = replace(self.own_settings, seed=Options().settings.seed)
        settings = reconciled(
            self.own_settings, stored, fidelities, self.warn, seeded=self.options.seed is not None
        )
        self.options.check_levels(settings.levels)
        settings.check_objectives(len(study.directions))
        self.options.check_outputs(len(study.directions))
        if settings.robustness and len(settings.robustness.measures) > len(study.directions):
            raise ValueError(
                f"risk has {len(settings.robustness.measures)} measures, but the study has one direction. "
                "Give it a direction for each measure, and return the simulated value once for each."
            )
        if store:
            self.rules.check_kept(stored.get("rules", []) if stored else [], self.warn)
            if stored != (latest := as_stored(settings) | {"rules": self.rules.names}):
                storage.write_study(study, latest)
        return settings

    def session(
        self, study: Study, settings: Settings, trials: Sequence[FrozenTrial], *, between_trials: bool = True
    ) -> Session:
        trials = keys.corrected(trials)
        runs, lost = self._history.read(study, trials, settings, self.warn, between_trials=between_trials)
        by_number = {trial.number: trial for trial in trials}
        # Another worker's running trial may be halfway through its parameters.
        shown = [
            by_number[run.key]
            for run in runs
            if run.key not in lost and (run.state != "pending" or _has_asked_for_all(by_number[run.key]))
        ]
        runs = [_foreseen(run, by_number[run.key], shown) if run.state == "pending" else run for run in runs]
        today = SearchSpace.of(shown, {run.key for run in runs if run.imported}, self._suggestions)
        fixed = {name: plain(value) for name, value in access.unwrap(study.sampler)[1].items()}
        invalid = [trial.params for trial in shown if keys.breaks_rules(trial)]
        return Session.of(
            self.options,
            settings,
            self.rules.applied(today.for_engine(fixed, settings.toleranced), invalid),
            runs,
            maximize=[direction == StudyDirection.MAXIMIZE for direction in study.directions],
            warn=self.warn,
            lost=lost,
            guesses=guesses.taken_up(trials, runs, today.distributions),
            learns_space=True,
        )

    def latest_space(self, study: Study) -> SearchSpace:
        """That of the last few trials, which is quick to find. Optuna asks singly for any value it lacks."""
        return SearchSpace.of(access.all_trials(study)[-16:], reader=self._suggestions)

    def plan(self, study: Study, trial: FrozenTrial) -> Plan:
        """Decide what `trial` is to run, and show that to its objective."""
        self.live[trial.number] = trial
        for key in (keys.COST, keys.SECONDS, keys.VARIANCES, keys.STOPPED, keys.RESIDUALS, keys.GRADIENTS):
            if key in trial.system_attrs and plan_of(trial) is None:  # A retry has the failed trial's.
                access.set_system_attr(study, trial, key, None)
        plan, session = self._publish(study, trial)
        while is_refused(plan) and access.in_optimize(study) and (stages := session.stages_under_way):
            # Stopping the study here would strand these designs. Their next stages are work for this trial.
            self._wait_for_any(study, session.settings, stages)
            plan, session = self._publish(study, trial)
        if (
            is_refused(plan)
            and access.in_optimize(study)
            and session.is_idle
            and session.status is session.status.EXHAUSTED
        ):
            self.warn(
                "space exhausted",
                "every design that the objective has shown so far has been run, so nothing is simulated. "
                "If you have since widened a range or added a parameter, enqueue one design to show that.",
            )
        settings = session.settings
        keep_levels_apart(study, settings, self.warn)
        for key, value in user_attrs(settings, plan["fidelity"], plan["uncertain"]).items():
            access.set_user_attr(study, trial, key, value)
        # Now rather than in `after_trial`, as a process without this sampler may tell the result.
        if not gives_answers(settings, plan):
            storage.disqualify(study, trial)
        if plan["params"] is None:
            access.withhold_enqueued_params(trial)
        return plan

    def _publish(self, study: Study, trial: FrozenTrial) -> tuple[Plan, Session]:
        """One turn: the engine's proposal, stored for the other workers to see."""
        earlier = plan_of(trial)
        others = [other for other in wait_for_turn(study, trial) if other.number != trial.number]
        settings = self.settings(study, store=True)
        session = self.session(study, settings, others, between_trials=access.in_optimize(study))
        levels, error = settings.levels, guesses.fault(session, trial)
        is_redundant = _is_redundant(session, trial)
        run = None if error or is_redundant else _proposal(session, study, trial)
        if run and access.is_retry(trial) and earlier is None:  # Its design goes on as the lost one would.
            run = replace(run, goal=max(run.goal, trial.system_attrs.get(keys.PLAN, {}).get("goal", 0)))
        index = len(session.evaluations) + sum(awaits_level(other, levels) for other in others)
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
        if access.enqueued_params(trial) and FIDELITY not in trial.user_attrs:
            plan["guess"] = True
        if shown.searched:
            plan["searched"] = True
        if shown.role:
            plan["role"] = shown.role
        if is_redundant:
            plan["redundant"] = True
        if error:
            plan["error"] = error
        storage.write_plan(study, trial, plan)
        return plan, session

    def _wait_for_any(self, study: Study, settings: Settings, stages: set[int]) -> None:
        pause = 0.01
        while stages <= self.session(study, settings, access.all_trials(study)).stages_under_way:
            time.sleep(pause)
            with warnings.catch_warnings():  # Optuna does this only between trials, and this one is waiting.
                warnings.simplefilter("ignore", ExperimentalWarning)
                fail_stale_trials(study)
            pause = min(1.2 * pause, 10.0)


def is_refused(plan: Plan) -> bool:
    """Whether nothing is left to run. A mistyped guess, which runs nothing either, ends only its trial."""
    return plan["params"] is None and "error" not in plan and "redundant" not in plan


def gives_answers(settings: Settings, plan: Plan) -> bool:
    levels = settings.levels
    return levels.has(plan["fidelity"]) and settings.gives_answers(levels.index(plan["fidelity"]))


def user_attrs(settings: Settings, label: Label | None, uncertain: dict[str, float]) -> dict[str, object]:
    """What the objective reads."""
    attrs: dict[str, object] = {}
    if label is not None:
        attrs[FIDELITY] = label
    if settings.robustness:
        attrs[UNCERTAIN] = dict(uncertain)
    return attrs


def _proposal(session: Session, study: Study, trial: FrozenTrial) -> Evaluation | None:
    """The engine's next run, within what the user fixed: parameters, the level, the uncertain inputs."""
    enqueued = access.enqueued_params(trial) | trial.params  # A retry has the failed trial's parameters.
    levels, always = session.settings.levels, access.unwrap(study.sampler)[1]
    is_placed = levels.named and FIDELITY in trial.user_attrs
    run = session.ask_with(
        {name: plain(value) for name, value in enqueued.items()},
        levels.label(_stand_in(session.settings, trial)) if is_placed else None,
        trial.user_attrs.get(UNCERTAIN, {}),
        _trials_left(session),
    )
    fixed = {name: plain(value) for name, value in (always | enqueued).items()}
    return run and replace(run, params=run.params | fixed)


def _trials_left(session: Session) -> float:
    """Of this call of `optimize`, with the present one. A call for one trial is taken to be one of many."""
    loop = frames.running_loop()
    if loop is None:
        return math.inf
    if session.settings.levels.top and any(
        type(one).__name__ == "TerminatorCallback" for one in loop.callbacks
    ):
        session.warn(
            "terminator",
            "Optuna's terminator counts cheap trials as trials without progress, and may stop before the "
            "top level has been searched. Give the sampler tolerance= instead.",
        )
    return math.inf if loop.trials_left is None or loop.n_trials == 1 else loop.trials_left + 1


def _is_redundant(session: Session, trial: FrozenTrial) -> bool:
    """Whether it is Optuna's retry of a lost trial whose design another has taken up meanwhile."""
    levels, attrs = session.settings.levels, trial.user_attrs
    return access.is_retry(trial) and any(
        (run.params, levels.label(run), run.uncertain)
        == (trial.params, attrs.get(FIDELITY), attrs.get(UNCERTAIN, {}))
        for run in session.evaluations
        if run.state != "failed"
    )


def _stand_in(settings: Settings, trial: FrozenTrial) -> Evaluation:
    """A refused trial gets a level and inputs too, so that its objective reaches a suggestion and ends."""
    levels, label = settings.levels, trial.user_attrs.get(FIDELITY)
    inputs = settings.robustness.central_inputs() if settings.robustness else {}
    run = Evaluation({}, levels.top, uncertain=inputs and inputs | trial.user_attrs.get(UNCERTAIN, {}))
    return levels.placed(run, label) if levels.has(label) else run


def _has_asked_for_all(trial: FrozenTrial) -> bool:
    return keys.SHEET in trial.system_attrs or is_this_thread(worker_of(trial))


def _foreseen(run: Evaluation, trial: FrozenTrial, shown: Sequence[FrozenTrial]) -> Evaluation:
    """A run that was planned before any parameter was known, with the values that it is about to draw."""
    plan = plan_of(trial)
    if plan is None or plan["params"] or not shown:
        return run
    example = max(shown, key=lambda other: len(other.distributions))
    return replace(run, params=drawn_design(example.distributions, plan["seed"], plan["index"]) | run.params)
