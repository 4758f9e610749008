"""What a user can ask of a result or an algorithm, and add to it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pymoo.core.population import Population

from mfopt import Recommendation, Spending, Verification
from mfopt import _engine as engine
from mfopt._engine import Evaluation, Optimisation, column_names, free_name, plain_name, read_table
from pymoo_mf._algorithm import MFAlgorithm
from pymoo_mf._evaluator import FidelityEvaluator
from pymoo_mf._notes import note, notes
from pymoo_mf._space import as_constraints


def campaign_of(result: Any) -> Optimisation:
    return _algorithm_of(result)._campaign()


def recommend(result: Any) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `result.X`, it is not the luckiest of noisy values. On a noise-free top level the two agree.

    Args:
        result: The result of `minimize`, or its algorithm.

    Returns:
        The design, as `.x` and `.params`, and the model's estimates for it.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(1, lambda x: (x[0] - 0.3) ** 2, xl=0.0, xu=1.0)
        >>> result = minimize(problem, pymoo_mf.MFAlgorithm(budget=7), seed=0)
        >>> print(pymoo_mf.recommend(result).x.round(1))
        [0.3]
    """
    return _with_x(result, engine.recommend(campaign_of(result)))


def recommend_front(result: Any) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective.

    Args:
        result: The result of `minimize`, or its algorithm.

    Returns:
        A `Recommendation` for each design.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(1, [lambda x: x[0], lambda x: 1 - x[0]], xl=0.0, xu=1.0)
        >>> result = minimize(problem, pymoo_mf.MFAlgorithm(budget=4), seed=0)
        >>> len(pymoo_mf.recommend_front(result))
        4
    """
    return [_with_x(result, choice) for choice in engine.recommend_front(campaign_of(result))]


def spending(result: Any) -> Spending:
    """What is spent and what is left.

    Args:
        result: The result of `minimize`, or its algorithm.

    Returns:
        The budget's state, in all and by level.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(1, lambda x: (x[0] - 0.3) ** 2, xl=0.0, xu=1.0)
        >>> result = minimize(problem, pymoo_mf.MFAlgorithm(budget=7), seed=0)
        >>> pymoo_mf.spending(result).spent
        7.0
    """
    return campaign_of(result).ledger.spending()


def verify(result: Any, n_runs: int, recommendation: Any = None) -> Verification:
    """Check a design with `n_runs` top-level evaluations, outside the study and its budget.

    Under `risk=` they cover the uncertain inputs and the tolerances. With stages, each passes through all.

    Args:
        result: The result of `minimize`, or its algorithm.
        n_runs: How many evaluations to make.
        recommendation: A `Recommendation`, or a design `x` of your own. By default, `recommend(result)`.

    Returns:
        What the evaluations measured, beside what the model expected of them.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(1, lambda x: (x[0] - 0.3) ** 2, xl=0.0, xu=1.0)
        >>> result = minimize(problem, pymoo_mf.MFAlgorithm(budget=7), seed=0)
        >>> round(pymoo_mf.verify(result, 1, [0.5]).values[0], 2)
        0.04
    """
    algorithm = _algorithm_of(result)
    design = recommend(result) if recommendation is None else recommendation
    if not isinstance(design, Recommendation):
        design = algorithm._records.space.checked("recommendation", design)
    return engine.verify(algorithm._campaign(), partial(_simulated, algorithm), n_runs, design)


def _simulated(algorithm: MFAlgorithm, planned: list[Evaluation]) -> list[Evaluation]:
    """The planned evaluations, finished; after Ctrl-C, those that are."""
    records, levels, costs = (
        algorithm._records,
        algorithm._settings.levels,
        algorithm._campaign().ledger.costs,
    )
    evaluator = FidelityEvaluator()
    evaluator._has_raised = True  # So that a vectorised problem loses only the design that raises.
    runs = [replace(run, cost=0.0) for run in planned]
    previous: list[Any] = [None] * len(runs)
    for level in range(len(levels)) if levels.staged else [levels.top]:
        stage = {k: replace(planned[k], level=level) for k, run in enumerate(runs) if run.state != "failed"}
        individuals = {k: records.individual(run) for k, run in stage.items()}
        if levels.staged:
            for k, individual in individuals.items():
                note(individual, previous=previous[k])
        with suppress(KeyboardInterrupt):
            evaluator.eval(algorithm.problem, Population.create(*individuals.values()), algorithm=algorithm)
        for k, individual in individuals.items():
            if not individual.evaluated:
                return runs[:k] if level == levels.top else []
            if error := notes(individual).get("error"):
                algorithm._warn("verify error", f"a checking evaluation raised:\n{error}")
            run, previous[k] = records.finished(stage[k], individual), individual
            cost = (runs[k].cost or 0.0) + (costs[level] if run.cost is None else run.cost)
            runs[k] = replace(run, level=levels.top, cost=float(cost))
    return runs


def add_evaluations(
    algorithm: MFAlgorithm,
    table: Any,
    problem: Any = None,
    *,
    objectives: Sequence[str] | None = None,
    constraints: Sequence[str] | None = None,
    beyond_bounds: bool = False,
) -> int:
    """Add earlier evaluations from a data frame, free of cost.

    The table has a column for each variable (`x0`, `x1` and so on for an array problem) and uncertain input,
    `fidelity` and `value`. Names and labels may differ in case and spaces. A row with some outputs empty
    teaches the model and is never an answer; one with none has failed. If any cell is wrong, the error names
    it, and nothing is added.

    Args:
        algorithm: Before or after its set-up; `minimize` still takes a seed and a termination afterwards.
        table: A pandas data frame.
        problem: Needed unless the algorithm has been set up.
        objectives: The column of each objective. By default `value`, or `value_0`, `value_1` and so on.
        constraints: The column of each `G`, then of each `H`. By default `constraint_0` and so on.
        beyond_bounds: Accept rows outside the bounds. They teach the model, and are never an answer.

    Returns:
        The number of rows that the algorithm did not have yet.

    Example:
        >>> import pandas, pymoo_mf
        >>> from pymoo.problems import get_problem
        >>> table = pandas.DataFrame({"x0": [0.1, 0.4], "value": [0.16, 0.01]})
        >>> algorithm = pymoo_mf.MFAlgorithm(budget=20)
        >>> pymoo_mf.add_evaluations(algorithm, table, get_problem("sphere", n_var=1))
        2
    """
    if not isinstance(algorithm, MFAlgorithm) or (problem is None and algorithm.problem is None):
        raise TypeError(
            "Call add_evaluations(algorithm, table, problem) with an MFAlgorithm and its problem."
        )
    known = algorithm.problem
    algorithm.problem = problem = known or problem
    try:
        algorithm._configure()
        columns = constraints
        if columns is None:
            names = [variable.name for variable in algorithm._records.space.space.variables]
            columns = [free_name(f"constraint_{k}", names) for k in range(problem.n_constr)]
        if len(columns) != problem.n_constr:
            raise ValueError(
                f"constraints must list {problem.n_constr} columns, G then H; got {constraints!r}."
            )
        campaign = algorithm._campaign()
        _check_spare_columns(
            table, [*(v.name for v in campaign.space.variables), *(objectives or ()), *columns], campaign
        )

        def convert(excess: dict[str, float]) -> dict[str, float]:
            values, split = list(excess.values()), problem.n_ieq_constr
            return as_constraints(values[:split], values[split:], algorithm.equality_tolerance)

        runs = read_table(
            table,
            campaign,
            campaign.space.variables,
            objectives=objectives,
            constraints={str(k): column for k, column in enumerate(columns)},
            beyond_bounds=beyond_bounds,
            convert=convert,
        )
        for run in runs:
            algorithm._logbook.add(run, algorithm._records)
    finally:
        algorithm.problem = known  # `minimize` sets up only an algorithm that has no problem yet.
    algorithm._set_optimum()
    return len(runs)


def _check_spare_columns(table: Any, used: Sequence[str], campaign: Optimisation) -> None:
    """A further numbered variable or constraint suggests that the table is of another problem."""
    inputs = campaign.settings.robustness.names if campaign.settings.robustness else ()
    known = {plain_name(name).rstrip("_") for name in (*used, *inputs)}
    pattern = r"x\d+|constraint_\d+" if "x0" in known else r"constraint_\d+"
    if spare := [name for name in column_names(table) if re.fullmatch(pattern, name) and name not in known]:
        campaign.warn(
            "spare columns", f"the table's columns {spare} match nothing in the problem, and are ignored."
        )


def _algorithm_of(result: Any) -> MFAlgorithm:
    algorithm = getattr(result, "algorithm", result)
    if not isinstance(algorithm, MFAlgorithm) or algorithm.problem is None:
        raise TypeError(
            f"Expected the result of minimize with an MFAlgorithm, but got {result!r}. minimize works on a "
            "copy of the algorithm, which is result.algorithm."
        )
    algorithm._follow_changes()
    return algorithm


def _with_x(result: Any, choice: Recommendation) -> Recommendation:
    return replace(choice, x=_algorithm_of(result)._records.space.to_x(choice.params))
