"""Posteriors under other plausible hyperparameters, whose disagreement widens a reported deviation.

The most probable hyperparameters of a few dozen values are a guess, and intervals that take them as known
are too narrow. Each small level's are drawn by Metropolis steps, one coordinate at a time.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mfopt._surrogates.kriging.posterior import Posterior
from mfopt._surrogates.kriging.selection import Candidate
from mfopt._util.types import Array

_DRAWS = 10
_STEPS_BETWEEN = 30
_MOST_POINTS = 100  # Those of a larger level are well determined.
# The draws keep the chosen kernel, view and verdict on noise, which may be wrong too. So each process's
# deviation is raised by this factor, which brings the coverage on noisy test problems to about 95%.
_WIDENING = 1.25


def plausible_posteriors(levels: Sequence[Candidate]) -> list[Posterior]:
    """The same on every call; none if all levels are large."""
    rng = np.random.default_rng(0)
    posteriors: list[Posterior] = []
    for level in levels:
        model = level.model
        if len(model.data) <= _MOST_POINTS:
            vectors = _draws(level, rng)
        elif posteriors:
            vectors = [level.logs] * _DRAWS
        else:
            continue
        lower = zip(posteriors or [model.below] * _DRAWS, vectors, strict=True)
        posteriors = [model.posterior(level.kernel, logs, level.rho, below) for below, logs in lower]
    return posteriors


def _draws(level: Candidate, rng: np.random.Generator) -> list[Array]:
    likelihood, prior = level.model.likelihood(level.rho), level.prior

    def loss(logs: Array) -> float:
        inside = ((prior.low <= logs) & (logs <= prior.high)).all()
        return likelihood.solve(level.kernel, logs).loss + prior.penalty(logs)[0] if inside else np.inf

    current = np.clip(level.logs, prior.low, prior.high)
    free, least = np.flatnonzero(prior.low < prior.high), loss(current)
    strides, chain = 0.7 / np.sqrt(prior.precision), []
    for k in np.resize(free, _DRAWS * max(_STEPS_BETWEEN, 2 * len(free))):
        moved = current.copy()
        moved[k] += strides[k] * rng.normal()
        accepted = (found := loss(moved)) < least + rng.exponential()
        strides[k] *= 1.25 if accepted else 0.85
        if accepted:
            current, least = moved, found
        chain.append(current)
    draws = np.array(chain[:: -(len(chain) // _DRAWS)])
    draws[:, -2] += np.log(_WIDENING)
    return list(draws)
