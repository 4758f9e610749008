"""What a user can ask of a result or an algorithm."""

from dataclasses import replace
from typing import Any

from mfopt import Recommendation, Sensitivity, Spending
from pymoo_mf._functions.result import algorithm_of, session_of


def recommend(result: Any, *, evaluated: bool | None = None) -> Recommendation:
    """The model's choice of design, with its value and deviation, feasible with high probability.

    Unlike `result.X`, it is not the luckiest of noisy values. On a noise-free top level the two agree.

    Args:
        result: The result of `minimize`, or its algorithm.
        evaluated: With False, it is the model's optimum, whether or not that has been run. With True, it has
            been run at the top level. By default it has, unless the top level is noisy.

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
    return _with_x(result, session_of(result).recommend(evaluated=evaluated))


def recommend_front(result: Any, *, evaluated: bool | None = None) -> list[Recommendation]:
    """`recommend` for several objectives: the designs on the model's front, by their first objective.

    Args:
        result: The result of `minimize`, or its algorithm.
        evaluated: As for `recommend`.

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
    return [_with_x(result, choice) for choice in session_of(result).recommend_front(evaluated=evaluated)]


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
    return session_of(result).spending()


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
    return _with_x(result, session_of(result).assess(_params(result, design)))


def sensitivity(result: Any, design: Any = None) -> Sensitivity:
    """Sobol' indices from the model: which uncertain inputs and tolerances make each output vary.

    Without `risk=`, they rank the design variables over their ranges instead.

    Args:
        result: The result of `minimize`, or its algorithm.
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
    return session_of(result).sensitivity(None if design is None else _params(result, design))


def _params(result: Any, design: Any) -> Any:
    is_checked = isinstance(design, Recommendation)
    return design if is_checked else algorithm_of(result)._records.space.checked("design", design)


def _with_x(result: Any, choice: Recommendation) -> Recommendation:
    return replace(choice, x=algorithm_of(result)._records.space.to_x(choice.params))
