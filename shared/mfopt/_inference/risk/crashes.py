"""Where the top level crashes, which is often a matter of the design alone or of the inputs alone."""

from __future__ import annotations

import copy

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.dataset import Dataset
from mfopt._inference.failures import FailureModel
from mfopt._util.types import Array, Mask

_MOST_RUNS = 600  # So many of the latest runs choose the columns.


class CrashModel:
    """A failure model over all columns, the design's or the inputs': those that best predict the failures.

    Over all columns, a few failures in a slab of designs lie too far apart to pass for a region.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._top, is_design = dataset.n_levels - 1, np.arange(dataset.dim) < dataset.campaign.space.dim
        rows = np.flatnonzero(dataset.done | dataset.failed)[-_MOST_RUNS:]
        views = [np.ones(dataset.dim, dtype=bool)]
        if dataset.failed.any() and not is_design.all():
            views = [is_design, ~is_design, *views]

        def mispredicted(columns: Mask) -> float:
            """How many runs would be misjudged by their two nearest neighbours; one more for all columns."""
            points, failed = dataset.points[rows][:, columns], dataset.failed[rows]
            nearest = (cdist(points, points) + np.diag(np.full(len(rows), np.inf))).argsort(axis=1)[:, :2]
            return float(np.mean(failed[nearest] != failed[:, None], axis=1).sum() + columns.all())

        self._columns = min(views, key=mispredicted) if len(views) > 1 else views[0]
        projected = copy.copy(dataset)
        projected.points = dataset.points * self._columns
        self._model = FailureModel(projected)
        self.is_local = self._model.is_local(self._top)

    def chance(self, points: Array) -> Array:
        return self._model.chance(points * self._columns, self._top)
