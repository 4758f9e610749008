"""One level of co-kriging as a statistical model: its scaling, its regressors and its priors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.kernels import MATERN52, SQUARED_EXPONENTIAL
from mfopt._surrogates.likelihood import NO_NOISE, Likelihood, Prior
from mfopt._surrogates.posterior import Latent, Posterior, Regression
from mfopt._types import Array

MOST_TO_TUNE = 240  # Hyperparameters hardly move beyond this many points, and each step costs n^3.

# Medians of log-normal priors, for standardised values on the unit box.
_LENGTH = 0.3  # times sqrt(d)
_DISCREPANCY_DEVIATION = 0.3
_TILTED_DEVIATION = 0.03
_NOISE = 0.05
# The normal prior on the standardised weight of the level just below; other levels' weights have mean 0.
_RHO_MEAN, _RHO_DEVIATION = 0.6, 0.7
_LEAST_SPREAD = 0.1
_PLAIN_CORRELATION = 0.6


def constant_trend(x: Array) -> Array:
    return np.ones((len(x), 1))


def linear_trend(x: Array) -> Array:
    return np.hstack([constant_trend(x), 2 * (x - 0.5)])


class View(IntEnum):
    """How a level relates to those below it. The evidence chooses."""

    SCALED = 0  # their weighted sum, plus a smooth discrepancy
    ALONE = 1  # not at all: rho is 0, and the priors are those of a cheapest level
    TILTED = 2  # their weighted sum, plus a discrepancy that is nearly linear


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
    nugget: float = 1e-12


class LevelModel:
    """A level's data, standardised, as a regression on the levels below."""

    def __init__(
        self, recipe: Recipe, below: Posterior, scales: list[float], data: LevelData, view: View
    ) -> None:
        self.view, self._scales = view, scales
        self.recipe, self.below, self.index, self.data = recipe, below, len(scales), data
        self.offset = float(np.median(data.y))
        self.lower_means = below.means(data.x)
        parents = np.arange(self.index)
        parents = parents if recipe.priors and recipe.rho is None else parents[-1:]
        seen = self.lower_means[:, parents]
        # Points that the lower level cannot tell apart say little about the ratio of the two scales.
        spreads = np.maximum(seen.std(axis=0), _LEAST_SPREAD) if len(data) > 1 else np.ones(len(parents))
        self.scale = spread(data.y) or (scales[-1] * spreads[-1] if scales else abs(self.offset) or 1.0)
        trend = linear_trend if view == View.TILTED else recipe.trend
        terms = trend(data.x[:1]).shape[1]
        mean = np.zeros(len(parents) + terms)
        precision = np.full(len(mean), 0.25 if recipe.priors else 1e-12)
        if self.index and recipe.rho is not None:
            mean[0], precision[0] = recipe.rho * scales[-1] / self.scale * spreads[0], 1e16
        elif view == View.ALONE:
            precision[: self.index] = 1e12
        elif self.index and recipe.priors:
            mean[self.index - 1], precision[: self.index] = _RHO_MEAN * data.rung, _RHO_DEVIATION**-2
        self.regression = Regression(parents, seen.mean(axis=0), spreads, trend, mean, precision)
        self.units = np.array(scales) / self.scale  # turns a rho between raw outputs into a standardised one

    def other_views(self) -> list[LevelModel]:
        """The same data under each other view that they can tell from this one."""
        if not self.index or not self.recipe.priors or self.recipe.rho is not None or len(self.data) < 3:
            return []
        views = [View.SCALED] if self._plainly_related() else [View.SCALED, View.ALONE]
        if len(self.data) > self.index + 1 + self.data.x.shape[1]:
            views.append(View.TILTED)
        return [
            LevelModel(self.recipe, self.below, self._scales, self.data, view)
            for view in views
            if view != self.view
        ]

    def _plainly_related(self) -> bool:
        """Near an optimum a cheap level may add nothing, and yet rule out the rest of the space."""
        if len(self.data) < 5:
            return False
        y, lower = (self.data.y - self.offset) / self.scale, self.lower_means - self.lower_means.mean(axis=0)
        bound = np.linalg.norm(y - y.mean()) * np.linalg.norm(lower, axis=0)
        return bool((np.abs(y @ lower) > _PLAIN_CORRELATION * bound).any())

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
        mean = np.log([*[_LENGTH * np.sqrt(dim)] * dim, 1.0, _NOISE])
        widths = np.array([*[1.0] * dim, 1.5, 2.0])
        if self.index and self.view != View.ALONE:
            # A discrepancy is smaller and smoother than the cheapest level, but shares its fine directions.
            echo = 2 * np.minimum(self.below.latents[0].lengths, np.sqrt(dim))
            mean[:-1] = np.log([*np.sqrt(np.sqrt(dim) * echo), _DISCREPANCY_DEVIATION])
            if self.view == View.TILTED and not noisy:
                mean[-2] = np.log(_TILTED_DEVIATION)
            if noisy:
                # Noisy runs that gather at an optimum can hide a discrepancy, but do not rule one out.
                # So expect one as detailed as the levels below, and sized for the whole space.
                mean[:-2] = np.log(np.min([*(u.lengths for u in self.below.latents), echo], axis=0) * 1.5)
                mean[-2] -= np.log(min(self.regression.spread.max(), 1.0))
                widths[:-1] = 0.7
        precision = widths**-2 * self.recipe.priors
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
