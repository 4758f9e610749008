"""Earlier results from a table, as trials."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, check_distribution_compatibility
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState, create_trial

from mfopt._engine import Evaluation, Label, Schema, Session
from optuna_mf._conventions.planner import user_attrs
from optuna_mf._functions.study import planner_of, session_of
from optuna_mf._internals import access
from optuna_mf._records import keys
from optuna_mf._space.rules import Rules, plain, storable
from optuna_mf._space.search_space import SearchSpace, as_variable


def add_evaluations(
    study: Study,
    table: Any,
    distributions: Mapping[str, BaseDistribution],
    *,
    objectives: Sequence[str] | Mapping[Any, Any] | None = None,
    constraints: Sequence[str] | Mapping[Any, Any] | None = None,
    fidelity: Label | None = None,
    conditional: Collection[str] = (),
    beyond_bounds: bool = False,
) -> int:
    """Add earlier results from a data frame, free of cost.

    The table has a column for each parameter and uncertain input, `fidelity` and `value`. Names and labels
    may differ in case and spaces. A row that lacks some outputs teaches the model the rest, and one that
    lacks all has failed. If any cell is wrong, the error names it, and nothing is added.

    Args:
        study: A study whose sampler knows the levels.
        table: A pandas data frame.
        distributions: Each parameter's distribution, as the objective suggests it.
        objectives: The column of each objective. By default `value`, or `value_0`, `value_1` and so on.
            With columns for each level, a mapping of levels to those; a blank then means that it was not run.
        constraints: Columns named as in `trial.set_constraint`. By default, each `constraint_<name>`;
            the constraints that the study already has must be among them. Those of `constraints_func` are
            computed if the table lacks them. By level, as `{"coarse": {"gap": "gap_dft"}, ...}`, or as lists
            whose names are the highest level's.
        fidelity: The level of every row, for a table that has no such column.
        conditional: Parameters whose cell is empty in the rows that do not use them.
        beyond_bounds: Whether to take rows outside `distributions`. They teach the model, and are never
            the answer.

    Returns:
        How many rows were new to the study.

    Example:
        >>> import optuna, optuna_mf, pandas
        >>> table = pandas.DataFrame({"x": [0.2, 0.6], "fidelity": ["coarse", "fine"], "value": [1.0, 3.0]})
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler({"coarse": 1, "fine": 10}))
        >>> optuna_mf.add_evaluations(study, table, {"x": optuna.distributions.FloatDistribution(0, 1)})
        2
        >>> study.best_value, optuna_mf.spending(study).spent
        (3.0, 0.0)
    """
    session, rules = session_of(study, store=True), planner_of(study).rules
    schema = schema_of(study, distributions, conditional)
    runs, sole = session.read_table(
        table,
        schema,
        objectives=objectives,
        constraints=constraints,
        fidelity=fidelity,
        beyond_bounds=beyond_bounds,
    )
    study.add_trials([as_trial(run, session, distributions, rules, plain(sole)) for run in runs])
    return len(runs)


def schema_of(
    study: Study, distributions: Mapping[str, BaseDistribution], conditional: Collection[str]
) -> Schema:
    rules, variables = planner_of(study).rules, [as_variable(*item) for item in distributions.items()]
    _check_compatible(study, distributions)

    def is_computed(name: str) -> bool:
        return name in (rules.known or ()) or (rules.constraints_func is not None and name.isdigit())

    return Schema(variables, conditional, computed=is_computed)


def as_trial(
    run: Evaluation,
    session: Session,
    distributions: Mapping[str, Any],
    rules: Rules,
    sole: Label | None,
) -> FrozenTrial:
    settings, label = session.settings, session.settings.levels.label(run)
    beyond = [name for name, value in run.params.items() if not access.contains(distributions[name], value)]
    attrs: dict[str, Any] = {keys.IMPORTED: run.uncertain}
    if beyond:
        attrs[keys.BOUNDS] = {name: [distributions[name].low, distributions[name].high] for name in beyond}
    # Optuna refuses NaN in a complete trial, so a missing value is the worst that there is.
    worst = [-math.inf if maximize else math.inf for maximize in session.maximize]
    values = [end if math.isnan(value) else value for value, end in zip(run.values, worst, strict=False)]
    complete = any(map(math.isfinite, values))
    trial = create_trial(
        state=TrialState.COMPLETE if complete else TrialState.FAIL,
        values=values if complete else None,
        params=run.params,
        distributions={
            name: _widened(distributions[name], value) if name in beyond else distributions[name]
            for name, value in run.params.items()
        },
        user_attrs=user_attrs(settings, sole if label is None else label, run.uncertain),
        system_attrs=attrs,
        constraints=storable(run.constraints),
    )
    checked = not complete or "0" in run.constraints or _constrain(trial, rules)
    if not checked and run.level == settings.levels.top:
        # Its first constraint is stored as not measured, so that any reader takes it for a partial result.
        trial.set_constraint("0", math.inf)
        session.warn(
            "unjudged rows",
            "constraints_func reads something that imported rows lack, so they teach the model but cannot be "
            "the answer. If you know their constraints, give them as constraint_0, constraint_1 and so on.",
        )
    eligible = checked and not beyond and run.state == "done" and settings.gives_answers(run.level)
    if not (eligible and rules.admits(run.params)):
        trial.set_constraint(*keys.mark(breaks_rules=eligible).popitem())
    return trial


def _constrain(trial: FrozenTrial, rules: Rules) -> bool:
    """Whether `constraints_func` could do with what a row holds: it often reads what the objective left."""
    try:
        constraints = rules.constraints(trial)
    except LookupError:
        return False
    for name, value in constraints.items():
        trial.set_constraint(name, value)
    return True


def _widened(distribution: Any, value: float) -> BaseDistribution:
    """Optuna takes no trial that lies outside its own distributions."""
    low, high = min(distribution.low, value), max(distribution.high, value)
    return type(distribution)(low, high, log=distribution.log, step=distribution.step)


def _check_compatible(study: Study, distributions: Mapping[str, BaseDistribution]) -> None:
    """A storage would notice only when some rows are already in."""
    for name, used in SearchSpace.of(access.all_trials(study)).distributions.items():
        try:
            check_distribution_compatibility(used, distributions.get(name, used))
        except ValueError:
            raise ValueError(
                f"distributions[{name!r}] is {distributions[name]}, but the study has {used}; give the same."
            ) from None
