"""Earlier evaluations from a table, as individuals."""

from collections.abc import Mapping, Sequence
from typing import Any

from pymoo_mf._conventions.algorithm import MFAlgorithm


def add_evaluations(
    algorithm: MFAlgorithm,
    table: Any,
    problem: Any = None,
    *,
    objectives: Sequence[str] | Mapping[Any, Any] | None = None,
    constraints: Sequence[str] | Mapping[Any, Any] | None = None,
    fidelity: Any = None,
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
            With columns for each level, a mapping of levels to those; a blank then means that it was not run.
        constraints: The column of each `G`, then of each `H`. By default `constraint_0` and so on.
            It may go by level too.
        fidelity: The level of every row, for a table that has no such column.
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
    algorithm.problem = known or problem
    try:
        algorithm._configure()
        records = algorithm._records
        session = algorithm._session()
        runs, _ = session.read_table(
            table,
            records.schema(session),
            objectives=objectives,
            constraints=constraints,
            fidelity=fidelity,
            beyond_bounds=beyond_bounds,
        )
        for run in runs:
            algorithm._logbook.add(run, records)
    finally:
        algorithm.problem = known  # `minimize` sets up only an algorithm that has no problem yet.
    algorithm._set_optimum()
    return len(runs)
