"""One level's learning curves as a table: a row for each evaluation, and a column for each rung.

The rungs are a few steps, each three times the last, at which curves are compared. The final value is the
last rung. However many values were reported, the models see only these.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from mfopt._history.curve import LARGEST, Curve
from mfopt._history.evaluation import Evaluation
from mfopt._util.types import Array

_RATIO = 3.0
_LEAST_SHARE = 1 / 40  # No rung lies below this share of the mean length, so the first is at about a 27th.
_CLIFF = 20.0  # The size of a value that is more widths above the best says nothing.
_BEYOND = 0.3  # A value outside those of the table scores this much beyond them.


class Scale:
    """The warp from a table's values to scores: the mean of their normal scores and their logarithms.

    Normal scores give as much room to the last digits of an accuracy as to a loss that blew up. Alone, they
    would make a well of any place where evaluations gather, and the logarithms temper that.
    """

    def __init__(self, table: Array) -> None:
        self._values, counts = np.unique(table[np.isfinite(table)], return_counts=True)
        normal = ndtri((np.cumsum(counts) - counts / 2) / (~np.isnan(table)).sum())
        excess = self._values - self._values[0]
        width = np.clip(np.nanmedian(table[:, 0]) - self._values[0], 0.0, excess[-1]) or excess[-1] or 1.0
        logs = np.log1p(np.minimum(excess, _CLIFF * width) / width)
        logs -= np.average(logs, weights=counts)
        self._scores = (normal + logs / (np.sqrt(np.average(logs**2, weights=counts)) or 1.0)) / 2

    def __call__(self, values: Array) -> Array:
        best, worst = self._scores[0] - _BEYOND, self._scores[-1] + _BEYOND
        # With a single known value, interp would give its score for NaN too.
        return np.where(np.isnan(values), np.nan, np.interp(values, self._values, self._scores, best, worst))

    def inverse(self, scores: Array | float) -> Array:
        return np.asarray(np.interp(scores, self._scores, self._values))


class CurveTable:
    """It needs an evaluation that ran to its end with a curve; see `has_whole_curve`.

    Attributes:
        runs: The finished evaluations, whole or pruned, one for each row.
        rungs: The steps of all rungs but the last.
        costs: The share of a whole evaluation that leads to each rung from the one before.
        values: Minimised, shape (runs, rungs + 1). NaN was not reached, and infinity has diverged.
        whole: The rows that have a final value.
    """

    def __init__(self, runs: Sequence[Evaluation], sign: float) -> None:
        self.runs = [run for run in runs if _is_whole(run) or run.state == "pruned"]
        self.whole = np.array([_is_whole(run) for run in self.runs])
        self._sign = sign
        models = [(run.curve, self._final(run)) for run in self.runs if run.curve and _is_whole(run)]
        curves = [curve for curve, _ in models]
        cut = [run.curve.length for run in self.runs if run.curve and is_closed(run)]
        self.rungs = _rungs(curves, min(cut, default=np.inf))
        reach = np.minimum([[curve.length] for curve in curves], [0, *self.rungs, np.inf]).mean(axis=0)
        self.costs = np.diff(reach) / reach[-1]
        self._length = max(curve.length for curve in curves)
        self._longest_gap = max(max(curve.gaps) for curve in curves)
        ends = [sign * curve.values[np.isfinite(curve.values)][-1] for curve in curves if _has_value(curve)]
        self._returned = _place([final for curve, final in models if _has_value(curve)])
        self._reported = _place(ends)
        if not self._returned[1] or not self._reported[1]:
            self._returned, self._reported = (self._returned[0], 1.0), (self._reported[0], 1.0)
        self.values = np.array([self._row(run) for run in self.runs])
        self._fill_unreported()

    def readings(self, curve: Curve) -> list[float]:
        """The minimised value at each rung that `curve` has reached."""
        values = [self._sign * curve.at(rung) for rung in self.rungs if rung <= curve.length]
        return [np.inf if np.isnan(value) else value for value in values]

    def has_diverged(self, curve: Curve) -> bool:
        """Whether it has given no finite value for longer than a curve that ended well ever did."""
        return curve.gaps[-1] > self._longest_gap + 1

    def is_unprecedented(self, curve: Curve, best: float) -> bool:
        """Whether it is so promising at its latest rung that the model has seen nothing like it.

        Either it is the lowest there, or it falls faster than any that went further, and enough to pass
        `best` if the fall went on along the logarithm of the step.
        """
        passed = len(self.readings(curve))
        if self.readings(curve)[-1] < np.nanmin(self.values[:, passed - 1]):
            return True
        rung, further = self.rungs[passed - 1], ~np.isnan(self.values[:, passed])

        def fall(curve: Curve) -> float:
            return self._sign * (curve.at(rung / _RATIO**0.5) - curve.at(rung)) / np.log(_RATIO**0.5)

        end = self._sign * curve.at(rung) - fall(curve) * np.log(self._length / rung)
        others = (run.curve for run, went in zip(self.runs, further, strict=True) if went and run.curve)
        return end < best and not any(fall(other) >= fall(curve) for other in others)

    def as_reported(self, finals: Array) -> Array:
        """Minimised final values on the scale of the curves. A script may report another metric."""
        return _moved(finals, self._returned, self._reported)

    def as_returned(self, values: Array) -> Array:
        return _moved(values, self._reported, self._returned)

    def _final(self, run: Evaluation) -> Any:
        return self._sign * np.clip(run.values[0], -LARGEST, LARGEST)

    def _row(self, run: Evaluation) -> Array:
        row, curve = np.full(len(self.rungs) + 1, np.nan), run.curve
        if _is_whole(run):
            row[-1] = self.as_reported(self._final(run))
            if curve:  # One that ended before a rung stays where it was.
                row[:-1] = [self._sign * curve.at(rung) for rung in self.rungs]
                row[np.isnan(row)] = np.inf
        elif curve and self.has_diverged(curve):
            row[:] = np.inf  # Its good start would teach that good starts end badly everywhere.
        elif curve:
            readings = self.readings(curve)
            row[: len(readings)] = readings
        return row

    def _fill_unreported(self) -> None:
        """Without a curve, a whole evaluation gets its nearest peer's, and a pruned one a poor start."""
        silent = np.array([run.curve is None for run in self.runs])
        peers = self.values[self.whole & ~silent]
        for row in np.flatnonzero(silent & self.whole):
            self.values[row, :-1] = peers[np.abs(peers[:, -1] - self.values[row, -1]).argmin(), :-1]
        starts = np.sort(self.values[~np.isnan(self.values[:, 0]), 0])
        self.values[silent & ~self.whole, 0] = starts[3 * len(starts) // 4]


def has_whole_curve(runs: Sequence[Evaluation]) -> bool:
    return any(run.curve and _is_whole(run) and _has_value(run.curve) for run in runs)


def is_closed(run: Evaluation) -> bool:
    """Whether it was stopped by a rule that is not the engine's, and that would stop its design again."""
    return run.state == "pruned" and not (run.curve and run.curve.resumable)


def _is_whole(run: Evaluation) -> bool:
    return run.measured and bool(run.values) and abs(run.values[0]) < np.inf


def _has_value(curve: Curve) -> bool:
    return len(curve.gaps) > 1


def _rungs(curves: Sequence[Curve], shortest_cut: float) -> list[float]:
    """Steps that the longest curve reports at, and a lower one if another pruner stops curves sooner.

    They are counted from the first curve's length, so that they stay where earlier curves were stopped.
    """
    lengths = sorted(curve.length for curve in curves)
    steps = max(curves, key=lambda curve: curve.length).steps
    wished = curves[0].length * _RATIO ** np.arange(-12.0, 12.0)
    wished = wished[(wished > _LEAST_SHARE * np.mean(lengths)) & (wished < lengths[-1] / 1.5)]
    nearest = steps[np.abs(np.log(steps / wished[:, None])).argmin(axis=1)]
    rungs = np.unique(nearest[nearest < lengths[-1]]).tolist()
    return [shortest_cut, *rungs] if shortest_cut < min(rungs, default=np.inf) else rungs


def _place(values: Sequence[float]) -> tuple[float, float]:
    """The median, and the median distance from it."""
    centre = float(np.median(values))
    return centre, float(np.median(np.abs(np.subtract(values, centre))))


def _moved(values: Array, source: tuple[float, float], target: tuple[float, float]) -> Array:
    if source == target:
        return values
    return np.clip(target[0] + (values - source[0]) * (target[1] / source[1]), -LARGEST, LARGEST)
