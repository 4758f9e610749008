"""Equally likely scenarios, and the few of them at which a search must ask the model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._util.spacing import farthest_first, on_unit_box
from mfopt._util.types import Array, Indices

PIVOTS = {1: 16, 2: 32, 3: 64}  # by the number of inputs; more inputs cannot be interpolated
_LENGTH = 0.6  # of the interpolating kernel, as a share of each input's range


@dataclass(frozen=True)
class Scenarios:
    """One row a scenario.

    Attributes:
        inputs: The uncertain inputs, in the user's units.
        offsets: What is added to the perturbed design variables.
        count: The number of equally likely rows. Any rows after them are corners, for worst cases.
        pivots: The rows whose outcomes determine all others.
        spread: The linear map from the former to all, shape (pivots, rows); None if all rows are pivots.
    """

    inputs: Array
    offsets: Array
    count: int
    pivots: Indices
    spread: Array | None = None

    def interpolated(self) -> Scenarios:
        """These scenarios with few pivots, so that a thin tail costs no more than a mean does."""
        rows = on_unit_box(np.hstack([self.inputs, self.offsets]))
        middle = int(np.square(rows - rows.mean(axis=0)).sum(axis=1).argmin())
        pivots = farthest_first(rows, PIVOTS[rows.shape[1]], middle)
        # Kriging with a constant mean, from a smooth kernel and a trace of a rough one that keeps it stable.
        distance = cdist(rows[pivots], rows) / _LENGTH
        kernel = np.exp(-0.5 * distance**2) + 1e-4 * (1 + distance) * np.exp(-distance)
        system = np.pad(kernel[:, pivots], (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        spread = np.linalg.solve(system, np.vstack([kernel, np.ones(len(rows))]))[:-1]
        return replace(self, pivots=pivots, spread=spread)
