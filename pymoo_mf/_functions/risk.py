"""A pymoo problem whose objectives and constraints are risk measures of a simulator's outputs."""

import copy
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from pymoo.core.problem import ElementwiseProblem

from mfopt import RiskLimit
from mfopt._engine import RiskAnalysis, public


@public("pymoo_mf")
class RiskProblem(ElementwiseProblem):
    """Minimises risk measures; one evaluation runs ``simulate(x, u, fidelity)`` at `n_samples` scenarios.

    Beside `F` and `G`, each evaluation sets `risk_error` (the objectives' standard errors),
    `F_variance`, `G_variance` and `risk_samples` (``{"inputs": ..., "outputs": ..., "weights": ...}``).
    A sample that raises or is not finite makes the design NaN, and the samples so far are kept.

    Args:
        simulate: Takes the design, a dict with a float for each uncertain input, and the level (None
            under an algorithm without levels). Returns a float, a sequence or a mapping of named outputs.
        uncertain: A frozen `scipy.stats` distribution for each name, a `Correlated`, or a table of scenarios.
        risk: A measure of the first output; a list, of measures of the only output or of one measure
            for each output; or a mapping of an output's name or index to its measure or measures.
        n_samples: Simulations a design, or a mapping of each level to that number, the top level last.
        limits: Risk constraints, in the order of `G`.
        executor: Runs a design's samples in parallel. Pickling drops it; assign `executor` again afterwards.
        seed: Fixes the scenarios, which are the same for every design.
        **kwargs: For pymoo's `Problem`: `n_var`, `xl` and `xu`, or `vars`.

    Example:
        >>> from scipy import stats
        >>> from mfopt import Mean
        >>> from pymoo_mf import RiskProblem
        >>> def simulate(x, u, fidelity):
        ...     return (x[0] - u["target"]) ** 2
        >>> options = {"uncertain": {"target": stats.norm(0, 2)}, "risk": Mean()}
        >>> problem = RiskProblem(simulate, n_var=1, xl=-5, xu=5, **options)
        >>> import numpy as np
        >>> round(float(problem.evaluate(np.ones(1))[0]), 2)
        5.0
    """

    def __init__(
        self,
        simulate: Callable[[Any, dict[str, float], Any], Any],
        *,
        uncertain: Any,
        risk: Any,
        n_samples: int | Mapping[Any, int] = 20,
        limits: Sequence[RiskLimit] = (),
        executor: Executor | None = None,
        seed: int = 0,
        **kwargs: Any,
    ) -> None:
        self.simulate = simulate
        self._analysis = RiskAnalysis(
            simulate,
            uncertain=uncertain,
            risk=risk,
            n_samples=n_samples,
            limits=limits,
            executor=executor,
            seed=seed,
        )
        if "n_var" not in kwargs and "vars" not in kwargs:
            raise TypeError("RiskProblem needs the design variables; give n_var, xl and xu, or vars.")
        implied = {
            "n_obj": self._analysis.targets.n_objectives,
            "n_ieq_constr": len(limits),
            "n_eq_constr": 0,
            "elementwise": True,
            "requires_kwargs": True,
        }
        for name, value in implied.items():
            if kwargs.get(name, value) != value:
                raise ValueError(
                    f"{name}={kwargs[name]!r} was given, but with this risk and these limits it is {value}; "
                    "leave it out."
                )
        # pymoo would look for NaN in the samples too, which are not an array of numbers.
        self._failed_value = kwargs.pop("replace_nan_values_by", None)
        super().__init__(**{**kwargs, **implied})

    def __getstate__(self) -> dict[str, Any]:
        return dict(super().__getstate__(), _analysis=self._analysis.dump())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _analysis=RiskAnalysis.load(state["simulate"], state["_analysis"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "RiskProblem":
        """Unlike a pickle, a copy keeps the executor."""
        other = memo[id(self)] = object.__new__(type(self))
        other.__dict__.update(copy.deepcopy(super().__getstate__(), memo))
        return other

    @property
    def executor(self) -> Executor | None:
        return self._analysis.executor

    @executor.setter
    def executor(self, executor: Executor | None) -> None:
        self._analysis.use(executor, self.simulate)

    def check_levels(self, labels: Sequence[Any]) -> None:
        """Raise unless an `n_samples` mapping has exactly these levels."""
        self._analysis.check_levels(labels)

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        level = kwargs.get("fidelity")
        batch = self._analysis.batch(level)
        batch.run(partial(_simulate_copy, self.simulate, x, level), self.executor)
        values, errors = self._analysis.estimate(batch, maximize=[False] * self.n_obj)
        if batch.failure is not None:
            self._analysis.warn(
                "failure",
                f"The design x={x} failed, and later failures will not be reported: {batch.failure}.",
            )
            if self._failed_value is not None:
                values[:] = self._failed_value
        out["F"], out["G"] = np.split(values, [self.n_obj])
        out["F_variance"], out["G_variance"] = np.split(errors**2, [self.n_obj])
        out["risk_error"] = errors[: self.n_obj]
        out["risk_samples"] = batch.record()


def _simulate_copy(simulate: Callable[..., Any], x: Any, level: Any, u: dict[str, float]) -> Any:
    """Each sample gets its own design, so that ``x += u["tolerance"]`` cannot accumulate."""
    return simulate(x.copy(), u, level)
