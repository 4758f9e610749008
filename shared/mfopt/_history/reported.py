"""Checks of what a simulation reports beside its outputs. `name` is what the user calls the argument."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from mfopt._history.evaluation import constraint_key


def cost(given: Any, name: str) -> float:
    if not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        raise ValueError(
            f"{name} must be a finite number, 0 or more, in the unit of the budget; got {given!r}."
        )
    return float(given)


def variances(objectives: Sequence[Any], constraints: Mapping[str, Any], *, name: str) -> dict[str, float]:
    given = _by_output(objectives, constraints)
    for variance in given.values():
        if not isinstance(variance, Real) or not 0 <= float(variance) < math.inf:
            raise ValueError(f"{name} must hold finite variances, 0 or more; got {variance!r}.")
    return {key: float(variance) for key, variance in given.items()}


def _by_output(objectives: Sequence[Any], constraints: Mapping[str, Any]) -> dict[str, Any]:
    named = {constraint_key(name): entry for name, entry in constraints.items()}
    return named | {str(k): entry for k, entry in enumerate(objectives)}
