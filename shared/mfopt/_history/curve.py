"""A learning curve: the values that an evaluation reported on its way to its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean

import numpy as np

from mfopt._util.types import Array

LARGEST = 1e100  # Larger values are read as this, so that their squares do not overflow.
_WINDOW = 0.8  # A curve is read as its median since this share of the way, which evens out noise.


@dataclass(frozen=True, eq=False)
class Curve:
    """Reported values of the first objective, with the user's sign.

    Attributes:
        steps: How many steps had been taken at each report, rising from 1 or more.
        values: NaN where one was not finite.
        resumable: Whether the engine's own rule stopped it, and so might let the same design go further.
    """

    steps: Array
    values: Array
    resumable: bool = False
    _readings: dict[float, float] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, reports: Mapping[int, float], *, resumable: bool = False) -> Curve | None:
        """From values by step, counted from 0 or from 1. None if there are none."""
        if not reports:
            return None
        steps = np.fromiter(reports, float, len(reports))
        order = steps.argsort()
        values = np.fromiter(reports.values(), float, len(reports))
        values = np.where(np.isfinite(values), np.clip(values, -LARGEST, LARGEST), np.nan)
        return cls(steps[order] + (steps.min() == 0), values[order], resumable)

    @property
    def length(self) -> float:
        return float(self.steps[-1])

    def share_of(self, whole: Sequence[Curve]) -> float:
        """How much of the work of such curves this one has done.

        If it has only some of their steps, and not the first ones, they are parts such as folds, in any
        order.
        """
        steps, count = whole[-1].steps, len(self.steps)
        is_scattered = (
            count < len(steps) and (steps[:count] != self.steps).any() and np.isin(self.steps, steps).all()
        )
        return min(
            count / len(steps) if is_scattered else self.length / fmean(one.length for one in whole), 1.0
        )

    def at(self, step: float) -> float:
        """The value after so many steps, or at the end if that comes first. NaN if none was finite yet."""
        if step not in self._readings:
            self._readings[step] = self._read(min(step, self.length))
        return self._readings[step]

    def _read(self, step: float) -> float:
        finite = np.isfinite(self.values) & (self.steps <= self.steps[self.steps.searchsorted(step)])
        steps, values = self.steps[finite], self.values[finite]
        window = values[(steps > _WINDOW * step) & (steps <= step)]
        if len(window):
            return float(np.median(window))
        return float(np.interp(step, steps, values)) if len(steps) else np.nan

    @cached_property
    def gaps(self) -> list[int]:
        """How many reports in a row were not finite: before each finite one, and lastly at the end."""
        finite = np.flatnonzero(np.isfinite(self.values))
        return (np.diff(finite, prepend=-1, append=len(self.values)) - 1).tolist()
