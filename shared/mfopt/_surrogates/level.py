"""One level of co-kriging as a statistical model: its scaling, its regressors and its priors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.likelihood import NO_NOISE, Likelihood, Prior
from mfopt._surrogates.posterior import Latent, Posterior, Regression
from mfopt._types import Array

MOST_TO_TUNE = 240  # Hyperparameters hardly move beyond this many points, and each step costs n^3.

L0, L0SD, L1, L1SD, S0SD, S1, S1SD, RHO, RHOSD, LIN, FLOOR = (
    0.3,
    1.0,
    1.0,
    1.0,
    1.5,
    0.3,
    1.5,
    1.0,
    0.7,
    0.0,
    0.1,
)
MBIAS = 0.0


def constant_trend(x: Array) -> Array:
    return np.ones((len(x), 1))


@dataclass(frozen=True)
class Recipe:
    """How co-kriging is trained.

    Attributes:
        kernels: The correlation functions among which the evidence chooses.
        trend: Regressors of each level's own trend; the first is the constant.
        priors: False gives SMT's model: maximum likelihood, a flat prior on the trend and on rho, and
            each level regressed on the one below it alone.
        rho: A fixed scale factor between successive levels, in the outputs' own units.
        lengths: Fixed length scales, shape (levels, d).
        outliers: Whether wild values are set aside.
        nugget: Jitter, relative to the process variance.
    """

    kernels: tuple[str, ...] = (SQUARED_EXPONENTIAL, MATERN52)
    trend: Callable[[Array], Array] = constant_trend
    priors: bool = True
    rho: float | None = None
    lengths: Array | None = None
    outliers: bool = True
    nugget: float = 1e-10


class LevelModel:
    """A level's data, standardised, as a regression on the levels below."""

    def __init__(self, recipe: Recipe, below: Posterior, scales: list[float], data: LevelData) -> None:
        self.recipe, self.below, self.index, self.data = recipe, below, len(scales), data
        self.offset = float(np.median(data.y))
        self.lower_means = below.means(data.x)
        parents = np.arange(self.index)
        parents = parents if recipe.priors and recipe.rho is None else parents[-1:]
        seen = self.lower_means[:, parents]
        # Points that the lower level cannot tell apart say little about the ratio of the two scales.
        spreads = np.maximum(seen.std(axis=0), FLOOR) if len(data) > 1 else np.ones(len(parents))
        self.scale = spread(data.y) or (scales[-1] * spreads[-1] if scales else abs(self.offset) or 1.0)
        terms = recipe.trend(data.x[:1]).shape[1]
        mean = np.zeros(len(parents) + terms)
        precision = np.full(len(mean), 0.25 if recipe.priors else 1e-12)
        if self.index and recipe.rho is not None:
            mean[0], precision[0] = recipe.rho * scales[-1] / self.scale * spreads[0], 1e16
        elif self.index and recipe.priors:
            mean[self.index - 1], precision[: self.index] = RHO * data.rung, RHOSD**-2
        self.regression = Regression(parents, seen.mean(axis=0), spreads, recipe.trend, mean, precision)
        self.units = np.array(scales) / self.scale  # turns a rho between raw outputs into a standardised one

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
            x, y, regressors, regression.mean, regression.precision, inherited, self.recipe.nugget
        )

    def prior(self, noisy: bool) -> Prior:
        dim = self.data.x.shape[1]
        length, length_sd, deviation, deviation_sd = (
            (L1, L1SD, S1, S1SD) if self.index else (L0, L0SD, 1.0, S0SD)
        )
        mean = np.log([*[length * np.sqrt(dim)] * dim, deviation, 0.05])
        precision = np.array([*[length_sd**-2] * dim, deviation_sd**-2, 2.0**-2]) * self.recipe.priors
        low, high = np.log([*[2e-3] * dim, 1e-5, 1e-5]), np.log([*[1e3] * dim, 1e3, 3.0])
        if not noisy:
            mean[-1] = low[-1] = high[-1] = NO_NOISE
        if self.recipe.lengths is not None:
            mean[:-2] = low[:-2] = high[:-2] = np.log(self.recipe.lengths[self.index])
        return Prior(mean, precision, low, high)

    def posterior(self, kernel: str, logs: Array, rho: Array) -> Posterior:
        variance, noise = np.exp(2 * logs[-2:])
        latent = Latent(self.regression, rho, kernel, np.exp(logs[:-2]), variance)
        noise = noise + self.recipe.nugget * variance + self.data.variance / self.scale / self.scale
        return self.below.extended(latent, self.data.x, (self.data.y - self.offset) / self.scale, noise)
