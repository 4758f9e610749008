"""Searching on the surface where the equality constraints are predicted to hold.

An equality reaches the engine as two opposite inequalities. The band between them is far too thin for a
search to find or to follow, so each design is projected onto it before it is scored.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mfopt._parts.protocols import Score, Search
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_THIN = 0.05  # Opposite limits are an equality if their band is under this share of the values' range.
_NEWTON_STEPS = 4
_LONGEST_STEP = 0.5
_STEP = 1e-4  # Slopes are found by forward differences of this size.


def on_equalities(search: Search, situation: Situation, score: Score) -> Array:
    """`search`, among the designs that are predicted to meet the equality constraints, if there are any."""
    pairs = _equalities(situation) if situation.direct and situation.space.continuous.any() else []
    if not pairs:
        return search(situation, score)
    design = search(situation, lambda designs: score(_projected(situation, pairs, designs)))
    return _projected(situation, pairs, design[None])[0]


def _equalities(situation: Situation) -> list[tuple[int, int]]:
    """The pairs of outputs that bound one quantity closely from both sides."""
    data = situation.data
    columns = range(data.n_values, len(data.outputs))
    values = data.values[~np.isnan(data.values[:, data.n_values :]).any(axis=1)]
    if len(values) < 3:
        return []
    ranges = np.ptp(values, axis=0)
    return [
        (a, b)
        for a, b in combinations(columns, 2)
        if abs(values[0, a] + values[0, b]) < _THIN * ranges[a]
        and np.ptp(values[:, a] + values[:, b]) < 1e-9 * ranges[a]
    ]


def _projected(situation: Situation, pairs: list[tuple[int, int]], designs: Array) -> Array:
    """Gauss-Newton steps of least length, along the continuous columns that no bound holds back."""
    free, models = np.flatnonzero(situation.space.continuous), situation.models
    designs, steps = designs.copy(), _STEP * np.eye(situation.space.dim)[free]
    for _ in range(_NEWTON_STEPS):
        probes = np.concatenate([designs[:, None], designs[:, None] + steps], axis=1)
        flat = probes.reshape(-1, designs.shape[1])
        gaps = np.array([models[a].fit.mean(flat) - models[b].fit.mean(flat) for a, b in pairs])
        gaps = gaps.reshape(len(pairs), *probes.shape[:2]).swapaxes(0, 1)
        slopes, own = (gaps[..., 1:] - gaps[..., :1]) / _STEP, designs[:, free]
        move = -(np.linalg.pinv(slopes) @ gaps[..., :1])[..., 0]
        held = ((own <= 0) & (move < 0)) | ((own >= 1) & (move > 0))
        if held.any():
            move = -(np.linalg.pinv(slopes * ~held[:, None]) @ gaps[..., :1])[..., 0]
        move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / _LONGEST_STEP, 1.0)
        designs[:, free] = np.clip(own + move, 0.0, 1.0)
        if np.abs(move).max() < _STEP / 10:
            break
    return situation.space.snap(designs)
