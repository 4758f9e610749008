"""One level of co-kriging as a statistical model: its scaling, its regressors and its priors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.descent import NO_NOISE, Prior
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.hyperparameters import NOISE, PROCESS, Hyperparameters
from mfopt._surrogates.kriging.likelihood import Likelihood
from mfopt._surrogates.kriging.posterior import Latent, Posterior, Regression
from mfopt._surrogates.kriging.shapes import shape_prior
from mfopt._util.types import Array, Mask

MOST_TO_CONDITION = 1200
MOST_TO_TUNE = 240  # Hyperparameters hardly move beyond this many points, and each step costs n^3.

# These are the medians of log-normal priors, for standardised values on the unit box.
_LENGTH = 0.3  # It is multiplied by sqrt(d).
_DISCREPANCY_DEVIATION = 0.2
_HIDDEN_DEVIATION = 0.5  # Noise can hide a discrepancy, so a noisy level's is expected to be larger.
_TILTED_DEVIATION = 0.03
_TYPICAL_NOISE, _BLURRING_NOISE = 0.05, 0.3
# The standardised weight of the level just below has this normal prior. The others' has the mean 0.
_RHO_MEAN, _RHO_DEVIATION = 0.75, 0.7
_LOOSE_RHO_DEVIATION = 0.35
_LEAST_SPREAD = 0.1
_PLAIN_CORRELATION = 0.6


def constant_trend(x: Array) -> Array:
    return np.ones((len(x), 1))


def linear_trend(x: Array) -> Array:
    return np.hstack([constant_trend(x), 2 * (x - 0.5)])


class Coupling(IntEnum):
    """What a level is expected to add to the weighted sum of those below it. The evidence chooses.

    None of them fixes the weights: those of a useless level shrink towards 0 only as its evidence grows.
    """

    SCALED = 0  # It is small and smooth.
    LOOSE = 1  # It is as large and as detailed as a cheapest level, and the weights may well be small.
    TILTED = 2  # It is nearly linear.


@dataclass(frozen=True)
class Configuration:
    """How co-kriging is trained.

    Attributes:
        kernels: The correlation functions among which the evidence chooses.
        trend: Regressors of each level's own trend; the first is the constant.
        priors: False gives SMT's model: maximum likelihood, a flat prior on the trend and on rho, and
            each level regressed on the one below it alone.
        rho: A fixed scale factor between successive levels, in the outputs' own units.
        lengths: Fixed length scales, shape (levels, d).
        outliers: Whether outliers are set aside.
        nugget: Jitter, relative to the process variance.
        flexible: Whether kernels may have a shape and noise a ramp, the levels are also tuned together,
            and reported deviations allow for doubt about the hyperparameters.
        noise_penalty: The log odds against noise at a level that is not declared noisy or exact.
        blurred: Whether noise is expected to hide all but a smooth part of the values.
    """

    kernels: tuple[str, ...] = (SQUARED_EXPONENTIAL, MATERN52)
    trend: Callable[[Array], Array] = constant_trend
    priors: bool = True
    rho: float | None = None
    lengths: Array | None = None
    outliers: bool = True
    nugget: float = 1e-12
    flexible: bool = False
    noise_penalty: float = 3.0
    blurred: bool = False

    def above(self, noise: float) -> Configuration:
        """For the levels above one with this standardised noise, which makes theirs less of a surprise."""
        return self if noise <= _TYPICAL_NOISE else replace(self, noise_penalty=2.0)


class LevelModel:
    """A level's data, standardised, as a regression on the levels below.

    `ramp_below` is the ramp of the nearest level below whose noise has one; it may be empty.
    """

    def __init__(
        self,
        configuration: Configuration,
        below: Posterior,
        scales: list[float],
        ramp_below: Array,
        data: LevelData,
        coupling: Coupling,
    ) -> None:
        self.coupling, self._scales, self.ramp_below, self.dim = coupling, scales, ramp_below, data.x.shape[1]
        self.configuration, self.below, self.index, self.data = configuration, below, len(scales), data
        self.offset = float(np.median(data.y))
        self.lower_means = below.means(data.x)
        parents = np.arange(self.index)
        parents = parents if configuration.priors and configuration.rho is None else parents[-1:]
        seen = self.lower_means[:, parents]
        # Points that the lower level cannot tell apart say little about the ratio of the two scales.
        spreads = np.maximum(seen.std(axis=0), _LEAST_SPREAD) if len(data) > 1 else np.ones(len(parents))
        self.scale = spread(data.y) or (scales[-1] * spreads[-1] if scales else abs(self.offset) or 1.0)
        trend = linear_trend if coupling == Coupling.TILTED else configuration.trend
        terms = trend(data.x[:1]).shape[1]
        mean = np.zeros(len(parents) + terms)
        precision = np.full(len(mean), 0.25 if configuration.priors else 1e-12)
        if self.index and configuration.rho is not None:
            mean[0], precision[0] = configuration.rho * scales[-1] / self.scale * spreads[0], 1e16
        elif coupling == Coupling.LOOSE and not self._plainly_related():
            precision[: self.index] = _LOOSE_RHO_DEVIATION**-2
        elif self.index and configuration.priors:
            mean[self.index - 1], precision[: self.index] = _RHO_MEAN * data.rung, _RHO_DEVIATION**-2
        self.regression = Regression(parents, seen.mean(axis=0), spreads, trend, mean, precision)
        self.units = np.array(scales) / self.scale  # They turn a raw rho into a standardised one.

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed_since_format_1 = {"recipe": "configuration", "view": "coupling"}
        vars(self).update({renamed_since_format_1.get(name, name): value for name, value in state.items()})

    def other_couplings(self) -> list[LevelModel]:
        """The same data under each other coupling that they can tell from this one."""
        if (
            not self.index
            or not self.configuration.priors
            or self.configuration.rho is not None
            or len(self.data) < 3
            or not (np.ptp(self.data.y) or (self.regression.spread > _LEAST_SPREAD).any())
        ):
            return []
        couplings = [Coupling.SCALED, Coupling.LOOSE]
        if len(self.data) > self.index + 1 + self.dim:
            couplings.append(Coupling.TILTED)
        return [
            LevelModel(self.configuration, self.below, self._scales, self.ramp_below, self.data, coupling)
            for coupling in couplings
            if coupling != self.coupling
        ]

    def _plainly_related(self) -> bool:
        """Near an optimum a cheap level may add nothing, and yet rule out the rest of the space."""
        if len(self.data) < 5:
            return False
        y, lower = (self.data.y - self.offset) / self.scale, self.lower_means - self.lower_means.mean(axis=0)
        bound = np.linalg.norm(y - y.mean()) * np.linalg.norm(lower, axis=0)
        return bool((np.abs(y @ lower) > _PLAIN_CORRELATION * bound).any())

    @property
    def free_rho(self) -> Mask:
        """Which parents' weights the data decide."""
        return self.regression.precision[: len(self.regression.parents)] < 1e12

    def rho(self, beta: Array) -> Array:
        rho, parents = np.zeros(self.index), self.regression.parents
        rho[parents] = beta[: len(parents)] / self.regression.spread
        return rho

    def likelihood(self, rho: Array, data: LevelData | None = None) -> Likelihood:
        data, regression = data or self.data.thinned(MOST_TO_TUNE), self.regression
        x = data.x
        inherited = np.diag(data.variance / self.scale / self.scale)
        if self.index:
            inherited += self.below.covariance(x, rho)
        regressors = regression.regressors(x, self.lower_means if data is self.data else self.below.means(x))
        y = (data.y - self.offset) / self.scale
        return Likelihood(
            x, y, regressors, regression.precision, regression.mean, inherited, self.configuration.nugget
        )

    def prior(self, kernel: str, noisy: bool, *, ramped: bool = False) -> Prior:
        dim = self.dim
        mean = np.log([*[_LENGTH * np.sqrt(dim)] * dim, 1.0, _TYPICAL_NOISE])
        widths = np.array([*[1.0] * dim, 1.5, 2.0])
        if self.configuration.blurred:
            mean[:dim], widths[:dim], mean[NOISE] = np.log(np.sqrt(dim)), 0.7, np.log(_BLURRING_NOISE)
        if self.index and self.coupling != Coupling.LOOSE:
            # A discrepancy is smaller and smoother than the cheapest level, but shares its fine directions.
            echo = 2 * np.minimum(self.below.latents[0].lengths, np.sqrt(dim))
            mean[:NOISE] = np.log([*np.sqrt(np.sqrt(dim) * echo), _DISCREPANCY_DEVIATION])
            if self.coupling == Coupling.TILTED and not noisy:
                mean[PROCESS] = np.log(_TILTED_DEVIATION)
            if noisy:
                # Noisy runs that gather at an optimum can hide a discrepancy, but do not rule one out.
                # So expect one as detailed as the levels below, and sized for the whole space.
                mean[:dim] = np.log(np.min([*(u.lengths for u in self.below.latents), echo], axis=0) * 1.25)
                mean[PROCESS] = np.log(_HIDDEN_DEVIATION / min(self.regression.spread.max(), 1.0))
                widths[:NOISE] = 0.7
        precision = widths**-2 * self.configuration.priors
        low, high = np.log([*[2e-3] * dim, 1e-5, 1e-5]), np.log([*[1e3] * dim, 1e3, 3.0])
        if not noisy:
            mean[NOISE] = low[NOISE] = high[NOISE] = NO_NOISE
        if self.configuration.lengths is not None:
            mean[:dim] = low[:dim] = high[:dim] = np.log(self.configuration.lengths[self.index])
        plain = np.array([mean, precision, low, high])
        further = [shape_prior(kernel, dim), *([self._ramp_prior()] if ramped else [])]
        mean, precision, low, high = np.hstack([plain[:, :dim], *further, plain[:, dim:]])
        return Prior(mean, precision, low, high, dim)

    def _ramp_prior(self) -> Array:
        """Noise tends to fade where it does at the levels below."""
        if len(self.ramp_below):
            mean, widths = self.ramp_below, np.append(np.full(self.dim, 3.0), 1.0)
        else:
            mean, widths = np.zeros(self.dim + 1), np.append(np.full(self.dim, 15.0), 4.0)
        return np.array([mean, widths**-2, mean - 100, mean + 100])

    def posterior(self, kernel: str, logs: Array, rho: Array, below: Posterior | None = None) -> Posterior:
        """The posterior up to this level, on top of the levels below or of another posterior of them."""
        data, theta = self.data, Hyperparameters.unpack(kernel, logs, self.dim)
        latent = Latent(self.regression, rho, kernel, theta.lengths, theta.variance, theta.shape)
        noise = (
            theta.noise(data.x)
            + self.configuration.nugget * theta.variance
            + data.variance / self.scale / self.scale
        )
        return (below or self.below).extended(latent, data.x, (data.y - self.offset) / self.scale, noise)
