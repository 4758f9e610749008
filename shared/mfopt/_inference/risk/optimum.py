"""The best design near a given one, on the edge of its limits."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize

from mfopt._space.space import Space
from mfopt._util.types import Array

_STEP = 1e-4  # of the forward differences
_STRIDE = 0.1  # of the box: the reach of a secant, and the length of a search's first step
_PENALTY = 20.0  # what a violation costs, where a limit's multiplier is about 1

Box = tuple[Array, Array]  # the lowest and the highest design
Losses = Callable[[Array], Array]  # gives each design's objective, then its excesses over the limits


def slopes(space: Space, losses: Losses, design: Array) -> Array:
    """How fast each loss changes near `design`. They are secants, which do not vanish at an optimum."""
    moves = _STRIDE * np.eye(space.dim)[space.continuous]
    found = losses(space.snap(design + np.vstack([np.zeros(space.dim), moves, -moves])))
    changes = np.abs(found[1:] - found[0]).reshape(2, len(moves), found.shape[1]).max(axis=0)
    return np.asarray(np.linalg.norm(changes, axis=0) / _STRIDE)


def local_optimum(space: Space, losses: Losses, start: Array, steps: int, within: Box | None = None) -> Array:
    """`start` moved along its continuous columns by SLSQP. It is never worse than `start`."""
    free = np.flatnonzero(space.continuous)
    if not len(free):
        return start
    scales = _STRIDE * slopes(space, losses, start)
    scales = np.maximum(scales, 1e-9 * np.abs(losses(start[None])[0]) + 1e-150)
    low, high = np.clip(within or (start - 1, start + 1), 0, 1)[:, free] / _STRIDE
    visited: list[tuple[float, Array]] = []

    @cache
    def linearised(strides: tuple[float, ...]) -> tuple[Array, Array]:
        designs = np.tile(start, (len(free) + 1, 1))
        designs[:, free] = _STRIDE * np.array(strides)
        step = np.where(designs[0, free] > 0.5, -_STEP, _STEP)
        designs[np.arange(len(free)) + 1, free] += step
        designs = space.snap(designs)
        found = losses(designs) / scales
        visited.append((found[0, 0] + _PENALTY * np.maximum(found[0, 1:], 0.0).sum(), designs[0]))
        return found[0], (found[1:] - found[0]).T * _STRIDE / step

    limits = {
        "type": "ineq",
        "fun": lambda strides: -linearised(tuple(strides))[0][1:],
        "jac": lambda strides: -linearised(tuple(strides))[1][1:],
    }

    def objective(strides: Array) -> tuple[float, Array]:
        if len(visited) > 2 * steps:  # A line search on a rough loss would go on for long.
            raise StopIteration
        values, gradients = linearised(tuple(strides))
        return values[0], gradients[0].copy()

    with contextlib.suppress(StopIteration):
        minimize(
            objective,
            np.clip(start[free] / _STRIDE, low, high),
            jac=True,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints=[limits] if len(scales) > 1 else [],
            options={"maxiter": steps, "ftol": 1e-3 / steps},
        )
    return min(visited, key=lambda entry: entry[0])[1]
