"""What a user can ask of a result or an algorithm, and add to it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pymoo.core.population import Population

from mfopt import Recommendation, Spending, Verification
from mfopt import _engine as engine
from mfopt._engine import Evaluation, Optimisation, free_name, read_table
from pymoo_mf._algorithm import MFAlgorithm
from pymoo_mf._evaluator import FidelityEvaluator
from pymoo_mf._notes import note, notes
from pymoo_mf._space import as_constraints


def campaign_of(result: Any) -> Optimisation:
    return _algorithm_of(result)._campaign()


def recommend(result: Any) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `result.X`, it is not the luckiest of noisy values. On a noise-free top level the two agree.
    `result` may also be the algorithm.
    """
    return _with_x(result, engine.recommend(campaign_of(result)))


def recommend_front(result: Any) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective."""
    return [_with_x(result, choice) for choice in engine.recommend_front(campaign_of(result))]


def spending(result: Any) -> Spending:
    """What is spent and what is left. `result` may also be the algorithm."""
    return campaign_of(result).ledger.spending()


def verify(result: Any, n_runs: int, recommendation: Any = None) -> Verification:
    """Check a design with `n_runs` top-level evaluations, outside the run and its budget.

    Under `risk=` they cover the uncertain inputs and the tolerances. With stages, each passes through all.

    Args:
        result: The result of `minimize`, or its algorithm.
        n_runs: How many evaluations to make.
        recommendation: A `Recommendation`, or a design `x` of your own. By default, `recommend(result)`.

    Returns:
        What the evaluations measured, beside what the model expected of them.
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
    """Add earlier runs from a data frame, free of cost, and return how many were new.

    The table has a column for each variable (`x0`, `x1` and so on for an array problem) and uncertain input,
    `fidelity` and `value`. Names and labels may differ in case and spaces. A row without a value is a
    failed run. If any cell is wrong, the error names it, and nothing is added.

    Args:
        algorithm: Before or after its set-up; `minimize` still takes a seed and a termination afterwards.
        table: A pandas data frame.
        problem: Needed unless the algorithm has been set up.
        objectives: The column of each objective. By default `value`, or `value_0`, `value_1` and so on.
        constraints: The column of each `G`, then of each `H`. By default `constraint_0` and so on.
        beyond_bounds: Accept rows outside the bounds. They teach the model, and are never an answer.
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

        def convert(excess: dict[str, float]) -> dict[str, float]:
            values, split = list(excess.values()), problem.n_ieq_constr
            return as_constraints(values[:split], values[split:], algorithm.equality_tolerance)

        runs = read_table(
            table,
            campaign,
            campaign.space.variables,
            objectives=objectives,
            constraints={column: column for column in columns},
            beyond_bounds=beyond_bounds,
            convert=convert,
        )
        for run in runs:
            algorithm._logbook.add(run, algorithm._records)
    finally:
        algorithm.problem = known  # `minimize` sets up only an algorithm that has no problem yet.
    algorithm._set_optimum()
    return len(runs)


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
