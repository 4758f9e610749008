"""Rounds as tables: trials go out as a sheet, and its rows finish or correct them."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Evaluation, Session, brief
from optuna_mf._conventions.sampler import BudgetSpent, sampler_of
from optuna_mf._functions.importing import as_trial, schema_of
from optuna_mf._functions.study import planner_of, session_of
from optuna_mf._internals import access
from optuna_mf._records import keys
from optuna_mf._space.search_space import SearchSpace

if TYPE_CHECKING:
    import pandas


def ask_table(
    study: Study,
    n: int,
    distributions: Mapping[str, BaseDistribution] | None = None,
    *,
    constraints: Sequence[str] = (),
) -> pandas.DataFrame:
    """The next round, as a sheet with empty columns for its results. `tell_table` takes it back.

    Each row is a trial from `study.ask`, which holds its cost until it is told. Text that a spreadsheet
    would take for a formula gets a leading quote.

    Args:
        study: A study with an `MFSampler`.
        n: How many runs to ask for. There are fewer, or none, once the study is about to end.
        distributions: Each parameter's distribution. It is needed the first time, and after a change.
        constraints: The names of constraints that the study has not had yet, to give them columns.

    Returns:
        The columns of `history`, after `run`, the trial's number. With stages, `previous_run` is the one to
        go on from.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler({"model": 1, "lab": 10}, seed=0))
        >>> sheet = optuna_mf.ask_table(study, 3, {"x": optuna.distributions.FloatDistribution(0, 1)})
        >>> list(sheet.columns)
        ['run', 'x', 'fidelity', 'value', 'failed', 'cost']
        >>> optuna_mf.tell_table(study, sheet.assign(value=sheet.x**2))
        3
    """
    Session.check_round(n, constraints)
    session = session_of(study)
    if sampler_of(study) is None:
        raise TypeError(
            f"ask_table needs a study with an MFSampler, but its sampler is {brief(study.sampler)}."
        )
    distributions = dict(_space_of(study).distributions if distributions is None else distributions)
    if not distributions:
        raise ValueError("The study knows no parameters yet; give ask_table their distributions.")
    schema, numbers = schema_of(study, distributions, ()), list[int]()
    while len(numbers) < n and not session.status.is_final:
        try:
            trial = study.ask(distributions)
        except BudgetSpent:
            break
        access.set_system_attr(study, access.frozen(trial), keys.SHEET, True)
        numbers.append(trial.number)
        session = session_of(study)
    return session.sheet([run for run in session.evaluations if run.key in numbers], schema, constraints)


def tell_table(study: Study, table: Any) -> int:
    """Record the results in a sheet from `ask_table`, or corrections in one from `history`.

    A row with blank results waits, and one whose `failed` is true has failed. Edited parameters are what was
    run, and a row without a `run` is a design of your own, which is paid for like the others. Rounding, the
    rows' order and further columns do not matter. If any cell is wrong, the error names it, and nothing is
    recorded.

    Telling a row again changes nothing, unless it differs. A new trial then stands for the old one, which
    stays in the study and is no longer an answer.

    Args:
        study: The study that was asked, in this process or another.
        table: A pandas data frame.

    Returns:
        How many rows were new or corrected.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> sheet = optuna_mf.ask_table(study, 2, {"x": optuna.distributions.FloatDistribution(0, 1)})
        >>> [optuna_mf.tell_table(study, sheet.assign(value=[typed, 3.0])) for typed in (0.2, 2.0, 2.0)]
        [2, 1, 0]
        >>> study.best_value
        2.0
    """
    session, space = session_of(study), _space_of(study)
    if not space.distributions:
        raise ValueError(
            "The study has no trials yet; call ask_table first, or add_evaluations for old results."
        )
    conditional = [name for name in space.distributions if not all(name in one for one in space.designs)]
    runs = session.read_round(table, schema_of(study, space.distributions, conditional))
    asked = {trial.number: trial for trial in keys.corrected(access.all_trials(study))}
    # `constraints_func` may raise, so every trial is made before any is stored.
    made = [_finished(study, session, run, asked.get(run.key), space.distributions) for run in runs]
    for run, trial in zip(runs, made, strict=True):
        _store(study, trial, asked.get(run.key))
    session_of(study)  # This keeps corrected trials out of `best_trial`.
    return len(runs)


def _space_of(study: Study) -> SearchSpace:
    return SearchSpace.of(keys.corrected(access.all_trials(study)))


def _finished(
    study: Study,
    session: Session,
    run: Evaluation,
    asked: FrozenTrial | None,
    distributions: Mapping[str, Any],
) -> FrozenTrial:
    distributions = {**distributions, **(asked.distributions if asked else {})}
    trial = as_trial(run, session, distributions, planner_of(study).rules, None)
    attrs, plan = trial.system_attrs, None if asked is None else keys.plan_of(asked)
    if run.cost is not None:
        attrs[keys.COST] = run.cost
    if run.own:
        attrs[keys.OWN] = run.goal
    if asked is not None:
        trial.user_attrs = asked.user_attrs | trial.user_attrs
    if asked is not None and plan is not None and not run.imported:
        label, earlier = session.settings.levels.label(run), asked.system_attrs
        changes = {
            "params": run.params,
            "uncertain": run.uncertain,
            "fidelity": label,
            "goal": run.goal,
            "role": run.role,
        }
        attrs[keys.PLAN] = {**plan, **changes, "memo_pieces": 0}
        attrs[keys.SECONDS] = earlier.get(keys.SECONDS) or max(time.time() - plan["time"], 1e-9)
        attrs.setdefault(keys.COST, earlier.get(keys.COST))
        del attrs[keys.IMPORTED]
    return trial


def _store(study: Study, trial: FrozenTrial, asked: FrozenTrial | None) -> None:
    """Finish the trial that was asked for if it was run as it stands. Any other row becomes a new trial."""
    if asked is None:
        study.add_trial(trial)
        return
    is_running = asked.state == TrialState.RUNNING
    if is_running and (trial.params, trial.user_attrs) == (asked.params, asked.user_attrs):
        for key, value in trial.system_attrs.items():
            if key != keys.PLAN and value is not None:
                access.store_system_attr(study, asked, key, value)
        access.finish(study, asked, trial.state, trial.values)
        return
    trial.system_attrs[keys.CORRECTS] = asked.number
    study.add_trial(trial)
    if is_running:
        access.finish(study, asked, TrialState.FAIL)
