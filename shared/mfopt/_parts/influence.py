"""Batches by an influence function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._engine.situation import Situation
from mfopt._parts.strategy import Acquisition, Score
from mfopt._surrogates.autoregressive import AutoregressiveFit
from mfopt._types import Array


@dataclass(frozen=True)
class Influenced:
    """An acquisition times `1 - correlation` with each run under way (Ellison et al. 2021, Eq. 16).

    It takes the place of the engine's way, which believes those runs to have given their predicted values.
    That way remains for a surrogate without a kernel.
    """

    acquisition: Acquisition

    def __call__(self, situation: Situation) -> Score:
        pending = situation.data.points[situation.data.pending]
        if not len(pending):
            return self.acquisition(situation)
        unbelieving = Situation(situation.campaign, believe_pending=False)
        models = unbelieving.models[: situation.data.n_values]
        fits = [model.fit for model in models if isinstance(model.fit, AutoregressiveFit)]
        if not fits:
            return self.acquisition(situation)
        score = self.acquisition(unbelieving)
        # Any uncertain inputs are chosen after the design, so they are set equal here.
        pending[:, situation.space.dim :] = 0.0

        def influenced(designs: Array) -> Array:
            points = np.pad(designs, ((0, 0), (0, situation.dim - situation.space.dim)))
            correlation = np.mean([prior_correlation(fit, points, pending) for fit in fits], axis=0)
            return score(designs) + np.log(np.maximum(1 - correlation, 1e-300)).sum(axis=1)

        return influenced


def prior_correlation(fit: AutoregressiveFit, a: Array, b: Array) -> Array:
    """The top level's kernel, scaled to 1 at distance 0."""
    terms = list(zip(fit.posterior.mixing[-1] ** 2, fit.posterior.latents, strict=True))
    covariance = np.sum([weight * latent.covariance(a, b) for weight, latent in terms], axis=0)
    return covariance / sum(weight * latent.variance for weight, latent in terms)
