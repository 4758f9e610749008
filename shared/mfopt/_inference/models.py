"""A surrogate for each output, fitted to the history."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._inference.warping import Warp, fit_warped
from mfopt._surrogates.base import Fit
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array, Mask

_PLAIN = Warp(0.0, [], [])


class OutputModel:
    """One output's fit, addressed by the run's levels although some of them may have no data yet.

    Until the top level has data, the highest level that has any stands in for it. `data` and all
    predictions are under `warp`.
    """

    def __init__(
        self, fit: Fit, data: Sequence[LevelData], known: list[int], n_levels: int, warp: Warp = _PLAIN
    ) -> None:
        self.fit, self.data, self.known, self._n_levels = fit, data, known, n_levels
        self.warp = warp

    def predict(self, points: Array, level: int = -1) -> tuple[Array, Array]:
        return self.fit.predict(points, self._position(level))

    def reported(self, points: Array, level: int = -1) -> tuple[Array, Array]:
        """`predict`, with the deviation that the user is shown."""
        return self.fit.reported(points, self._position(level))

    def noise(self, level: int = -1) -> float:
        return float(self.fit.noise[self._position(level)])

    def is_plainly_noisy(self) -> bool:
        """Whether some level's noise is more than the trace that a rough but exact simulator leaves."""
        return any(
            noise > 0.01 * spread(data.y) for noise, data in zip(self.fit.noise, self.data, strict=True)
        )

    def is_exact(self, y: Array) -> Mask:
        """Which of the top-level values `y` can be taken as they are."""
        return ~self.fit.is_outlier(y, -1) & (self.noise() == 0) & (not self.data[-1].variance.any())

    def variance_removed(self, points: Array) -> Array:
        removed = np.zeros((len(points), self._n_levels))
        removed[:, self.known] = self.fit.variance_removed(points)
        if self.known[-1] != self._n_levels - 1:
            removed[:, -1] = np.inf
        return removed

    def _position(self, level: int) -> int:
        return max(int(np.searchsorted(self.known, level % self._n_levels, side="right")) - 1, 0)


def fit_outputs(
    dataset: Dataset, learner: Learner, *, believe_pending: bool, warp: bool
) -> tuple[list[OutputModel], dict[str, Any]]:
    """A model for each of `dataset.outputs`, and the warm start to store with the next proposal.

    With `believe_pending`, runs under way count as having given the predicted value (the kriging
    believer), which keeps the next proposal away from them. With `warp`, the first output may be warped.
    """
    campaign = dataset.campaign
    warp = warp and learner.gives_evidence and dataset.n_values == 1 and campaign.settings.direct
    earlier: dict[str, Any] = next((run.memo for run in reversed(campaign.evaluations) if run.memo), {})
    models: list[OutputModel] = []
    warm_start: dict[str, Any] = {}
    columns = dataset.values.T
    for output, name in enumerate(dataset.outputs):
        # Several risk measures of one output reach the engine as equal columns.
        equal = [k for k in range(output) if np.array_equal(columns[k], columns[output], equal_nan=True)]
        # A warped model would move a constraint's zero.
        equal = [k for k in equal if not models[k].warp.width]
        if equal:
            models.append(models[equal[0]])
            continue
        levels = [dataset.level_data(output, level) for level in range(dataset.n_levels)]
        known = [level for level, data in enumerate(levels) if len(data)]
        data = [levels[level] for level in known]
        learn, chosen_warp, fit, entry = _fitted(
            dataset, learner, data, earlier, (name, known), warp and not output
        )
        warm_start |= entry
        data = chosen_warp.applied(data)
        if believe_pending and dataset.pending.any():
            believed = list(data)
            for position, level in enumerate(known):
                points = dataset.points[dataset.pending & (dataset.levels == level)]
                if len(points):
                    believed[position] = data[position].appended(points, fit.predict(points, position)[0])
            fit = learn(believed, fit.memo, frozen=True)
        models.append(OutputModel(fit, data, known, dataset.n_levels, chosen_warp))
    return models, warm_start


def _fitted(
    dataset: Dataset,
    learner: Learner,
    data: list[LevelData],
    earlier: dict[str, Any],
    identity: object,
    warp: bool,
) -> tuple[Learner, Warp, Fit, dict[str, Any]]:
    """The strategy's surrogate fitted, or else the default one; and its entry in the warm start."""
    campaign = dataset.campaign

    def attempt(learn: Learner, warm: bool) -> tuple[Learner, Warp, Fit, dict[str, Any]]:
        # A warm start is of use only to the same kind of model, on the same output, levels and columns.
        columns = [(variable.name, variable.width) for variable in campaign.space.variables]
        key = f"{zlib.crc32(repr((learn.identity, identity, columns, dataset.dim, warp)).encode()):08x}"
        warm_start = earlier.get(key) if warm else None
        chosen_warp, fit = fit_warped(learn, data, warm_start) if warp else (_PLAIN, learn(data, warm_start))
        if not np.isfinite(fit.predict(data[-1].x[:1])).all():
            raise FloatingPointError("it predicts NaN or infinity")
        return learn, chosen_warp, fit, {key: [list(chosen_warp), fit.memo] if warp else fit.memo}

    try:
        return attempt(learner, warm=True)
    except Exception as error:  # A user's model can raise anything, and paid runs are at stake.
        campaign.warn(
            "fit",
            f"the surrogate could not be fitted ({type(error).__name__}: {error}). "
            "A fresh MFKriging stands in for it whenever that happens.",
        )
        return attempt(Learner(), warm=False)
