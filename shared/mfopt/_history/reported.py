"""Checks of what a simulation reports beside its outputs. `name` is what the user calls the argument."""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mfopt._history.evaluation import constraint_key
from mfopt._util.checks import brief
from mfopt._util.limits import check_size
from mfopt._util.types import Array

_MOST_STORED = 2048


def cost(given: Any, name: str) -> float:
    if not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        raise ValueError(
            f"{name} must be a finite number, 0 or more, in the unit of the budget; got {brief(given)}."
        )
    return float(given)


def variances(objectives: Sequence[Any], constraints: Mapping[str, Any], *, name: str) -> dict[str, float]:
    given = _by_output(objectives, constraints)
    for variance in given.values():
        if not isinstance(variance, Real) or not 0 <= float(variance) < math.inf:
            raise ValueError(f"{name} must hold finite variances, 0 or more; got {brief(variance)}.")
    return {key: float(variance) for key, variance in given.items()}


def gradients(objectives: Sequence[Any], constraints: Mapping[str, Any], *, name: str) -> dict[str, Any]:
    """An output whose entry is None has no gradient. A derivative that is None or not finite is left out."""
    found = {}
    for output, given in _by_output(objectives, constraints).items():
        if given is not None:
            try:
                slopes = {str(key): float(x) for key, x in given.items() if x is not None}
            except (AttributeError, TypeError, ValueError):
                raise TypeError(
                    f"{name} must map each variable's name to a derivative, as in {{'x': -0.3}}; got "
                    f"{brief(given)}."
                ) from None
            found[output] = {key: x for key, x in slopes.items() if math.isfinite(x)}
    return found


def residuals(given: Any, name: str) -> dict[str, Any]:
    """Their count, their norm, and their direction in at most `_MOST_STORED` numbers, as JSON data.

    Longer vectors are folded with random signs (a count sketch), which keeps their geometry to about 2%. The
    norm is exact, so the folded residuals still have the objective's optimum. One NaN makes the norm None.
    """
    try:
        values = np.ravel(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values):
        raise TypeError(f"{name} must be an array of numbers; got {brief(given)}.")
    check_size("residuals", count := len(values))
    if not np.isfinite(values).all():
        return {"count": count, "norm": None}
    largest = float(np.abs(values).max()) or 1.0
    values = values / largest
    norm = largest * float(np.linalg.norm(values))
    if count > _MOST_STORED:
        # Unlike a Generator's, this stream is promised never to change, so stored runs stay comparable.
        places, signs = np.divmod(np.random.RandomState(0).randint(2 * _MOST_STORED, size=count), 2)
        values = np.bincount(places, values * (2 * signs - 1), _MOST_STORED)
    direction = (values / (np.linalg.norm(values) or 1.0)).astype("<f4")
    return {"count": count, "norm": norm, "direction": base64.b64encode(direction.tobytes()).decode()}


def unpacked(packed: Mapping[str, Any]) -> Array:
    """The vector that `residuals` has stored."""
    direction = np.frombuffer(base64.b64decode(packed["direction"]), "<f4").astype(float)
    return packed["norm"] * direction / (np.linalg.norm(direction) or 1.0)


def _by_output(objectives: Sequence[Any], constraints: Mapping[str, Any]) -> dict[str, Any]:
    named = {constraint_key(name): entry for name, entry in constraints.items()}
    return named | {str(k): entry for k, entry in enumerate(objectives)}
