"""What a result's model says of one design."""

from dataclasses import replace
from typing import Any

from mfopt import Recommendation, Sensitivity
from mfopt import _engine as engine
from pymoo_mf._result import _algorithm_of, campaign_of


def assess(result: Any, design: Any) -> Recommendation:
    """What the model expects of a design of your own, with no further simulation.

    Args:
        result: The result of `minimize`, or its algorithm.
        design: An `x` as the problem takes it, or a recommendation. Under `risk=`, it is the nominal design.

    Returns:
        The figures that `recommend` gives of its own choice. A feasibility below 95% comes with a warning.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(1, lambda x: x[0] ** 2, xl=0.0, xu=1.0)
        >>> result = minimize(problem, pymoo_mf.MFAlgorithm(budget=6), seed=0)
        >>> round(pymoo_mf.assess(result, [0.3]).value, 1)
        0.1
    """
    found = engine.assess(campaign_of(result), _params(result, design))
    return replace(found, x=_algorithm_of(result)._records.space.to_x(found.params))


def sensitivity(result: Any, design: Any = None) -> Sensitivity:
    """Sobol' indices from the model: which uncertain inputs and tolerances make each output vary.

    Args:
        result: The result of `minimize` with `risk=`, or its algorithm.
        design: As for `assess`. By default, the recommendation, or the middle of the front.

    Returns:
        The first-order and total indices, by output and then by input.

    Example:
        >>> import mfopt, pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> problem = FunctionalProblem(2, lambda x: 3 * x[0] + x[1], xl=0.0, xu=1.0)
        >>> algorithm = pymoo_mf.MFAlgorithm(budget=7, risk=mfopt.Mean(), input_noise=[0.1, 0.1])
        >>> result = minimize(problem, algorithm, seed=0)
        >>> round(pymoo_mf.sensitivity(result, [0.5, 0.5]).total["objective 0"]["x0"], 1)
        0.9
    """
    return engine.sensitivity(campaign_of(result), None if design is None else _params(result, design))


def _params(result: Any, design: Any) -> Any:
    is_checked = isinstance(design, Recommendation)
    return design if is_checked else _algorithm_of(result)._records.space.checked("design", design)
