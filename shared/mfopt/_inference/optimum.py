"""The one optimiser over designs with limits: the best design near a given one, by SLSQP."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from mfopt._space.space import Space
from mfopt._util.types import Array

_STEP = 1e-4  # Forward differences take a step of this length.
_STRIDE = 0.1  # A secant reaches this far.
_PENALTY = 30.0  # This is what a violation costs, where a limit's multiplier is about 1.
_ODDS_SLOPE = 50.0  # This is how fast the log odds of a failure typically rise at the edge of its region.
# A jump is sought by so many scans of so many points. It is this many times as high as the usual step.
_SCANS, _SCANNED, _JUMP = 3, 16, 5.0
_BROKEN = 1e-5  # A solution this far beyond a limit has not met it.
_INSIDE = 1e-7  # The solver aims this far inside the limits, so that its rounding does not break them.

Box = tuple[Array, Array]  # These are the lowest and the highest design.
Losses = Callable[[Array], Array]  # It gives each design's objective, then its excesses over the limits.
Linearised = Callable[[Array], tuple[Array, Array]]  # It gives one design's losses, and their Jacobian.


def slopes(space: Space, losses: Losses, design: Array) -> Array:
    """How fast each loss changes near `design`. They are secants, which do not vanish at an optimum."""
    moves = _STRIDE * np.eye(space.dim)
    found = losses(space.snap(design + np.vstack([np.zeros(space.dim), moves, -moves])))
    changes = np.abs(found[1:] - found[0]).reshape(2, len(moves), found.shape[1]).max(axis=0)
    secants = np.maximum(np.hypot.reduce(changes, axis=0) / _STRIDE, 1e-9 * np.abs(found[0]))
    return np.where(secants > 1e-150, secants, 1.0)  # Their squares must not underflow.


def differenced(space: Space, losses: Losses) -> Linearised:
    """Forward differences along the continuous columns, between designs that can be simulated."""
    free = np.flatnonzero(space.continuous)

    def linearised(design: Array) -> tuple[Array, Array]:
        designs, steps = np.tile(design, (len(free) + 1, 1)), np.where(design[free] > 0.5, -_STEP, _STEP)
        designs[np.arange(len(free)) + 1, free] += steps
        found = losses(space.snap(designs))
        jacobian = np.zeros((found.shape[1], space.dim))
        jacobian[:, free] = (found[1:] - found[0]).T / steps
        return found[0], jacobian

    return linearised


def below_jumps(space: Space, losses: Losses, design: Array, within: Box) -> Box:
    """The box, ended short of where the objective jumps up along a column, as a price may.

    A line search that keeps crossing a jump would make no progress in the other columns.
    """
    ends = np.array(within)
    for column, side in product(np.flatnonzero(space.continuous), (0, 1)):
        span, line = (design[column], ends[side, column]), np.tile(design, (_SCANNED, 1))
        for _ in range(_SCANS):
            line[:, column] = np.linspace(*span, _SCANNED)
            rises = np.diff(losses(space.snap(line))[:, 0])
            if not rises.max() > _JUMP * np.median(np.abs(rises)):
                break
            span = line[rises.argmax(), column], line[rises.argmax() + 1, column]
        else:
            ends[side, column] = span[0]
    return ends[0], ends[1]


def clear_of(
    space: Space, chance: Callable[[Array], Array], most: float, linearised: Linearised, units: Array
) -> tuple[Linearised, Array]:
    """The losses and their units, with one more limit: that `chance` be no higher than `most`."""
    odds = differenced(
        space, lambda designs: logit(chance(designs)[:, None].clip(1e-9, 1 - 1e-12)) - logit(most)
    )

    def both(design: Array) -> tuple[Array, Array]:
        (values, jacobian), (value, slope) = linearised(design), odds(design)
        return np.append(values, value), np.vstack([jacobian, slope])

    return both, np.append(units, _ODDS_SLOPE)


def local_optimum(
    space: Space,
    linearised: Linearised,
    start: Array,
    units: Array,
    *,
    within: Box | None = None,
    penalty: float = _PENALTY,
    steps: int = 30,
    tolerance: float = 1e-7,
) -> Array:
    """`start` moved along its continuous columns. It is never worse than `start`.

    Args:
        units: Each loss's typical slope. Divided by it, losses are distances in the box, as `tolerance` is.
    """
    free = np.flatnonzero(space.continuous)
    if not len(free):
        return start
    low, high = np.clip(within or (start - 1, start + 1), 0, 1)[:, free]
    visited: list[tuple[float, Array]] = []

    @cache
    def at(columns: bytes) -> tuple[Array, Array]:
        if len(visited) > 2 * steps:  # A line search on a rough loss would go on for long.
            raise StopIteration
        design = start.copy()
        design[free] = np.frombuffer(columns)
        values, jacobian = linearised(design)
        values = values / units + _INSIDE
        visited.append((values[0] + penalty * values[1:].max(initial=0.0), design))
        return values, jacobian[:, free] / units[:, None]

    # The last unknown loosens every limit at a price, so that there is always a solution.
    first = np.clip(start[free], low, high)
    values = at(first.tobytes())[0]
    limits = {
        "type": "ineq",
        "fun": lambda x: x[-1] - at(x[:-1].tobytes())[0][1:],
        "jac": lambda x: np.column_stack([-at(x[:-1].tobytes())[1][1:], np.ones(len(units) - 1)]),
    }
    with contextlib.suppress(StopIteration):
        minimize(
            lambda x: at(x[:-1].tobytes())[0][0] - values[0] + penalty * x[-1],
            np.append(first, values[1:].max(initial=0.0)),
            jac=lambda x: np.append(at(x[:-1].tobytes())[1][0], penalty),
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), (0.0, None)],
            constraints=[limits] if len(units) > 1 else [],
            options={"maxiter": steps, "ftol": tolerance},
        )
    best = min(visited, key=lambda entry: entry[0])[1]
    if penalty == _PENALTY and at(best[free].tobytes())[0][1:].max(initial=0.0) > _BROKEN:
        # Limits that nearly oppose each other have far larger multipliers.
        other = local_optimum(space, linearised, best, units, within=within, penalty=_PENALTY**2, steps=steps)
        if (linearised(other)[0] / units)[1:].max() < _BROKEN:
            return other
    return space.snap(best[None])[0]
