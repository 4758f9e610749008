"""The default search for the design with the highest score."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._space.space import Space
from mfopt._util.pickles import public
from mfopt._util.types import Array

_STARTS = 2
_STEPS = 10  # of L-BFGS-B; twice as many gave no better designs
_STEP = 1e-5  # of the forward differences
_STRETCH = 30.0  # keeps the first step of L-BFGS-B, which is as long as the gradient, inside the basin
_MOST_UNFINISHED = 100


@public("mfopt.parts")
@dataclass(frozen=True)
class GradientSearch:
    """Random designs and designs near the best evaluations; the most promising are polished by L-BFGS-B."""

    def __call__(self, situation: Situation, score: Score) -> Array:
        space, rng, count = situation.space, situation.rng, situation.objective.n_random
        if space.grid is not None:
            return space.grid[score(space.grid).argmax()]
        designs = np.vstack(
            [rng.random((count, space.dim)), jittered(space, situation.anchors, count // 2, rng)]
        )
        designs = space.snap(np.vstack([designs, unfinished_designs(situation)]))
        scores = score(designs)
        for _ in range(0 if space.continuous.all() else 3):
            nearby = space.snap(jittered(space, designs[np.argsort(-scores)[:5]], count // 4, rng))
            designs, scores = np.vstack([designs, nearby]), np.append(scores, score(nearby))
        starts = _spread_out(designs[np.argsort(-scores, kind="stable")[: count // 8]], _STARTS)
        # An optimum on a constraint lies along a narrow ridge of the score. A risk model finds it itself.
        steps = (6 * _STEPS if situation.direct else _STEPS // 3) if situation.data.constraints else _STEPS
        finalists = np.vstack([starts[:1], polished(space, score, starts, steps)])
        return finalists[score(finalists).argmax()]


def unfinished_designs(situation: Situation) -> Array:
    """The best designs of the cheaper levels; many more where taking one up again saves stages."""
    count = _MOST_UNFINISHED if situation.chained else 2
    found = [situation.ranked(level)[:count, : situation.space.dim] for level in range(situation.top)]
    return np.vstack([np.empty((0, situation.space.dim)), *found])


def jittered(space: Space, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Steps of all sizes from `centres`, in a few columns each; now and then a discrete column is redrawn."""
    designs = centres[rng.integers(len(centres), size=count)]
    moves = rng.normal(size=designs.shape) * 10 ** rng.uniform(-2.5, -0.5, (count, 1))
    designs += moves * (rng.random(designs.shape) < max(0.3, 6 / space.dim))
    for columns in space.slices:
        if not space.continuous[columns.start]:
            rows = np.flatnonzero(rng.random(count) < 1 / (1 + len(space.slices)))
            designs[rows, columns] = rng.random((len(rows), columns.stop - columns.start))
    return designs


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
