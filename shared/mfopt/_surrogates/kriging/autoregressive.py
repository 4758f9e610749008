"""Autoregressive co-kriging, trained from the cheapest level up."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.gaussian import GaussianFit, removed_by_a_run
from mfopt._surrogates.kriging.averaging import plausible_posteriors
from mfopt._surrogates.kriging.calibration import (
    CAUTIOUS_POWER,
    calibrated_factor,
    cautious_factor,
    radii_away,
)
from mfopt._surrogates.kriging.joint import tuned_jointly, worth_tuning_jointly
from mfopt._surrogates.kriging.level import Configuration, LevelModel
from mfopt._surrogates.kriging.posterior import Posterior
from mfopt._surrogates.kriging.selection import Candidate
from mfopt._surrogates.kriging.training import Tuning, described, outlier_loss, train
from mfopt._surrogates.protocols import Moments
from mfopt._util.types import Array, Mask


class PosteriorFit(GaussianFit):
    """A ladder of levels, each standardised by itself, however it was trained."""

    posterior: Posterior
    _run_variance: Array  # This is what a value at each level is known to err by, however exact the level.

    @abstractmethod
    def _noise_variances(self, x: Array) -> Array:
        """The estimated noise of the standardised levels, shape (n, levels)."""

    def noise_at(self, x: Array) -> Array:
        return self.scales[-1] * np.sqrt(self._noise_variances(x)[:, -1])

    def against(self, anchors: Array) -> tuple[Moments, float]:
        return self.posterior.against(anchors), self.scales[-1]

    def prior_correlation(self, a: Array, b: Array) -> Array:
        return self.posterior.prior(a, b) / self.posterior.level_prior()[-1, -1]

    def variance_removed(self, x: Array) -> Array:
        scatter = self._run_variance + self._noise_variances(x)
        doubt = np.append(self.posterior.rho_variances(len(self.scales) - 1), 0.0)
        return self.scales[-1] ** 2 * removed_by_a_run(self.posterior.level_covariance(x), scatter, doubt)


class AutoregressiveFit(PosteriorFit):
    """Trained by the evidence, as far as the data that came since the warm start call for it.

    `stale` says that the values have changed since the warm_start, although their number has not.
    """

    def __init__(
        self,
        configuration: Configuration,
        levels: Sequence[LevelData],
        warm_start: Any,
        *,
        frozen: bool,
        stale: bool = False,
    ) -> None:
        self._configuration = configuration
        earlier = [Tuning(*entry) for entry in warm_start] if warm_start else None
        self._train(levels, earlier, frozen=frozen, stale=stale)
        if configuration.flexible and self.tunings != earlier and worth_tuning_jointly(self._levels):
            pairs = zip(tuned_jointly(self._levels), self.tunings, strict=True)
            self._train(levels, [old._replace(**described(best)) for best, old in pairs], frozen=True)
        self.warm_start = [list(tuning) for tuning in self.tunings]
        noise = [level.noisy * level.theta.noise(level.model.data.x).mean() for level in self._levels]
        self.noise = np.sqrt(noise) * self.scales
        reported = [np.median(data.variance) / s / s for data, s in zip(levels, self.scales, strict=True)]
        jitter = configuration.nugget * np.array([latent.variance for latent in self.posterior.latents])
        self._run_variance = reported + jitter

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A fit of format 1 may lack its configuration, and then has nothing to average over."""
        vars(self).update(state, _configuration=state.get("_recipe", state.get("_configuration")))
        if self._configuration is None:
            self._plausible = []

    def _train(
        self,
        levels: Sequence[LevelData],
        warm_start: list[Tuning] | None,
        *,
        frozen: bool,
        stale: bool = False,
    ) -> None:
        self.posterior = Posterior(levels[0].x.shape[1])
        configuration = self._configuration
        ramp: Array = np.empty(0)
        self.offsets, self.scales = [], []
        self.tunings: list[Tuning] = []
        self._levels: list[Candidate] = []
        # Each level has the number of points used, that of all its points, and the loss of its outliers.
        self._counts: list[tuple[int, int, float]] = []
        for index, data in enumerate(levels):
            earlier = warm_start[index] if warm_start else None
            build = partial(LevelModel, configuration, self.posterior, list(self.scales), ramp)
            best, tuning = train(build, data, earlier, stale=stale, frozen=frozen)
            stale = stale or earlier is None or tuning.tuned != earlier.tuned
            ramp = best.theta.ramp if len(best.theta.ramp) else ramp
            configuration = configuration.above(np.sqrt(best.theta.noise(data.x).mean()))
            self.posterior = best.model.posterior(best.kernel, best.logs, best.rho)
            self.offsets.append(best.model.offset)
            self.scales.append(best.model.scale)
            self.tunings.append(tuning)
            self._levels.append(best)
            self._counts.append((len(best.model.data), len(data), outlier_loss(data, len(tuning.outliers))))

    def reported(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """The band is calibrated, but cautious under a risk, whose values are `trusted`."""
        if not self._configuration or not self._configuration.flexible or self._levels[0].model.data.trusted:
            return self.uncalibrated(x, level)
        return self.calibrated(x, level)

    def calibrated(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        return self._widened(x, level, self._calibrated, power=1.0)

    def uncalibrated(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """The cautious band, or the model's own deviation if it has no other plausible models."""
        if not self._plausible:
            return self.predict(x, level)
        # Only a fit of format 1 has the attribute `_recipe`, and its band did not grow with the distance.
        return self._widened(
            x, level, self._plausible, power=0.0 if hasattr(self, "_recipe") else CAUTIOUS_POWER
        )

    def _widened(self, x: Array, level: int, others: list[Posterior], power: float) -> tuple[Array, Array]:
        """The mean, and its root mean square error under the `others` times `radii_away` to the `power`."""
        mean, deviation = self.predict(x, level)
        means, variances = np.array([other.predict(x, level) for other in others]).swapaxes(0, 1)
        errors = means - (mean - self.offsets[level]) / self.scales[level]
        widened = self.scales[level] * np.sqrt(np.mean(variances + errors**2, axis=0))
        factors = np.column_stack([radii_away(one.model.data.x, x) ** power for one in self._levels])
        if level % len(self.scales) < len(self.scales) - 1:
            return mean, widened * factors[:, level]
        # Each level's factor counts for the share of the variance that it leaves open.
        shares = self.variance_removed(x) / np.maximum(deviation**2, 1e-300)[:, None]
        shares[:, -1] = np.maximum(1 - shares[:, :-1].sum(axis=1), 1e-9)
        return mean, widened * np.sqrt(np.average(factors**2, axis=1, weights=shares))

    @cached_property
    def _calibrated(self) -> list[Posterior]:
        return plausible_posteriors(self._levels, calibrated_factor)

    @cached_property
    def _plausible(self) -> list[Posterior]:
        return plausible_posteriors(self._levels, cautious_factor) if self._configuration.flexible else []

    def _noise_variances(self, x: Array) -> Array:
        return np.column_stack([level.noisy * level.theta.noise(x) for level in self._levels])

    def log_evidence(self) -> float:
        used, sizes, outlier_losses = np.array(self._counts).T
        evidence = self.posterior.log_evidence - used @ np.log(self.scales)
        # A level that was thinned counts as if all its points were like those used.
        return (
            evidence * (sizes.sum() - sum(len(t.outliers) for t in self.tunings)) / used.sum()
            - outlier_losses.sum()
        )

    def is_outlier(self, y: Array, level: int) -> Mask:
        return np.isin(y, self.tunings[level].outliers)
