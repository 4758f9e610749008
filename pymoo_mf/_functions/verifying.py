"""Checking a design with real evaluations of the problem, outside the study."""

from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Any

from pymoo.core.population import Population

from mfopt import Recommendation, Verification
from mfopt._engine import Evaluation
from pymoo_mf._conventions.algorithm import MFAlgorithm
from pymoo_mf._conventions.evaluator import FidelityEvaluator
from pymoo_mf._functions.answers import recommend
from pymoo_mf._functions.result import algorithm_of
from pymoo_mf._records.notes import note, notes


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
    algorithm = algorithm_of(result)
    design = recommend(result) if recommendation is None else recommendation
    if not isinstance(design, Recommendation):
        design = algorithm._records.space.checked("recommendation", design)
    return algorithm._session().verify(partial(_simulated, algorithm, {}), n_runs, design)


def _simulated(
    algorithm: MFAlgorithm, latest: dict[int, Any], runs: list[Evaluation], previous: list[Evaluation | None]
) -> list[Evaluation]:
    """`runs`, finished; after Ctrl-C, the first that are. `latest` keeps each one's last stage by its key."""
    records, evaluator = algorithm._records, FidelityEvaluator()
    evaluator._has_raised = True  # So that a vectorised problem loses only the design that raises.
    for run, stage in zip(runs, previous, strict=True):
        individual = records.individual(run)
        if algorithm._settings.levels.staged:
            note(individual, previous=stage and latest[stage.key])
        latest[run.key] = individual
    with suppress(KeyboardInterrupt):
        evaluator.eval(
            algorithm.problem, Population.create(*(latest[run.key] for run in runs)), algorithm=algorithm
        )
    runs = list(takewhile(lambda run: latest[run.key].evaluated, runs))
    for error in filter(None, (notes(latest[run.key]).get("error") for run in runs)):
        algorithm._warn("verify error", f"a checking evaluation raised:\n{error}")
    return [records.finished(run, latest[run.key]) for run in runs]
