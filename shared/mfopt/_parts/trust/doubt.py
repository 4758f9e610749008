"""What the model's doubt may cost at its own optimum, and which level can remove it.

All is in units of each output's slope. An active limit that may be misplaced by `e` costs about half its
multiplier times `e`. Along the limits, a Lagrangian whose slope is wrong by `g` costs
`g @ inv(H) @ g / 2`, for its Hessian H.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from mfopt._inference.local import LocalModel
from mfopt._space.space import Space
from mfopt._util.types import Array

_ACTIVE, _NEARLY_ACTIVE = 1e-4, 0.02  # These are distances from a limit.
# A limit or a bound surely holds if its multiplier has so many deviations. No run tests the slope across one
# that is taken to hold, so a mistake here would never be found. One that is less sure counts as wholly open:
# weighted by the model's own odds, a wrong bound goes untested for many top-level runs.
_SURE = 3.0


class Doubt(NamedTuple):
    """Each array but the first two has a row for each level: the part that runs at that level could remove.

    Attributes:
        values: The outputs at the optimum, as the model gives them.
        weights: Those of the outputs in the Lagrangian: 1, then the multipliers.
        deviations: Of the outputs at the optimum; 0 for a limit that is far away.
        of_limits: What the doubt about the active limits' values costs.
        of_slope: What the doubt about the slope costs, in the direction where that is most.
        tilts: One deviation of the slope, in that direction.
        moves: How far that would move the optimum, were it free to.
        of_gain: The deviation of the Lagrangian's change since the centre.
        of_all_slopes: What the whole doubt about the slope costs, in all directions together.
    """

    values: Array
    weights: Array
    deviations: Array
    of_limits: Array
    of_slope: Array
    tilts: Array
    moves: Array
    of_gain: Array
    of_all_slopes: float


def doubt_at(
    model: LocalModel,
    space: Space,
    units: Array,
    optimum: Array,
    centre: Array,
    radius: float,
    rng: np.random.Generator,
) -> Doubt:
    free = np.flatnonzero(space.continuous)
    axes, x = np.eye(len(free)), optimum[free]
    # Differences over a part of the radius see what matters to a step, and are free of rounding.
    step, count = np.clip(radius / 4, 0.005, 0.02), len(free)
    stencil = np.tile(optimum, (2 * count + 1, 1))
    stencil[1:, free] += step * np.vstack([axes, -axes])
    stencil = space.snap(stencil) if space.is_narrowed else stencil
    central = np.hstack([np.zeros((count, 1)), axes, -axes]) / (2 * step)
    found, jacobians = model.linearised(stencil)
    values, jacobians = found[0] / units, jacobians[:, :, free] / units[:, None]

    active = np.flatnonzero(values[1:] > -_ACTIVE) + 1
    normals = np.vstack([jacobians[0, active], -axes[x < 1e-6], axes[x > 1 - 1e-6]])
    multipliers = _multipliers(normals, jacobians[0, 0])
    weights = np.eye(len(units))[0]
    weights[active] = multipliers[: len(active)]
    hessian = central @ (weights @ jacobians)

    outputs = np.append(0, np.flatnonzero(values[1:] > -_NEARLY_ACTIVE) + 1)
    covariances = model.doubts(np.vstack([stencil, centre]), outputs) / units[outputs, None, None, None] ** 2
    deviations = np.zeros((covariances.shape[1], len(units)))
    deviations[:, outputs] = np.sqrt(np.maximum(covariances[:, :, 0, 0], 0.0)).T
    lagrangian = np.tensordot(weights[outputs] ** 2, covariances, 1)
    of_slopes = central @ lagrangian[:, :-1, :-1] @ central.T
    of_gain = lagrangian[:, 0, 0] - 2 * lagrangian[:, 0, -1] + lagrangian[:, -1, -1]

    along = _open_directions(normals, multipliers, of_slopes[-1])
    costs, (tilts, moves) = np.zeros(len(of_slopes)), np.zeros((2, len(of_slopes), space.dim))
    losses: Array = np.zeros(1)
    for level, covariance in enumerate(of_slopes if along.size else ()):
        losses, move, tilt = _dearest_direction(along, hessian, covariance, radius)
        costs[level] = losses[-1]
        # Of the two ways along it, one may run into a bound or a limit.
        room = [
            np.linalg.norm(np.clip(x + way, 0, 1) - x) - np.maximum(jacobians[0, active] @ way, 0).sum()
            for way in (-move, move)
        ]
        way = np.sign(room[0] - room[1] + 1e-9 * rng.normal())
        tilts[level, free], moves[level, free] = way * tilt, -way * move
    of_limits = deviations[:, 1:] @ weights[1:] / 2
    return Doubt(
        found[0],
        weights,
        deviations,
        of_limits,
        costs,
        tilts,
        moves,
        np.sqrt(np.maximum(of_gain, 0.0)),
        losses.sum(),
    )


def lagrangian_weights(model: LocalModel, space: Space, units: Array, design: Array) -> Array:
    """1, then the multipliers of the limits that are nearly active at `design`."""
    (values,), (jacobian,) = model.linearised(design[None])
    jacobian, weights = jacobian[:, space.continuous] / units[:, None], np.eye(len(units))[0]
    active = np.flatnonzero(values[1:] > -_NEARLY_ACTIVE * units[1:]) + 1
    weights[active] = _multipliers(jacobian[active], jacobian[0])
    return weights


def _multipliers(normals: Array, gradient: Array) -> Array:
    """Those that balance the gradient best. Damping keeps those of opposite limits from growing together."""
    if not normals.size:
        return np.zeros(len(normals))
    damped = np.vstack([normals.T, 0.01 * np.eye(len(normals))])
    return nnls(damped, np.append(-gradient, np.zeros(len(normals))), maxiter=50 * len(normals))[0]


def _open_directions(normals: Array, multipliers: Array, covariance: Array) -> Array:
    """A basis of the moves along the limits and bounds that surely hold the optimum back."""
    if not normals.size:
        return np.eye(len(covariance))
    inverse = np.linalg.pinv(normals.T, rcond=1e-3)
    firm = (multipliers / _SURE) ** 2 > np.maximum(np.sum(inverse @ covariance * inverse, axis=1), 0.0)
    return null_space(normals[firm], rcond=1e-3) if firm.any() else np.eye(len(covariance))


def _dearest_direction(
    along: Array, hessian: Array, covariance: Array, radius: float
) -> tuple[Array, Array, Array]:
    """The expected loss in each direction, rising; the move that mends the last, and the slope's error."""
    curvatures, axes = np.linalg.eigh(along.T @ (hessian + hessian.T) @ along / 2)
    axes = along @ axes
    # Where the model is flat, it is the radius that ends a step.
    least = np.sqrt(np.maximum(np.sum(axes * (covariance @ axes), axis=0), 1e-30)) / radius
    axes /= np.sqrt(np.maximum(np.abs(curvatures), least))
    losses, directions = np.linalg.eigh(axes.T @ covariance @ axes)
    size, direction = np.sqrt(max(losses[-1], 1e-30)), axes @ directions[:, -1]
    return np.maximum(losses, 1e-30) / 2, size * direction, covariance @ direction / size
