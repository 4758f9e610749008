"""Where each level fails, learned from its failed runs.

A failure is either a crash that could have struck anywhere, or part of a region that always fails. Its
neighbours tell which: in a region, the runs nearest to it have mostly failed too. Crashes are then
ignored, and the chance of failing at a point is the share of the regions' runs among all nearby runs,
weighted by a power of the inverse distance (Shepard's method).
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from mfopt._inference.dataset import Dataset
from mfopt._util.types import Array, Indices, Mask

LIKELY_TO_FAIL = 0.4  # Searches keep away from designs with a higher chance of failing.

_POWER = 8.0  # With so high a power of the distance, the nearest runs decide.
_CAUTION = 1.5  # A failure counts as this much nearer than it is, since it returns no value.
_EXPLORED = 0.3  # Beyond this share of the box's diagonal from every run, space counts as unexplored.
_COHESION = 0.75  # In a region, the next nearest run has failed too with this chance.
_PRIOR_RUNS, _PRIOR_REGIONAL, _PRIOR_CRASHES = 20, 0.03, 0.12  # The two prior shares are worth so many runs.
_MOST_RUNS = 600  # So many of each level's latest runs are learned from.

Evidence = tuple[Indices, Indices]  # the rows that failed in a region, and those that succeeded


class FailureModel:
    """Each level has its own regions, and takes on those of the level below if it fails there too."""

    def __init__(self, dataset: Dataset) -> None:
        self._data = dataset
        self._evidence: list[list[Evidence]] = []
        for level in range(dataset.n_levels):
            # A design that fails at one stage never reaches the later ones.
            inherited = self._evidence[-1] if level and dataset.campaign.settings.levels.staged else []
            self._evidence.append(self._learn(level) + inherited)

    @classmethod
    def of(cls, dataset: Dataset) -> FailureModel:
        """The dataset's own, which is built once."""
        if cls not in dataset.derived:
            dataset.derived[cls] = cls(dataset)
        return dataset.derived[cls]

    def chance(self, points: Array, level: int) -> Array:
        """The chance that a run fails because of where it is; 0 for a level that fails at random."""
        chances = [self._share(points, *evidence) for evidence in self._evidence[level]]
        return np.max([np.zeros(len(points)), *chances], axis=0)

    def is_local(self, level: int) -> bool:
        return bool(self._evidence[level])

    def _learn(self, level: int) -> list[Evidence]:
        data = self._data
        rows = np.flatnonzero((data.levels == level) & ~data.pending)[-_MOST_RUNS:]
        failed, done = rows[data.failed[rows]], rows[data.done[rows]]
        if not len(failed):
            return []
        regional = self._regional(failed, done)
        found = [(regional, done)] if len(regional) else []
        for their_failed, their_done in (evidence for below in self._evidence for evidence in below[:1]):
            inside = rows[self._share(data.points[rows], their_failed, their_done) > 0.5]
            if 2 * data.failed[inside].sum() > len(inside):
                alike = inside[data.failed[inside]]
                found.append((np.append(their_failed, alike), np.append(their_done, done)))
        return found

    def _regional(self, failed: Indices, done: Indices) -> Indices:
        """The failures inside regions, and those on their rims.

        On a rim, the nearest run is as often a success. A failure there joins the region if that explains
        it better than a crash does.
        """
        points = self._data.points
        is_regional, crash_rate = _in_regions(points[failed], points[done])
        while is_regional.any():
            chance = self._share(points[failed], failed[is_regional], done)
            joins = ~is_regional & (chance > (1 - chance) * crash_rate)
            if not joins.any():
                break
            is_regional |= joins
        return failed[is_regional]

    def _share(self, points: Array, failed: Indices, done: Indices) -> Array:
        distance = cdist(points, self._data.points[np.append(failed, done)]) + 1e-9
        distance[:, : len(failed)] /= _CAUTION
        unexplored = np.full((len(points), 1), _EXPLORED * np.sqrt(points.shape[1]))
        weights = softmax(-_POWER * np.log(np.hstack([distance, unexplored])), axis=1)
        elsewhere = min(len(failed) / (len(failed) + len(done)), 0.5)
        return weights[:, : len(failed)].sum(axis=1) + elsewhere * weights[:, -1]


def chance_of_failing_again(failures: Indices) -> Array:
    """For designs that have failed so many times and never worked, by Laplace's rule of succession.

    `FailureModel` takes a lone failure for bad luck, which is no safe guess at the very design that failed.
    """
    return np.where(failures > 0, (failures + 1) / (failures + 2), 0.0)


def _in_regions(failures: Array, successes: Array) -> tuple[Mask, float]:
    """Which failures are more likely part of a region than crashes, and the rate of crashes.

    The number of other failures that are nearer to one than any success is geometric: with `_COHESION` in
    a region, and with the rate of crashes otherwise. That rate and the regions' share are found by EM.
    """
    nearest_success = cdist(failures, successes).min(axis=1, initial=np.inf)
    streaks = np.maximum((cdist(failures, failures) < nearest_success[:, None]).sum(axis=1) - 1, 0)
    share, rate, count = _PRIOR_REGIONAL, _PRIOR_CRASHES, len(failures) + len(successes)
    for _ in range(10):
        odds = share * (1 - _COHESION) / ((1 - share) * rate * (1 - rate))
        regional = expit(np.log(odds) + streaks * np.log(_COHESION / rate))
        share = (regional.sum() + _PRIOR_RUNS * _PRIOR_REGIONAL) / (count + _PRIOR_RUNS)
        crashes = len(failures) - regional.sum()
        rate = (crashes + _PRIOR_RUNS * _PRIOR_CRASHES) / (crashes + len(successes) + _PRIOR_RUNS)
    return regional > 0.5, rate
