"""Values for the parameters that a plan does not foresee: new ones, and those whose range has moved."""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from mfopt._engine import Number, Params, Variable
from optuna_mf._records.keys import Plan
from optuna_mf._space.rules import Rules
from optuna_mf._space.search_space import SearchSpace, as_variable

_ATTEMPTS = 200


def draw(
    name: str, distribution: BaseDistribution, earlier: Mapping[str, BaseDistribution], seed: int, index: int
) -> Any:
    """A value for run `index`, which has already asked for the parameters `earlier`. Run 0 is the centre.

    Discrete parameters are scrambled digits of `index`, so that the first trials of parallel workers differ.
    """
    variable, stream = as_variable(name, distribution), [seed, zlib.crc32(name.encode())]
    centre = variable.decode(np.full((1, variable.width), 0.5))[0]
    if _radix(variable) == 1:
        columns = np.random.default_rng([*stream, index]).random((1, variable.width))
        return variable.decode(columns)[0] if index else centre
    higher, lower = divmod(index, math.prod(_radix(as_variable(*item)) for item in earlier.items()))
    options = variable.options()
    order = np.random.default_rng([*stream, lower]).permutation(len(options)).tolist()
    start = 0 if lower else order.index(options.index(centre))
    return options[order[(start + higher) % len(order)]]


def drawn_design(distributions: Mapping[str, BaseDistribution], seed: int, index: int) -> Params:
    """What run `index` draws if it asks for these parameters in this order."""
    items = list(distributions.items())
    return {name: draw(name, each, dict(items[:k]), seed, index) for k, (name, each) in enumerate(items)}


def admitted_design(known: SearchSpace, rules: Rules, plan: Plan) -> Params:
    """A random design that keeps the rules; failing that, one on the edge of those that do."""
    space = replace(rules.applied(known.for_engine({})), candidates=rules.candidates)
    random = np.random.default_rng([plan["seed"], plan["index"]]).random((_ATTEMPTS, space.dim))
    allowed = filter(space.contains, replace(space, allowed=None).decode(random))
    return next(allowed, None) or space.decode(random[:1])[0]


def nearest(variable: Variable, value: Any) -> Any:
    """The value within the variable's range and on its steps."""
    if not isinstance(variable, Number):
        return variable.options()[0]
    within = min(max(value, variable.low), variable.high)
    return variable.decode(variable.encode([within]))[0] if variable.step else float(within)


def admitted(
    variable: Variable,
    wish: Any,
    design: Params,
    rules: Rules,
    is_new: Callable[[Params], bool] | None,
    seed: int,
) -> Any:
    """`wish`, or else a value with which `design` is admitted by the rules, and new, if one is found."""

    if rules.candidates is not None and variable.name in rules.candidates.columns:
        return _listed(
            variable, wish, {name: x for name, x in design.items() if name != variable.name}, rules
        )

    def candidates() -> Iterator[Any]:
        if isinstance(variable, Number):
            yield nearest(variable, rules.repaired(design | {variable.name: wish})[variable.name])
        random = np.random.default_rng([seed, len(design)]).random((_ATTEMPTS, variable.width))
        yield from variable.decode(np.vstack([random, np.zeros(variable.width), np.ones(variable.width)]))

    fallback = []
    try:
        for value in itertools.chain([wish], candidates()):
            if rules.admits(candidate := design | {variable.name: value}):
                if rules.may_be_feasible(candidate) and (is_new is None or is_new(candidate)):
                    return value
                fallback.append(value)
    except Exception:  # A rule need not cope with half a design. It is checked on the whole one.
        return wish
    return fallback[0] if fallback else wish


def _listed(variable: Variable, wish: Any, design: Params, rules: Rules) -> Any:
    """The nearest candidate's value that agrees with the design so far, and keeps the rules if it can."""
    rows = list(itertools.islice(rules.candidates.values_near(variable, wish, design), _ATTEMPTS))
    if not rows:
        raise ValueError(
            f"No row of candidates= has {design} and {variable.valid} for {variable.name!r}. Leave out the "
            "rows that lie beyond the ranges."
        )
    kept = (row for row in rows if rules.admits(design | row) and rules.may_be_feasible(design | row))
    return next(kept, rows[0])[variable.name]


def _radix(variable: Variable) -> int:
    """The number of values, if they are few enough to be drawn with equal chances; otherwise 1."""
    most = 16 if isinstance(variable, Number) and variable.log else 2000
    return int(variable.size) if variable.size <= most else 1
