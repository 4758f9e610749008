"""A learning curve: the values that an evaluation reported on its way to its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mfopt._util.types import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Reported values of the first objective, with the user's sign.

    Attributes:
        steps: How many steps had been taken at each report, rising from 1 or more.
        values: NaN and infinity are kept.
        resumable: Whether the engine's own rule stopped it, and so might let the same design go further.
    """

    steps: Array
    values: Array
    resumable: bool = False

    @classmethod
    def of(cls, reports: Mapping[int, float], *, resumable: bool = False) -> Curve | None:
        """From values by step, counted from 0 or from 1. None if there are none."""
        if not reports:
            return None
        steps = np.fromiter(reports, float, len(reports))
        order = steps.argsort()
        values = np.fromiter(reports.values(), float, len(reports))
        return cls(steps[order] + (steps.min() == 0), values[order], resumable)

    @property
    def length(self) -> float:
        return float(self.steps[-1])
