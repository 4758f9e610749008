"""Posteriors under other plausible models, whose disagreement widens a reported deviation.

The most probable model of a few dozen values is a guess, and intervals that take it as known are too narrow.
So each small level's kernel and coupling are drawn by their evidence, and their
hyperparameters by Metropolis steps, one coordinate at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle, islice

import numpy as np
from scipy.special import softmax

from mfopt._surrogates.kriging.hyperparameters import PROCESS
from mfopt._surrogates.kriging.posterior import Posterior
from mfopt._surrogates.kriging.selection import Candidate, contenders
from mfopt._util.types import Array

_DRAWS = 10
_STEPS_BETWEEN = 30
_MOST_FOR_RIVALS = 50  # The model of a larger level is well determined.
_MOST_POINTS = 100  # So are the hyperparameters of one that is larger than this.
_TEMPERATURE = 3.0  # The evidence overstates the odds between models of which none is the true one.


def plausible_posteriors(
    levels: Sequence[Candidate], factor: Callable[[Candidate, np.random.Generator], float]
) -> list[Posterior]:
    """Each level's process deviation is multiplied by `factor`. The draws are the same on every call."""
    rng = np.random.default_rng(0)
    posteriors = [levels[0].model.below]
    for level in levels:
        draws = list(_models(level, rng)) if len(level.model.data) <= _MOST_POINTS else [level]
        widening = np.log(factor(level, rng))
        draws = [draw._replace(logs=draw.logs + widening * np.eye(len(draw.logs))[PROCESS]) for draw in draws]
        pairs = islice(zip(cycle(draws), cycle(posteriors)), max(len(draws), len(posteriors)))
        posteriors = [draw.model.posterior(draw.kernel, draw.logs, draw.rho, below) for draw, below in pairs]
    return posteriors


def _models(level: Candidate, rng: np.random.Generator) -> Iterator[Candidate]:
    tried = contenders(level) if len(level.model.data) <= _MOST_FOR_RIVALS else []
    # A level that was found exact must stay certain of its own values.
    tried = [one for one in tried if level.noisy or not one.noisy] or [level._replace(loss=0.0)]
    # Several starts may have reached one model, which must not count for more because of that.
    distinct = {
        (one.kernel, one.noisy, len(one.logs), one.model.coupling): one
        for one in sorted(tried, key=lambda one: -one.loss)
    }
    rivals = list(distinct.values())
    chances = softmax([-rival.loss / _TEMPERATURE for rival in rivals])
    chosen = np.searchsorted(chances.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    for index, count in zip(*np.unique(chosen, return_counts=True), strict=True):
        yield from (rivals[index]._replace(logs=logs) for logs in _draws(rivals[index], count, rng))


def _draws(level: Candidate, count: int, rng: np.random.Generator) -> list[Array]:
    likelihood, prior = level.model.likelihood(level.rho), level.prior

    def loss(logs: Array) -> float:
        inside = ((prior.low <= logs) & (logs <= prior.high)).all()
        return likelihood.solve(level.kernel, logs).loss + prior.penalty(logs)[0] if inside else np.inf

    current = np.clip(level.logs, prior.low, prior.high)
    free, least = np.flatnonzero(prior.low < prior.high), loss(current)
    strides, chain, between = 0.7 / np.sqrt(prior.precision), [], max(_STEPS_BETWEEN, 2 * len(free))
    for k in np.resize(free, count * between):
        moved = current.copy()
        moved[k] += strides[k] * rng.normal()
        accepted = (found := loss(moved)) < least + rng.exponential()
        strides[k] *= 1.25 if accepted else 0.85
        if accepted:
            current, least = moved, found
        chain.append(current)
    return chain[::-between]
