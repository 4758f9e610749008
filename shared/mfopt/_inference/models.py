"""A surrogate for each output, fitted to the history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._inference.noise import is_plain_noise, refutes_noise
from mfopt._inference.warping import NO_WARP, Role, Warp, WarpedFit, WarpingLearner
from mfopt._surrogates.base import Fit
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array, Mask

Learning = Learner | WarpingLearner


class OutputModel:
    """One output's fit, addressed by the run's levels although some of them may have no data yet.

    Until the top level has data, the highest level that has any stands in for it.

    Attributes:
        data: The levels that have data, which `known` numbers.
        learn: Fits other data in the same way, and reads `fit.warm_start`.
        warp: `data` and all predictions are under it.
    """

    def __init__(
        self,
        fit: Fit,
        data: Sequence[LevelData],
        known: list[int],
        n_levels: int,
        learn: Learning,
        warp: Warp = NO_WARP,
    ) -> None:
        self.fit, self.data, self.known, self._n_levels = fit, data, known, n_levels
        self.learn, self.warp = learn, warp

    def predict(self, points: Array, level: int = -1) -> tuple[Array, Array]:
        return self.fit.predict(points, self._position(level))

    def reported(self, points: Array, level: int = -1) -> tuple[Array, Array]:
        """`predict`, with the deviation that the user is shown."""
        return self.fit.reported(points, self._position(level))

    @property
    def latent(self) -> Fit:
        """The fit on the scale where its errors are normal. `unwarped` brings its values back."""
        return self.fit.latent if isinstance(self.fit, WarpedFit) else self.fit

    def unwarped(self, values: Array) -> Array:
        """Top-level values of `latent`, of any shape, in the output's own units."""
        return self.fit.unwarped(values) if isinstance(self.fit, WarpedFit) else self.warp.inverse(values, -1)

    def noise(self, level: int = -1) -> float:
        return float(self.fit.noise[self._position(level)])

    def scatter(self, level: int) -> float:
        """`noise`, with what the evaluations have reported."""
        return float(
            np.hypot(self.noise(level), np.sqrt(np.median(self.data[self._position(level)].variance)))
        )

    def is_plainly_noisy(self, level: int) -> bool:
        return is_plain_noise(self.noise(level), self.data[self._position(level)].y)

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
    dataset: Dataset,
    learner: Learner,
    *,
    believe_pending: bool,
    warp: bool,
    outputs: Sequence[int] | None = None,
) -> tuple[list[OutputModel], dict[str, Any]]:
    """A model for each of `outputs`, by default all, and the warm start to store with the next proposal.

    With `believe_pending`, runs under way count as having given the predicted value (the kriging
    believer), which keeps the next proposal away from them. A skewed output is fitted under a warp. Its
    model speaks in warped units if `warp` is set and one objective is measured directly. Otherwise it speaks
    in the output's own, since a warp would distort a risk or a hypervolume.
    """
    direct = dataset.campaign.settings.direct
    warp = warp and direct and dataset.n_values == 1
    if unheeded := learner.unheeded(dataset.campaign.space.variables):
        dataset.campaign.warn("surrogate option", f"in the surrogate, {unheeded}. Leave that option out.")
    roles: list[Role] = ["objective" if warp else "outcome"] * dataset.n_values
    roles += ["constraint"] * len(dataset.constraints)
    models: dict[int, OutputModel] = {}
    warm_starts: dict[str, Any] = {}
    columns = dataset.values.T
    for output in range(len(roles)) if outputs is None else outputs:
        role = roles[output]
        # Several risk measures of one output reach the engine as equal columns.
        equal = [
            k
            for k in models
            if roles[k] == role and np.array_equal(columns[k], columns[output], equal_nan=True)
        ]
        if equal:
            models[output] = models[equal[0]]
            continue
        levels = [dataset.level_data(output, level) for level in range(dataset.n_levels)]
        known = [level for level, data in enumerate(levels) if len(data)]
        # Under risk, a lone extreme value may be the very failure that is looked for.
        data = [replace(levels[level], trusted=not direct) for level in known]
        learn, fit, key = _fitted(dataset, learner, data, (dataset.outputs[output], known), role)
        found = {str(level): noise for level, noise in zip(known, fit.noise.tolist(), strict=True) if noise}
        if found and direct:
            # Noise that close evaluations refute is remembered, so that later fits can do without it at once.
            warm_starts[dataset.noise_key(output)] = (
                dataset.recalled(dataset.noise_key(output)) or {}
            ) | found
            refuted = [
                one.noisy is None and bool(noise) and refutes_noise(one.x, one.y, noise)
                for one, noise in zip(data, fit.noise, strict=True)
            ]
            if any(refuted):
                data = [
                    replace(one, noisy=False) if is_exact else one
                    for one, is_exact in zip(data, refuted, strict=True)
                ]
                learn, fit, key = _fitted(dataset, learner, data, (dataset.outputs[output], known), role)
        warm_starts[key] = fit.warm_start
        if believe_pending and dataset.pending.any():
            believed = list(data)
            for position, level in enumerate(known):
                points = dataset.points[dataset.pending & (dataset.levels == level)]
                if len(points):
                    believed[position] = data[position].appended(points, fit.predict(points, position)[0])
            fit = learn(believed, fit.warm_start, frozen=True)
        if isinstance(fit, WarpedFit) and (not fit.warp.width or warp):
            assert isinstance(learn, WarpingLearner)
            data = fit.warp.applied(data)
            models[output] = OutputModel(fit.latent, data, known, dataset.n_levels, learn.learner, fit.warp)
        else:
            models[output] = OutputModel(fit, data, known, dataset.n_levels, learn)
    return list(models.values()), warm_starts


def _fitted(
    dataset: Dataset, learner: Learner, data: list[LevelData], identity: object, role: Role
) -> tuple[Learning, Fit, str]:
    """The strategy's surrogate, or else the default one; its fit; and the key of its warm start."""
    campaign = dataset.campaign

    def attempt(plain: Learner, *, warm: bool) -> tuple[Learning, Fit, str]:
        refuted = [one.index for one in data if one.noisy != campaign.settings.is_noisy(one.index or 0)]
        key = dataset.memo_key(plain.identity, (identity, refuted) if refuted else identity, role)
        learn = WarpingLearner(plain, role) if plain.gives_evidence else plain
        fit = learn(data, dataset.recalled(key) if warm else None)
        if not np.isfinite(fit.predict(data[-1].x[:1])).all():
            raise FloatingPointError("it predicts NaN or infinity")
        return learn, fit, key

    try:
        return attempt(learner, warm=True)
    except Exception as error:  # A user's model can raise anything, and paid runs are at stake.
        campaign.warn(
            "fit",
            f"the surrogate could not be fitted ({type(error).__name__}: {error}). "
            "A fresh MFKriging stands in for it whenever that happens.",
        )
        return attempt(Learner(), warm=False)
