"""Which move is next, found by replaying the top-level results."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_LEAST_GAIN = 0.02  # Progress is a gain of this share of the way from the best value to the upper quartile.
# The trust region's radius is a share of the box's diagonal. It grows after a local move that makes
# progress, and shrinks after one that gains nothing.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.1, 0.25, 1e-3
_GROWTH, _SHRINKAGE = 1.4, 0.8


class Move(Enum):
    GREEDY = "the model's optimum, with little exploration"
    LOCAL = "the best design in the trust region"
    SWEEP = "a long step along one variable"
    GLOBAL = "the highest expected improvement anywhere"


# The moves that follow one another while there is no progress. Progress starts them afresh, except that a
# local move that makes progress is repeated.
_FIRST_MOVES = (Move.GREEDY, Move.GREEDY, Move.LOCAL, Move.LOCAL, Move.SWEEP, Move.GLOBAL)
_LATER_MOVES = (Move.SWEEP, Move.GLOBAL, Move.GREEDY, Move.SWEEP, Move.GLOBAL, Move.LOCAL)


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
    rows = np.flatnonzero((data.levels == situation.top) & data.inside)
    values = np.where(data.done[rows], data.values[rows, 0], np.nan)
    feasible = data.done[rows] & (data.values[rows, data.n_values :] <= 0).all(axis=1)
    if not feasible.any():
        return None
    first, diagonal = int(feasible.argmax()), np.sqrt(situation.dim)
    best, centre, radius = values[first], data.points[rows[first]], _FIRST_RADIUS
    turn = idle = 0
    for index in range(first + 1, len(rows)):
        move = _move(turn, idle)
        point, gain = data.points[rows[index]], best - values[index] if feasible[index] else 0.0
        scale = max(values[first], np.nanquantile(values[: index + 1], 0.75)) - best
        progress = gain > max(_LEAST_GAIN * scale, 0.0)
        jumped = progress and np.linalg.norm(point - centre) > 2 * radius * diagonal
        if jumped:
            radius = _FIRST_RADIUS
        elif move is Move.LOCAL and (progress or gain <= 0):
            radius = np.clip(
                radius * (_GROWTH if progress else _SHRINKAGE), _SMALLEST_RADIUS, _LARGEST_RADIUS
            )
        if gain > 0:
            best, centre = values[index], point
        idle = 0 if progress else idle + 1
        if index < 2 or (jumped and move is not Move.SWEEP):
            turn = 0
        elif not (progress and move in _REPEAT_MOVES):
            turn += 1
    move = _move(turn, idle)
    return Progress(move, centre, float(radius * diagonal))


def _move(turn: int, idle: int) -> Move:
    moves = _FIRST_MOVES if idle < len(_FIRST_MOVES) else _LATER_MOVES
    return moves[turn % len(moves)]


_REPEAT_MOVES = (Move.LOCAL, Move.SWEEP)
