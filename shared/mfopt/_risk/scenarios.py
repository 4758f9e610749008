"""Scenarios with their probabilities: spread evenly, or aimed at a tail by importance sampling.

All sources of uncertainty share one space of independent standard normal *scores*. A sample is aimed by
drawing it from a mixture of shifted or widened normal distributions there, and each scenario is weighted by
its true density over the mixture's (the balance heuristic of Veach and Guibas 1995). A table takes part
through its rows' scores: a row is drawn as often as the mixture favours it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mfopt._risk.cases import CaseSet
from mfopt._risk.inputs import UncertainInputs, with_corners
from mfopt._util.spacing import farthest_first, latin_ranks, on_unit_box
from mfopt._util.types import Array

_FEWEST_FOR_A_CASE = 16  # However many cases there are, each gets so many scenarios.


class Scenarios(NamedTuple):
    """One row a scenario, with the columns of all sources side by side.

    Attributes:
        exact: Whether these are all the scenarios that there are.
    """

    values: Array
    probabilities: Array
    exact: bool = False


class Component(NamedTuple):
    """A normal distribution of the scores, and its share of a sample."""

    centre: Array
    scale: float
    share: float


class ScenarioSpace:
    """Independent sources of uncertainty, taken together.

    With `cases`, which are of the first source, every weighted sample holds each of its scenarios in each
    case.
    """

    def __init__(self, sources: Sequence[UncertainInputs], cases: CaseSet | None = None) -> None:
        self.sources, self.cases = sources, cases
        self.names = [name for source in sources for name in source.names]
        self.dim = len(self.names)
        self._splits = np.cumsum([len(source.names) for source in sources])[:-1]
        self._even: dict[tuple[int, int], Array] = {}

    @cached_property
    def mixing(self) -> Array:
        """Row j is the direction, among the scores, in which input j alone is most likely to be extreme."""
        from scipy.linalg import block_diag

        return np.asarray(block_diag(*(source.mixing for source in self.sources)))

    @cached_property
    def ends(self) -> list[tuple[int, float]]:
        """Each finite end of a distribution, with its column. A table has none, as its rows stay together."""
        supports = [
            source.distributions[name].support() if source.distributions else ()
            for source in self.sources
            for name in source.names
        ]
        return [
            (column, float(end)) for column, ends in enumerate(supports) for end in ends if np.isfinite(end)
        ]

    def at(self, scores: Array) -> Array:
        return np.hstack([source.at(part) for source, part in self._by_source(scores)])

    def equally_likely(self, n: int, seed: int) -> Array:
        """At most n scenarios. Small tables give every combination of their rows, which may be fewer."""
        if (n, seed) not in self._even:
            parts = [source.sample(n, seed) for source in self.sources]
            self._even[n, seed] = np.hstack(self._paired(parts, n, seed) if len(parts) == 2 else parts)
        return self._even[n, seed]

    def even(self, n: int, seed: int) -> Scenarios:
        return self.whole(2 * n) or self.over_cases(_merged(self.equally_likely(self.for_each_case(n), seed)))

    def cornered(self, n: int, seed: int) -> Scenarios:
        """For a worst case: half of them have bounded inputs at their ends, and a table's outermost rows."""
        parts = self._by_source(self.equally_likely(self.for_each_case(n // 2), seed))
        return self.whole(2 * n) or self.over_cases(_merged(np.hstack([_cornered(*part) for part in parts])))

    def for_each_case(self, n: int) -> int:
        """How many scenarios to take through `over_cases`, in place of n."""
        return min(max(2 * n // len(self.cases.values), _FEWEST_FOR_A_CASE), n) if self.cases else n

    def over_cases(self, sample: Scenarios) -> Scenarios:
        """Each scenario in every case, one scenario after the other."""
        if self.cases is None:
            return sample
        values = np.repeat(sample.values, len(self.cases.values), axis=0)
        values[:, self.cases.columns] = np.tile(self.cases.values, (len(sample.values), 1))
        return Scenarios(values, np.outer(sample.probabilities, self.cases.probabilities).ravel())

    def corners(self, n: int, seed: int) -> Array:
        """At most n scenarios, in which each input is at the end of its half, if it has one there."""
        sample = self.equally_likely(n, seed)
        corners, is_low = sample.copy(), sample.argsort(axis=0).argsort(axis=0) < len(sample) / 2
        for column, end in self.ends:
            is_lower_end = end <= sample[:, column].min()
            corners[is_low[:, column] == is_lower_end, column] = end
        return corners

    def whole(self, most: int) -> Scenarios | None:
        """Every scenario, if there is only a table, with at most that many different rows; or only cases."""
        if self.cases and len(self.cases.columns) == self.dim:
            return Scenarios(self.cases.values, self.cases.probabilities, exact=True)
        return self._table if self._table and len(self._table.values) <= most else None

    @cached_property
    def _table(self) -> Scenarios | None:
        table = self.sources[0].table
        return None if table is None or len(self.sources) > 1 else _merged(table)._replace(exact=True)

    def aimed(self, components: Sequence[Component], n: int, seed: int, *, random: bool = False) -> Scenarios:
        """About n scenarios from a mixture whose first component is the true distribution.

        Each component is stratified along the line to its centre, where a limit state changes most. With
        `random`, points lie anywhere in their strata, so that several samples show the error of one.
        """
        from scipy.special import logsumexp

        shares = np.array([component.share for component in components])
        counts = np.maximum(np.diff(np.rint(shares.cumsum() * n / shares.sum()), prepend=0), 1).astype(int)
        drawn, normalisers = [], []
        for index, (component, count) in enumerate(zip(components, counts.tolist(), strict=True)):
            normals = _turned(_normals(count, self.dim, (seed, index), random), component.centre)
            parts = [
                _drawn(source, centre, component.scale, own)
                for (source, own), centre in zip(
                    self._by_source(normals), np.split(component.centre, self._splits), strict=True
                )
            ]
            drawn.append([np.hstack([part[k] for part in parts]) for k in (0, 1)])
            normalisers.append(sum(part[2] for part in parts))
        values, scores = np.concatenate(drawn, axis=1)
        tilts = np.array([_tilt(scores, one.centre, one.scale) for one in components]).T
        weights = np.exp(-logsumexp(tilts - normalisers + np.log(counts), axis=1))
        # The weights add up to 1 only roughly. Scaling them all would pass that error on to the tail, so it
        # is left to the scenarios that the true distribution accounts for.
        weights = np.maximum(weights + (1 - weights.sum()) * weights**2 / (weights @ weights), 0.1 * weights)
        return _merged(values, weights)

    def _by_source(self, columns: NDArray[Any]) -> list[tuple[UncertainInputs, NDArray[Any]]]:
        return list(zip(self.sources, np.split(columns, self._splits, axis=1), strict=True))

    def _paired(self, parts: list[Array], n: int, seed: int) -> list[Array]:
        """Two sources' scenarios, independent of each other."""
        first, second = map(len, parts)
        if first * second <= n:
            return [np.repeat(parts[0], second, axis=0), np.tile(parts[1], (first, 1))]
        # A small table is repeated whole, to keep its rows equally likely.
        rows, paired = n // min(first, second) * min(first, second), []
        for source, ranks in self._by_source(latin_ranks(rows, self.dim, seed)):
            if source.table is None:
                paired.append(source.stratified(ranks))
            else:
                sample = source.sample(rows, seed)
                paired.append(sample[ranks[:, 0] * len(sample) // rows])
        return paired


def _merged(values: Array, weights: Array | None = None) -> Scenarios:
    """Equal rows become one."""
    different, rows = np.unique(values, axis=0, return_inverse=True)
    totals = np.bincount(rows.ravel(), weights)
    return Scenarios(different, totals / totals.sum())


def _cornered(source: UncertainInputs, rows: Array) -> Array:
    if source.table is None:
        return with_corners(source, rows)
    outermost = farthest_first(on_unit_box(source.table), min(len(rows), 256), 0)
    return np.vstack([rows, source.table[np.resize(outermost, len(rows))]])


@lru_cache(maxsize=512)
def _normals(n: int, dim: int, seed: tuple[int, int], random: bool) -> Array:
    from scipy.special import ndtri

    rng = np.random.default_rng(seed)
    return np.asarray(ndtri((latin_ranks(n, dim, rng) + (rng.random((n, dim)) if random else 0.5)) / n))


def _turned(normals: Array, direction: Array) -> Array:
    """The sample reflected so that its first axis lies along `direction`."""
    mirror = direction.copy()
    mirror[0] += np.copysign(np.linalg.norm(direction), direction[0])
    return normals - np.outer(normals @ mirror, 2 * mirror / (mirror @ mirror or 1.0))


def _tilt(scores: Array, centre: Array, scale: float) -> Array:
    """The log of a component's density over the true one, up to a constant."""
    squares = np.einsum("ij,ij->i", scores, scores)
    return np.asarray(0.5 * (1 - scale**-2) * squares + (scores @ centre - 0.5 * centre @ centre) / scale**2)


def _drawn(
    source: UncertainInputs, centre: Array, scale: float, normals: Array
) -> tuple[Array, Array, float]:
    """One source's values and scores under a component, and the constant that `_tilt` leaves out."""
    from scipy.special import ndtr

    if source.table is None:
        scores = centre + scale * normals
        return source.at(scores), scores, len(centre) * np.log(scale)
    length = np.linalg.norm(centre)
    direction = centre / length if length else np.eye(len(centre))[0]
    # Small whole numbers sort ten times as fast, and are fine enough to stratify by.
    order = (1000 * (source.row_scores @ direction).clip(-30, 30)).astype(np.int16).argsort(kind="stable")
    tilt = _tilt(source.row_scores, centre, scale)
    reached = np.exp(tilt - tilt.max())[order].cumsum()
    rows = order[np.searchsorted(reached, reached[-1] * ndtr(normals @ direction))]
    return source.table[rows], source.row_scores[rows], tilt.max() + np.log(reached[-1] / len(order))
