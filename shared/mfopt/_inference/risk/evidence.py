"""Whether the top level has been run in every input's tails near a design.

The model takes an input for inert if no run has shown otherwise, and then aims no run at it. A failure mode
that a cheap level lacks, or that begins only far out, is found only by going there regardless.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.risk.quantities import Quantity
from mfopt._inference.risk.response import Response
from mfopt._risk.measures import THINNEST
from mfopt._risk.tails import THICK, depth, directions
from mfopt._util.types import Array, Mask

_NEAR = 0.2  # Two designs are near if their columns differ by no more than this, in the root mean square.
_NEEDED = 1 / 4  # A visit goes beyond this share of the thinnest tail.
_PROBED = 1 / 20  # A probe goes to this share, and so still counts when the answer has moved a little.
_SLACK = 0.03  # A visit may fall short by this share of the way from the median.
_WIDEST_TAIL = 0.05  # A limit on a mean still needs its inputs' ranges tried.
_WORST_CASE = 0.01  # This tail stands for a worst case.
_RARE = 0.005
_INWARDS = 0.15  # A step from a bound is this share of the variable's range.
_LOOKED_BACK = 40  # A confirmed design is sought among so many of the latest answers.
_COVERED = 0.55  # A run covers a point within this share of the distance between the median and a probe.


def thinnest_tail(quantities: Sequence[Quantity], n_objectives: int) -> float | None:
    """That of the limits and of the objectives which have one; None if there is nothing to vouch for.

    The quantities are in the outcome's units.
    """
    tails = [
        one.measure.tail for k, one in enumerate(quantities) if k >= n_objectives or one.measure.tail < THICK
    ]
    return (
        float(np.clip(min(tail or _WORST_CASE for tail in tails), THINNEST, _WIDEST_TAIL)) if tails else None
    )


def concerns_failure(quantities: Sequence[Quantity], n_objectives: int) -> bool:
    """Whether there is a limit, or an objective that only rare outcomes decide."""
    return len(quantities) > n_objectives or any(0 < one.measure.tail < _RARE for one in quantities)


def latest_confirmed(response: Response, quantities: Sequence[Quantity]) -> Array | None:
    """The latest design of a top-level run near which every tail has been visited."""
    data, tail = response.dataset, thinnest_tail(quantities, response.n_objectives)
    designs = response.space.snap(data.points[data.answers, : response.space.dim][:-_LOOKED_BACK:-1])
    return next((one for one in designs if tail and not len(Tails(response, one, tail).unvisited)), None)


def step_from_a_bound(response: Response, design: Array) -> Array | None:
    """`design` moved inwards in a variable that sits at a bound, if the top level has not tried that.

    A model that has only seen a slope from afar keeps all runs at the bound, and never learns that it turns.
    """
    data, space = response.dataset, response.space
    gaps = np.abs(data.points[data.levels == data.n_levels - 1, : space.dim] - design)
    gaps = gaps[np.sqrt(np.mean(gaps**2, axis=1)) <= _NEAR]
    tried = ((gaps > _INWARDS / 3) & (gaps < 2 * _INWARDS)).any(axis=0)
    for column in np.flatnonzero(space.continuous & (np.abs(design - 0.5) > 0.49) & ~tried):
        moved = design.copy()
        moved[column] += np.copysign(_INWARDS, 0.5 - design[column])
        moved = space.snap(moved[None])[0]
        if abs(moved[column] - design[column]) > _INWARDS / 2:
            return np.asarray(moved)
    return None


class Tails:
    """The upper tail of each input, then the lower tail of each, as seen from one design.

    Attributes:
        near: The rows of the history whose design is near this one.
        unvisited: The tails that no successful top-level run near the design has reached.
    """

    def __init__(self, response: Response, design: Array, tail: float, radius: float = _NEAR) -> None:
        self._response, self._design, self.tail = response, design, tail
        data, space = response.dataset, response.scenario_space
        self._axes = np.vstack([space.mixing, -space.mixing])
        self._columns, self._sides = np.tile(response.columns, 2), np.repeat([1.0, -1.0], space.dim)
        self._median = self._points(np.zeros((1, space.dim)))[0]
        self._probes = self._points(depth(_PROBED * tail) * self._axes)
        self._needed = self._points(depth(_NEEDED * tail) * self._axes)
        # A run within the design's tolerances is a run of the design.
        low, high, own = self._probes.min(axis=0), self._probes.max(axis=0), slice(len(design))
        gaps = data.points[:, own] - data.points[:, own].clip(low[own], high[own])
        self.near: Mask = np.sqrt(np.mean(gaps**2, axis=1)) <= radius
        self._at_top = self.near & (data.levels == data.n_levels - 1)
        way = self._excursions(self._needed).diagonal()
        self._least = (1 - _SLACK) * way - 1e-9
        self._beyond = self._at_top[:, None] & (self._excursions(data.points) >= self._least)
        is_case = np.isin(np.arange(2 * space.dim) % space.dim, space.cases.columns if space.cases else [])
        self.unvisited = np.flatnonzero(~self._beyond[data.done].any(axis=0) & (way > 1e-9) & ~is_case)

    def names(self) -> list[str]:
        names = self._response.scenario_space.names
        return [f"{'high' if self._sides[k] > 0 else 'low'} {names[k % len(names)]}" for k in self.unvisited]

    def probes(self, together: int) -> list[Array]:
        """Points that visit the unvisited tails, up to `together` of them at once.

        A tail in which a run has crashed is tried once more, alone and less far out.
        """
        data = self._response.dataset
        crashes, under_way = (
            self._beyond[rows].sum(axis=0) for rows in (~data.done & ~data.pending, data.pending)
        )
        wanted = [k for k in self.unvisited.tolist() if not under_way[k]]
        fresh = [k for k in wanted if not crashes[k]]
        count = math.ceil(len(fresh) / together)
        points = []
        for group in (fresh[start::count] for start in range(count)):
            points.append(self._probes[group[0]].copy())
            points[-1][self._columns[group]] = self._probes[group, self._columns[group]]
            points[-1] = self._possible(points[-1], group[0])
        points += [self._possible(self._needed[k], k) for k in wanted if crashes[k] == 1]
        # A point that falls short, as the nearest row of a table may, would be asked for again and again.
        return [point for point in points if (self._excursions(point[None])[0] >= self._least)[wanted].any()]

    def least_covered(self) -> Array | None:
        """The point, as far out as the tail, that is farthest from the top-level runs; None if all are near.

        It finds a failure mode that takes two or three inputs at once.
        """
        response, data = self._response, self._response.dataset
        count = response.scenario_space.dim
        looks = directions(count, 64)
        points = self._points(depth(_NEEDED * self.tail) * looks)
        widths = np.ptp(self._probes, axis=0)[response.columns] / 2
        scaled = [
            rows[:, response.columns] / np.maximum(widths, 1e-9)
            for rows in (points, data.points[self._at_top])
        ]
        distance = cdist(*scaled).min(axis=1, initial=np.inf)
        return self._possible(points[distance.argmax()]) if distance.max() > _COVERED else None

    def _points(self, scores: Array) -> Array:
        """The design in these scenarios, as far as the space's rules let it be simulated."""
        response, own = self._response, slice(len(self._design))
        points = response.realised(self._design[None], response.scenario_space.at(scores))[0]
        moved = np.flatnonzero((points[:, own] != self._design).any(axis=1))
        if len(moved):
            points[moved, own] = response.space.snap(points[moved, own])
        return np.asarray(points)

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
