"""Autoregressive co-kriging, trained from the cheapest level up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mfopt._surrogates.base import Fit
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.level import LevelModel, Recipe
from mfopt._surrogates.posterior import Posterior
from mfopt._surrogates.training import Tuning, train, wild_loss
from mfopt._types import Array, Mask


class AutoregressiveFit(Fit):
    """Each level is standardised by itself: its value is `offsets[l] + scales[l] * f_l`.

    `stale` says that the values have changed since the memo, although their number has not.
    """

    def __init__(
        self, recipe: Recipe, levels: Sequence[LevelData], memo: Any, *, frozen: bool, stale: bool = False
    ) -> None:
        self.posterior = Posterior(levels[0].x.shape[1])
        self.offsets: list[float] = []
        self.scales: list[float] = []
        self.tunings: list[Tuning] = []
        noise, reported = [], []
        self._counts: list[tuple[int, int, float]] = []  # points used, points in all, cost of those set aside
        for index, data in enumerate(levels):
            earlier = Tuning(*memo[index]) if memo else None
            build = partial(LevelModel, recipe, self.posterior, list(self.scales))
            best, tuning = train(build, data, earlier, stale=stale, frozen=frozen)
            stale = stale or earlier is None or tuning.tuned != earlier.tuned
            self.posterior = best.model.posterior(best.kernel, best.logs, best.rho)
            self.offsets.append(best.model.offset)
            self.scales.append(best.model.scale)
            self.tunings.append(tuning)
            self._counts.append((len(best.model.data), len(data), wild_loss(data, len(tuning.wild))))
            noise.append(np.exp(best.logs[-1]) * best.noisy)
            reported.append(np.median(data.variance) / best.model.scale / best.model.scale)
        self.memo = [list(tuning) for tuning in self.tunings]
        self.noise = np.array(noise) * self.scales
        jitter = recipe.nugget * np.array([latent.variance for latent in self.posterior.latents])
        self._run_variance = np.square(noise) + reported + jitter

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        mean, variance = self.posterior.predict(x, level)
        return self.offsets[level] + self.scales[level] * mean, self.scales[level] * np.sqrt(variance)

    def mean(self, x: Array) -> Array:
        return self.offsets[-1] + self.scales[-1] * self.posterior.means(x)[:, -1]

    def covariance(self, x: Array) -> Array:
        return self.scales[-1] ** 2 * self.posterior.covariance(x, np.eye(len(self.scales))[-1])

    def variance_removed(self, x: Array) -> Array:
        covariance = self.posterior.level_covariance(x)
        variances = np.maximum(np.einsum("nll->nl", covariance), 0.0)
        removed = covariance[:, -1] ** 2 / (variances + self._run_variance)
        return self.scales[-1] ** 2 * np.minimum(removed, variances[:, -1:])

    def log_evidence(self) -> float:
        used, sizes, wild = np.array(self._counts).T
        evidence = self.posterior.log_evidence - used @ np.log(self.scales)
        # A level that was thinned counts as if all its points were like those used.
        return evidence * (sizes.sum() - sum(len(t.wild) for t in self.tunings)) / used.sum() - wild.sum()

    def is_wild(self, y: Array, level: int) -> Mask:
        return np.isin(y, self.tunings[level].wild)
