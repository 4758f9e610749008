"""The part of objective space that a new design could still win."""

from __future__ import annotations

import numpy as np

from mfopt._parts.acquisition.gain import log_improvement
from mfopt._parts.situation import Situation
from mfopt._util.types import Array

_MOST_CELLS = 2_000_000  # This bounds the designs times the boxes that are handled at a time.
_MOST_BOXES = 1500
# The reference point lies beyond the front by a share of its extent, or of the way to the worst value.
_MARGIN, _OF_THE_REST = 0.3, 0.7


class OpenRegion:
    """The part of objective space below `reference` that no point of `front` dominates, as disjoint boxes."""

    def __init__(self, front: Array, reference: Array) -> None:
        front = front[(front < reference).all(axis=1)]
        self.extent = reference - front.min(axis=0) if len(front) else np.abs(reference) + 1.0
        low, high = _boxes(front, reference)
        while len(low) > _MOST_BOXES and len(reference) > 2:
            # The count of boxes grows as a power of the front's size, so drop its most crowded points.
            gaps = np.abs((front[:, None] - front) / self.extent).max(axis=2) + np.tri(len(front))
            front = front[np.argsort(-gaps.min(axis=0), kind="stable")[: int(0.7 * len(front))]]
            low, high = _boxes(front, reference)
        self._edges = [
            np.unique(np.append(low[:, j], high[:, j]), return_inverse=True) for j in range(len(reference))
        ]
        self._count = len(low)

    @classmethod
    def of(cls, situation: Situation) -> OpenRegion:
        return cls(situation.objective.front, reference_point(situation))

    def log_expected_gain(self, mean: Array, deviation: Array) -> Array:
        """The log of the expected volume that an outcome dominates within the region.

        Within a box it is the product over objectives of `EI(high) - EI(low)`.
        """
        if len(self._edges) == 1:
            return log_improvement(self._edges[0][0][-1], mean[:, 0], deviation[:, 0])
        if len(mean) * self._count > _MOST_CELLS:
            halves = zip(np.array_split(mean, 2), np.array_split(deviation, 2), strict=True)
            return np.concatenate([self.log_expected_gain(*half) for half in halves])
        total = np.zeros((len(mean), self._count))
        for j, (edges, index) in enumerate(self._edges):
            logs = np.full((len(mean), len(edges)), -np.inf)  # The first edge is minus infinity.
            logs[:, 1:] = log_improvement(edges[1:], mean[:, [j]], deviation[:, [j]])
            low, high = logs[:, index[: self._count]], logs[:, index[self._count :]]
            total += high + np.log(-np.expm1(np.minimum(low - high, -1e-300)))
        peak = total.max(axis=1)
        return peak + np.log(np.exp(np.maximum(total - peak[:, None], -60)).sum(axis=1))


def reference_point(situation: Situation) -> Array:
    """The user's, or a little beyond the worst of the front; while that is empty, of all that was seen."""
    objective, given = situation.objective, situation.settings.reference_point
    if given is not None:
        return objective.as_modelled(np.array(given))
    front = objective.front
    if objective.n_objectives == 1 and len(front):
        return front[0]
    # The top level's own front grows from the inside out; the cheap runs show how far it will reach.
    designs = situation.data.points[situation.data.done, : situation.space.dim][-objective.n_random :]
    seen = np.vstack([objective.incumbents[1], objective.predict(designs)[0]])
    front, seen = seen[objective.leading(seen), : objective.n_objectives], seen[:, : objective.n_objectives]
    span = np.ptp(seen, axis=0) + 1e-6 * np.abs(seen).max(axis=0) + 1e-300
    if len(front) <= objective.n_objectives:
        return seen.max(axis=0) + 0.1 * span
    # A convex front's ends gain so little in one objective that the model cannot tell how far they reach.
    beyond = np.maximum(
        _MARGIN * np.ptp(front, axis=0), _OF_THE_REST * (seen.max(axis=0) - front.max(axis=0))
    )
    return front.max(axis=0) + np.maximum(beyond, 0.05 * span)


def _boxes(front: Array, reference: Array) -> tuple[Array, Array]:
    """Each point cuts the boxes that it reaches into the slabs that it does not dominate."""
    low, high = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    for point in front[np.argsort(front[:, 0], kind="stable")]:
        hit = (point < high).all(axis=1)
        lows, highs, rest_low, rest_high = [low[~hit]], [high[~hit]], low[hit], high[hit]
        for j, edge in enumerate(point):
            slab = rest_low[:, j] < edge
            lows.append(rest_low[slab])
            highs.append(rest_high[slab])
            highs[-1][:, j] = edge
            rest_low[slab, j] = edge
        low, high = np.vstack(lows), np.vstack(highs)
    return low, high
