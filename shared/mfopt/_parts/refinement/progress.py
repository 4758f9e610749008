"""Which move is next, found by replaying the top-level results."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_LEAST_GAIN = 0.01  # Progress is a gain of this share of the way from the best value to the upper quartile.
# The trust region's radius is a share of the box's diagonal. It grows after a local move that makes
# progress, and shrinks after one that gains nothing.
_FIRST_RADIUS, _SMALLEST_RADIUS, _LARGEST_RADIUS = 0.1, 1e-3, 0.25
_GROWTH, _SHRINKAGE = 1.4, 0.8
# A cheap level may have led to the wrong basin. In more variables than this, converging takes too long to
# wait for before finding out, so every fourth move is a sweep. One that loses over half of all that has been
# gained speaks for a single basin, and makes the wait longer by this factor until a sweep makes progress.
_FEW_VARIABLES, _BETWEEN_SWEEPS, _LONGER_WAIT = 4, 3, 3


class Move(Enum):
    GREEDY = "the model's optimum, with little exploration"
    LOCAL = "the best design in the trust region"
    SWEEP = "a long step along one variable"
    GLOBAL = "the highest expected improvement anywhere"


# The moves that follow one another while there is no progress: the first ones once, and then the later
# ones in a circle. Progress starts them afresh, but a local move or a sweep that makes it is repeated.
_FIRST_MOVES = (Move.GREEDY, Move.LOCAL, Move.GREEDY, Move.LOCAL)
_LATER_MOVES = (Move.GLOBAL, Move.SWEEP, Move.GREEDY, Move.GLOBAL, Move.GLOBAL, Move.LOCAL)


class Progress(NamedTuple):
    """The next move, and the trust region around the best feasible design."""

    move: Move
    centre: Array
    radius: float


def replayed(situation: Situation) -> Progress | None:
    """None until a design is feasible.

    An evaluation under way counts as one without progress, so that workers make different moves.
    """
    data = situation.data
    rows = (data.levels == situation.top) & data.inside
    points, values = data.points[rows], np.where(data.done[rows], data.values[rows, 0], np.nan)
    feasible = data.done[rows] & (data.values[rows, data.n_values :] <= 0).all(axis=1)
    if not feasible.any():
        return None
    diagonal = np.sqrt(situation.dim)
    sweeps_early = situation.top > 0 and len(situation.space.variables) > _FEW_VARIABLES
    opening = 3 if situation.dim == 1 else 2  # the top-level evaluations of the start design
    best, radius, move, turn, since_sweep = int(feasible.argmax()), _FIRST_RADIUS, Move.GREEDY, 0, 0
    first, wait = values[best], _BETWEEN_SWEEPS
    for index in range(best + 1, len(points)):
        gain = values[best] - values[index] if feasible[index] else 0.0
        gained = gain > 0 and gain > _LEAST_GAIN * (np.nanquantile(values[: index + 1], 0.75) - values[best])
        if gained and np.linalg.norm(points[index] - points[best]) > 2 * radius * diagonal:
            radius = _FIRST_RADIUS
        elif move is Move.LOCAL and gained:
            radius = min(radius * _GROWTH, _LARGEST_RADIUS)
        elif move is Move.LOCAL and gain <= 0:
            radius = max(radius * _SHRINKAGE, _SMALLEST_RADIUS)
        if gain > 0:
            best = index
        if gained or index < opening:
            turn = 1 if move is Move.LOCAL else 0
        elif move is _in_turn(turn):
            turn += 1
        since_sweep = 0 if move is Move.SWEEP else since_sweep + 1
        if move is Move.SWEEP and gained:
            wait = _BETWEEN_SWEEPS
        elif move is Move.SWEEP and values[index] > (first + values[best]) / 2:
            wait *= _LONGER_WAIT
        sweeps = sweeps_early and (since_sweep >= wait or (move is Move.SWEEP and gained))
        move = Move.SWEEP if sweeps else _in_turn(turn)
    return Progress(move, points[best], float(radius * diagonal))


def _in_turn(turn: int) -> Move:
    later = turn - len(_FIRST_MOVES)
    return _FIRST_MOVES[turn] if later < 0 else _LATER_MOVES[later % len(_LATER_MOVES)]
