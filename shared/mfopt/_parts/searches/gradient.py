"""The default search for the design with the highest score."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mfopt._parts.protocols import Score
from mfopt._parts.searches.sampling import sampled
from mfopt._parts.situation import Situation
from mfopt._space.space import Space
from mfopt._util.pickles import public
from mfopt._util.types import Array

_STARTS = 2
_STEPS = 10  # A polish takes so many steps of L-BFGS-B; twice as many gave no better designs.
_STEP = 1e-5  # Forward differences take a step of this length.
_STRETCH = 30.0  # This keeps the first step of L-BFGS-B, which is as long as the gradient, inside the basin.
_MOST_UNFINISHED = 100
_PROJECTED, _PROJECTIONS = 48, 5  # So many designs take so many Gauss-Newton steps towards narrow limits.
_NEAR_A_LIMIT = 0.02  # This is a step in one variable.


@public("mfopt.parts")
@dataclass(frozen=True)
class GradientSearch:
    """Random designs and designs near the best evaluations; the most promising are polished by L-BFGS-B."""

    def __call__(self, situation: Situation, score: Score) -> Array:
        space, rng, count = situation.space, situation.rng, situation.objective.n_random
        if space.grid is not None:
            return space.grid[score(space.grid).argmax()]
        rounds = 0 if space.continuous.all() else 3
        more = unfinished_designs(situation), _on_narrow_limits(situation)
        designs = sampled(space, score, rng, situation.anchors, count, rounds, *more)
        starts = _spread_out(designs[: count // 8], _STARTS)
        finalists = np.vstack([starts[:1], polished(space, score, starts, situation.objective.n_steps)])
        best = finalists[score(finalists).argmax()]
        if situation.data.constraints and not situation.objective.finds_limits:
            finalists = np.vstack([best, *_within_limits(situation, score, best)])
            return finalists[score(finalists).argmax()]
        return best


def _on_narrow_limits(situation: Situation) -> Array:
    """Random designs, moved onto the limits if next to none would meet them, as with an equality.

    Otherwise whichever design happened to lie there would win. No region would make up for that along a
    front, or among discrete choices.
    """
    objective, space = situation.objective, situation.space
    count, free = objective.n_objectives, np.flatnonzero(space.continuous)
    is_open = count > 1 or len(free) < space.dim
    if objective.finds_limits or not (is_open and len(free) and situation.data.constraints):
        return np.empty((0, space.dim))
    designs = space.snap(situation.rng.random((_PROJECTED, space.dim)))
    if (objective.predict(designs)[0][:, count:] <= 0).all(axis=1).sum() > 1:
        return designs[:0]
    moves = _STEP * np.eye(space.dim + 1, space.dim, -1)[[0, *(free + 1)]]
    for _ in range(_PROJECTIONS):
        found = objective.predict((designs[:, None] + moves).reshape(-1, space.dim))[0][:, count:]
        found = found.reshape(len(designs), len(moves), -1).swapaxes(1, 2)
        excess, slopes = found[:, :, :1], (found[:, :, 1:] - found[:, :, :1]) / _STEP
        designs[:, free] -= (np.linalg.pinv(slopes * (excess > 0), 1e-6) @ excess)[:, :, 0]
        designs = designs.clip(0.0, 1.0)
    return designs


def _within_limits(situation: Situation, score: Score, start: Array) -> Iterator[Array]:
    """If `start` is close to breaking a limit, the nearest design that should not; then uphill from there.

    The edge of a limit is a narrow ridge of the score, and an equality one that no polish could find.
    """
    objective, count = situation.objective, situation.objective.n_objectives
    # Where a trust region will follow the limits, only a design that is sure to break one is moved.
    is_followed = situation._rough_limits and count == 1
    around = _NEAR_A_LIMIT * np.vstack([np.eye(len(start)), -np.eye(len(start))])
    mean, deviation = objective.predict(start[None] if is_followed else situation.space.snap(start + around))
    if not (mean - 3 * is_followed * deviation > 0)[:, count:].any():
        return

    def solved(design: Array, loss: Score) -> Array:
        def losses(designs: Array) -> Array:
            return np.column_stack([loss(designs), objective.predict(designs)[0][:, count:]])

        return objective.optimum(losses, design, _STEPS // (1 + is_followed))

    yield (nearest := solved(start, lambda designs: np.sum((designs - start) ** 2, axis=1)))
    if not is_followed:
        usual = score(nearest[None])[0]
        yield solved(nearest, lambda designs: -np.arcsinh(score(designs) - usual))


def unfinished_designs(situation: Situation) -> Array:
    """The best designs of the cheaper levels; many more where taking one up again saves stages."""
    count = _MOST_UNFINISHED if situation.chained else 2
    found = [situation.ranked(level)[:count, : situation.space.dim] for level in range(situation.top)]
    return np.vstack([np.empty((0, situation.space.dim)), *found])


def polished(space: Space, score: Score, starts: Array, steps: int = _STEPS) -> Array:
    """Each start moved uphill along its continuous columns. They share one search, to share its calls."""
    free = np.flatnonzero(space.continuous)
    if not len(free):
        return starts
    designs, diagonal = starts.copy(), np.arange(len(free))

    def loss(stretched: Array) -> tuple[float, Array]:
        designs[:, free] = stretched.reshape(len(designs), -1) / _STRETCH
        step = np.where(designs[:, free] > 0.5, -_STEP, _STEP)
        probes = np.repeat(designs[:, None], len(free) + 1, axis=1)
        probes[:, diagonal + 1, free] += step
        scores = score(space.snap(probes.reshape(-1, space.dim))).reshape(len(designs), -1)
        # Far below the start, scores fall off a cliff that would stall the line search for all starts.
        drop = np.maximum(floor - scores, 0.0)
        scores = np.maximum(scores, floor) - np.log1p(drop)
        return -scores[:, 0].sum(), -((scores[:, 1:] - scores[:, :1]) / step).ravel() / _STRETCH

    floor = score(starts)[:, None]
    start = _STRETCH * np.clip(starts[:, free].ravel(), 0, 1)
    options = {"maxiter": steps, "maxfun": int(1.5 * steps), "maxls": 6, "ftol": 1e-5, "gtol": 1e-4}
    found = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=[(0, _STRETCH)] * len(start), options=options
    )
    designs[:, free] = found.x.reshape(len(designs), -1) / _STRETCH
    return space.snap(designs)


def _spread_out(ranked: Array, count: int) -> Array:
    """The first `count` designs that are not next to an earlier one."""
    chosen: list[Array] = []
    while len(ranked) and len(chosen) < count:
        chosen.append(ranked[0])
        ranked = ranked[np.abs(ranked - ranked[0]).max(axis=1) > 0.1]
    return np.array(chosen)
