"""Whether the top level has been run in every input's tails near a design.

The model takes an input for inert if no run has shown otherwise, and then aims no run at it. A failure mode
that a cheap level lacks, or that begins only far out, is found only by going there regardless.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.risk.response import Response
from mfopt._risk.tails import THICK, depth, directions
from mfopt._util.types import Array, Mask

_NEAR = 0.2  # the root mean square of the differences between two designs on the unit box
_NEEDED, _PROBED = (
    1 / 4,
    1 / 20,
)  # A visit goes beyond, and a probe goes to, these shares of the thinnest tail.
_SLACK = 0.03  # of the way from the median, by which a visit may fall short
_WIDEST_TAIL = 0.05  # A limit on a mean still needs its inputs' ranges tried.
_COVERED = 0.55  # of the distance between the median and a probe


def thinnest_tail(response: Response) -> float | None:
    """That of the limits and of the objectives which have one; None if there is nothing to vouch for."""
    tails = []
    for index, quantity in enumerate(response.quantities):
        limited, tail = index >= response.n_objectives, quantity.measure.tail
        if quantity.threshold is not None:
            tail = quantity.limit if limited else 0.01
        if limited or tail < THICK:
            tails.append(min(tail or 0.01, _WIDEST_TAIL))
    return min(tails, default=None)


class Tails:
    """The upper tail of each input, then the lower tail of each, as seen from one design.

    Attributes:
        near: The rows of the history whose design is near this one.
        unvisited: The tails that no successful top-level run near the design has reached.
    """

    def __init__(self, response: Response, design: Array, tail: float) -> None:
        self._response, self._design, self._tail = response, design, tail
        data, space = response.dataset, response.scenario_space
        self._axes = np.vstack([space.mixing, -space.mixing])
        self._columns, self._sides = np.tile(response.columns, 2), np.repeat([1.0, -1.0], space.dim)
        self._median = self._points(np.zeros((1, space.dim)))[0]
        self._probes = self._points(depth(_PROBED * tail) * self._axes)
        self._needed = self._points(depth(_NEEDED * tail) * self._axes)
        # A run within the design's tolerances is a run of the design.
        low, high, own = self._probes.min(axis=0), self._probes.max(axis=0), slice(len(design))
        gaps = data.points[:, own] - data.points[:, own].clip(low[own], high[own])
        self.near: Mask = np.sqrt(np.mean(gaps**2, axis=1)) <= _NEAR
        self._at_top = self.near & (data.levels == data.n_levels - 1)
        way = self._excursions(self._needed).diagonal()
        beyond = self._excursions(data.points) >= (1 - _SLACK) * way - 1e-9
        self._beyond = self._at_top[:, None] & beyond
        self.unvisited = np.flatnonzero(~self._beyond[data.done].any(axis=0) & (way > 1e-9))

    def names(self) -> list[str]:
        names = self._response.scenario_space.names
        return [f"{'high' if self._sides[k] > 0 else 'low'} {names[k % len(names)]}" for k in self.unvisited]

    def probes(self, together: int) -> list[Array]:
        """Points that visit the unvisited tails, up to `together` of them at once.

        A tail in which a run has crashed is tried once more, alone and less far out.
        """
        data = self._response.dataset
        crashes, under_way = (self._beyond[rows].sum(axis=0) for rows in (data.failed, data.pending))
        wanted = [k for k in self.unvisited.tolist() if not under_way[k]]
        fresh = [k for k in wanted if not crashes[k]]
        count = math.ceil(len(fresh) / together)
        points = []
        for group in (fresh[start::count] for start in range(count)):
            points.append(self._probes[group[0]].copy())
            points[-1][self._columns[group]] = self._probes[group, self._columns[group]]
            points[-1] = self._possible(points[-1], group[0])
        return points + [self._possible(self._needed[k], k) for k in wanted if crashes[k] == 1]

    def least_covered(self) -> Array | None:
        """The point, as far out as the tail, that is farthest from the top-level runs; None if all are near.

        It finds a failure mode that takes two or three inputs at once.
        """
        response, data = self._response, self._response.dataset
        count = response.scenario_space.dim
        looks = directions(count, 64)
        points = self._points(depth(_NEEDED * self._tail) * looks)
        widths = np.ptp(self._probes, axis=0)[response.columns] / 2
        scaled = [
            rows[:, response.columns] / np.maximum(widths, 1e-9)
            for rows in (points, data.points[self._at_top])
        ]
        distance = cdist(*scaled).min(axis=1, initial=np.inf)
        return self._possible(points[distance.argmax()]) if distance.max() > _COVERED else None

    def _points(self, scores: Array) -> Array:
        return np.asarray(
            self._response.realised(self._design[None], self._response.scenario_space.at(scores))[0]
        )

    def _excursions(self, points: Array) -> Array:
        """How far each point lies from the median towards each tail, shape (points, tails)."""
        return np.asarray(self._sides * (points - self._median)[:, self._columns])

    def _possible(self, point: Array, tail: int | None = None) -> Array:
        """The nearest point that can occur, which for a table is a row that is as far out in that tail."""
        data, inputs, start = self._response.dataset, self._response.robustness.uncertain, len(self._design)
        if inputs is None:
            return point
        emphasis = np.where(
            np.arange(start, data.dim) == (-1 if tail is None else self._columns[tail]), 1e9, 1.0
        )
        nearest = inputs.nearest(data.decode_uncertain(point[None, start:]), emphasis)
        return np.append(point[:start], data.encode_uncertain(nearest)[0])
