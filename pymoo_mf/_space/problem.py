"""`MultiFidelityProblem`: unchanged problems as the levels of one."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from pymoo.core.meta import Meta
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem

from mfopt._engine import Label, brief, public
from pymoo_mf._space.variables import variables_of

_SHAPE = ("n_var", "n_obj", "n_ieq_constr", "n_eq_constr")


@public("pymoo_mf")
class MultiFidelityProblem(Problem):
    """Evaluates the problem that `kwargs["fidelity"]` names; under other algorithms, the last.

    Args:
        problems: A problem for each level, all with the same variables, objectives and constraints.
        elementwise_runner: One of pymoo's runners, for the batches of `MFAlgorithm`.
            By default, the last problem's.

    Example:
        >>> import pymoo_mf
        >>> from pymoo.optimize import minimize
        >>> from pymoo.problems.functional import FunctionalProblem
        >>> coarse = FunctionalProblem(1, lambda x: (x[0] - 0.4) ** 2, xl=0.0, xu=1.0)
        >>> fine = FunctionalProblem(1, lambda x: (x[0] - 0.3) ** 2, xl=0.0, xu=1.0)
        >>> problem = pymoo_mf.MultiFidelityProblem({"coarse": coarse, "fine": fine})
        >>> algorithm = pymoo_mf.MFAlgorithm({"coarse": 1, "fine": 10}, budget=70)
        >>> print(minimize(problem, algorithm, seed=0).X.round(1))
        [0.3]
    """

    def __init__(self, problems: Mapping[Any, Problem], *, elementwise_runner: Any = None) -> None:
        if not isinstance(problems, Mapping) or not problems:
            raise ValueError(f"problems must map each level to a pymoo Problem; got {brief(problems)}.")
        for label, problem in problems.items():
            if not isinstance(problem, Problem):
                raise TypeError(
                    f"problems[{label!r}] is {brief(problem)}; it must be an instance of a pymoo Problem."
                )
        self.problems = dict(problems)
        top_label, top = list(problems.items())[-1]
        for label, problem in problems.items():
            differences = [name for name in _SHAPE if getattr(problem, name) != getattr(top, name)]
            if not differences and variables_of(problem) != variables_of(top):
                differences = ["their variables' bounds or types"]
            if differences:
                raise ValueError(
                    f"The problems {label!r} and {top_label!r} must agree in {' and '.join(differences)}."
                )
        variables = (
            {"vars": top.vars} if hasattr(top, "vars") else {"n_var": top.n_var, "xl": top.xl, "xu": top.xu}
        )
        # One of pymoo's wrappers holds a dead copy of the runner, and the problem inside it the live one.
        inherited = LoopedElementwiseEvaluation() if isinstance(top, Meta) else top.elementwise_runner
        super().__init__(
            **{name: getattr(top, name) for name in _SHAPE[1:]},
            **variables,
            vtype=top.vtype,
            elementwise_runner=elementwise_runner or inherited,
            requires_kwargs=True,
        )

    def check_levels(self, labels: Sequence[Label]) -> None:
        """Raise unless every one of `labels` has a problem."""
        for label in labels:
            if label not in self.problems:
                raise ValueError(
                    f"The level {label!r} has no problem; there are problems for {list(self.problems)}."
                )

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        label = kwargs.get("fidelity", list(self.problems)[-1])
        self.check_levels([label])
        problem = self.problems[label]
        enable_kwargs(problem, required=bool(kwargs.get("uncertain")))
        out.update(problem.evaluate(x, return_values_of=list(out), return_as_dictionary=True, **kwargs))

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Any:
        return list(self.problems.values())[-1].pareto_front(*args, **kwargs)


def enable_kwargs(problem: Any, *, required: bool) -> None:
    """pymoo drops the keyword arguments of a problem that has not asked for them."""
    parameters = inspect.signature(problem._evaluate).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        problem.requires_kwargs = True
    elif required:
        raise TypeError(
            f"{problem.name()}._evaluate takes no **kwargs, so it cannot be told its fidelity or its "
            "uncertain inputs. Define it as _evaluate(self, x, out, *args, **kwargs)."
        )
