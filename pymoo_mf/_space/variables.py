"""A pymoo problem's variables and constraints in the engine's terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from pymoo.core.individual import default_config
from pymoo.core.population import Population
from pymoo.core.variable import Binary, Integer, Real
from pymoo.core.variable import Choice as PymooChoice

from mfopt import Correlated
from mfopt._engine import Choice, Number, Params, Space, Variable, brief, check_size

EQUALITY_TOLERANCE = default_config()["cv_eq"]["eps"]


class ProblemSpace:
    """The variables of an array problem are named "x0", "x1" and so on."""

    def __init__(
        self, problem: Any, repair: Any = None, allowed: Callable[[Any], Any] | None = None, vtype: Any = None
    ) -> None:
        self._problem, self._repair, self._allowed = problem, repair, allowed
        self._named = getattr(problem, "vars", None) is not None
        self._needs_repair: dict[str, bool] = {}
        check_size("variables", problem.n_var)
        check_size("constraints", problem.n_ieq_constr + 2 * problem.n_eq_constr)
        self.space = Space(
            variables_of(problem, vtype),
            repair=None if repair is None else self._repaired,
            allowed=None if allowed is None else self._is_allowed,
        )

    def refusing_unrepaired(self, space: Space, designs: Sequence[Params]) -> Space:
        """`space` without those of `designs` that the repair would move, so that none can be the answer."""
        if self._repair is None:
            return space
        names = {variable.name for variable in self.space.variables}
        new = [one for one in designs if one.keys() == names and _key(one) not in self._needs_repair]
        for design, repaired in zip(new, self._repaired(new) if new else [], strict=True):
            self._needs_repair[_key(design)] = not Space.is_same(design, repaired)
        if not any(self._needs_repair.values()):
            return space

        def allowed(design: Params) -> bool:
            is_unrepaired = self._needs_repair.get(_key(self.completed(design)))
            return not is_unrepaired and (not space.allowed or space.allowed(design))

        return replace(space, allowed=allowed)

    def admits(self, design: Params) -> bool:
        return design.keys() == {v.name for v in self.space.variables} and self.space.contains(design)

    def completed(self, params: Params) -> Params:
        """A design of the engine's, with the variables that have only one value."""
        return {
            v.name: params[v.name] if v.name in params or v.size > 1 else v.options()[0]
            for v in self.space.variables
        }

    def to_x(self, params: Params) -> Any:
        """A design as the problem takes it."""
        values = self.completed(params)
        return values if self._named else np.array(list(values.values()))

    def fits(self, x: Any) -> bool:
        """Whether `x` has today's variables."""
        if self._named:
            return isinstance(x, Mapping) and all(variable.name in x for variable in self.space.variables)
        return np.shape(x) == (len(self.space.variables),)

    def to_params(self, x: Any) -> Params:
        values = [x[v.name] for v in self.space.variables] if self._named else np.asarray(x).tolist()
        return {
            variable.name: variable.value(value) if isinstance(variable, Number) else value
            for variable, value in zip(self.space.variables, values, strict=True)
        }

    def checked(self, argument: str, x: Any) -> Params:
        """`to_params` for a design of the user's own."""
        names = [variable.name for variable in self.space.variables]
        if hasattr(x, "columns") and len(x) == 1:
            x = x.to_dict("records")[0]
        if hasattr(x, "keys") and set(names) <= set(x.keys()):  # It may be a row of `history`.
            x = self.to_x({name: x[name] for name in names})
        try:
            if self.fits(x) and len(x) == len(names):
                return self.to_params(x)
        except (TypeError, ValueError, OverflowError):
            pass
        form = f"a dict with a value for each of {names}" if self._named else f"{len(names)} numbers"
        raise ValueError(f"{argument} has the design {brief(x)}; a design of this problem is {form}.")

    def _is_allowed(self, design: Params) -> bool:
        assert self._allowed is not None
        verdict = self._allowed(self.to_x(design))
        if not isinstance(verdict, bool | np.bool_ | int):
            raise TypeError(
                f"allowed must return True or False for one design, but returned {brief(verdict)}."
            )
        return bool(verdict)

    def _repaired(self, designs: list[Params]) -> list[Params]:
        population = Population.new(X=[self.to_x(design) for design in designs])
        # A repair that draws random numbers must draw the same ones in a resumed run.
        repaired = self._repair.do(self._problem, population, random_state=np.random.default_rng(0))
        pairs = zip(designs, (self.to_params(individual.X) for individual in repaired), strict=True)
        return [{name: new[name] for name in new if name in old} for old, new in pairs]


def _key(design: Params) -> str:
    """A choice need not be hashable."""
    return repr(sorted(design.items()))


def type_drawn_by(sampling: Any) -> type | None:
    """With pymoo's own algorithms it is the operators, and not the problem, that make variables discrete."""
    names = {kind.__name__ for kind in type(sampling).__mro__}
    if "BinaryRandomSampling" in names or getattr(sampling, "dtype", None) == np.bool_:
        return bool
    return int if "IntegerRandomSampling" in names else None


def variables_of(problem: Any, vtype: Any = None) -> tuple[Variable, ...]:
    named = getattr(problem, "vars", None) is not None
    return tuple(_named_variables(problem) if named else _array_variables(problem, problem.vtype or vtype))


def output_sizes(problem: Any) -> dict[str, int]:
    return {"F": problem.n_obj, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}


def as_constraints(g: Any, h: Any, tolerance: float) -> dict[str, float]:
    """Inequalities by their index; an equality is a pair of them, one on each side."""
    constraints = {str(k): float(value) for k, value in enumerate(g)}
    for k, value in enumerate(h):
        constraints |= {f"H{k} above": float(value) - tolerance, f"H{k} below": -float(value) - tolerance}
    return constraints


def from_constraints(constraints: Mapping[str, float], problem: Any) -> dict[str, Any]:
    """`G` and `H` from the results of `as_constraints`; NaN where there are none."""
    g = [constraints.get(str(k), math.nan) for k in range(problem.n_ieq_constr)]
    h = [
        (constraints.get(f"H{k} above", math.nan) - constraints.get(f"H{k} below", math.nan)) / 2
        for k in range(problem.n_eq_constr)
    ]
    return {"G": np.array(g), "H": np.array(h)}


def _array_variables(problem: Any, vtype: Any) -> list[Variable]:
    if problem.n_var < 1:
        raise ValueError(f"The problem has n_var={problem.n_var}; give it n_var, xl and xu, or vars.")
    kind = np.dtype(vtype or float).kind
    if kind == "b":
        return [Choice(f"x{k}", (False, True)) for k in range(problem.n_var)]
    if not problem.has_bounds():
        raise ValueError(
            f"The problem has xl={problem.xl} and xu={problem.xu}; a surrogate needs both bounds."
        )
    lows, highs = (np.broadcast_to(bound, problem.n_var) for bound in problem.bounds())
    return [_number(f"x{k}", lows[k], highs[k], integer=kind in "iu") for k in range(problem.n_var)]


def _named_variables(problem: Any) -> list[Variable]:
    variables: list[Variable] = []
    for name, variable in problem.vars.items():
        if isinstance(variable, Binary):
            variables.append(Choice(name, (False, True)))
        elif isinstance(variable, Real | Integer):
            variables.append(_number(name, *variable.bounds, integer=isinstance(variable, Integer)))
        elif isinstance(variable, PymooChoice) and variable.options is not None and len(variable.options):
            check_size("choices", len(variable.options))
            variables.append(Choice(name, tuple(variable.options)))
        else:
            raise ValueError(f"vars[{name!r}] must be Real, Integer, Binary, or a Choice with options.")
    return variables


def _number(name: str, low: Any, high: Any, *, integer: bool) -> Number:
    if low is None or high is None or not -math.inf < low <= high < math.inf:
        raise ValueError(f"{name} has the bounds ({low}, {high}); they must be finite, the lower one first.")
    if integer:
        if math.ceil(low) > high:
            raise ValueError(f"{name} is an integer, but none lies within its bounds ({low}, {high}).")
        return Number(name, math.ceil(low), math.floor(high), step=1, integer=True)
    return Number(name, float(low), float(high))


def noise_by_name(input_noise: Any) -> Any:
    """An array problem's variables may be given by position."""
    if isinstance(input_noise, list | tuple | np.ndarray):
        input_noise = {k: noise for k, noise in enumerate(input_noise) if noise is not None and noise != 0}
    if not isinstance(input_noise, Mapping):
        return input_noise
    named = {f"x{key}" if isinstance(key, Integral) else key: noise for key, noise in input_noise.items()}
    return Correlated(named, input_noise.correlation) if isinstance(input_noise, Correlated) else named
