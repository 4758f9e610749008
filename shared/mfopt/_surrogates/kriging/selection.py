"""The choice of one level's kernel, noise and coupling, by the evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.descent import Prior
from mfopt._surrogates.kriging.hyperparameters import (
    BEFORE_DEVIATIONS,
    DEVIATIONS,
    NOISE,
    PROCESS,
    Hyperparameters,
)
from mfopt._surrogates.kriging.level import LevelModel
from mfopt._surrogates.kriging.shapes import ADDITIVE, RIDGED, shape_prior, steepest_direction
from mfopt._util.types import Array

_NOISE_STARTS = (0.15, 0.5)
# The additive kernel takes an exponential for each pair of points and each variable, and at most this many.
_MOST_ADDITIVE = 120_000


class Candidate(NamedTuple):
    """Hyperparameters in standardised units, and the negative log posterior that ranks them."""

    model: LevelModel
    kernel: str
    logs: Array
    noisy: bool
    rho: Array
    loss: float = np.inf

    @property
    def theta(self) -> Hyperparameters:
        return Hyperparameters.unpack(self.kernel, self.logs, self.model.dim)

    @property
    def prior(self) -> Prior:
        return self.model.prior(self.kernel, self.noisy, ramped=bool(len(self.theta.ramp)))


def first_guess(model: LevelModel, noisy: bool) -> Candidate:
    kernel = model.configuration.kernels[0]
    return Candidate(model, kernel, model.prior(kernel, noisy).mean, noisy, model.rho(model.regression.mean))


def tuned(start: Candidate, steps: int = 30, to_beat: float = np.inf) -> Candidate:
    """Rho scales the covariance that the level inherits, so it is settled between searches."""
    model, logs, rho = start.model, start.logs, start.rho
    likelihood = model.likelihood(rho)
    of_logs = partial(likelihood.loss_and_gradient, start.kernel)
    loss, logs = start.prior.most_probable(of_logs, logs, len(likelihood.y), steps, to_beat - _penalty(start))
    if model.index or not model.configuration.priors:
        solution = likelihood.solve(start.kernel, logs)
        rho = model.rho(solution.beta)
        if not model.configuration.priors and not start.noisy and len(solution.alpha) > len(solution.beta):
            # The closed form of the process variance, which the search only approaches.
            ratio = solution.alpha @ likelihood.y / (len(solution.alpha) - len(solution.beta))
            logs[PROCESS] += 0.5 * np.log(np.clip(ratio, 0.5, 2.0))
    return Candidate(model, start.kernel, logs, start.noisy, rho, loss + _penalty(start))


def selected(start: Candidate) -> Candidate:
    return _best(contenders(start))


def contenders(start: Candidate) -> list[Candidate]:
    """`start` tuned, and what tuning cannot reach: another basin, kernel, coupling, or verdict on noise."""
    model, kept = start.model, tuned(start)
    is_plain = len(kept.logs) == model.dim + 2
    plain = _plain_rivals(kept if is_plain else tuned(_afresh(kept, kept.noisy, (1.0,))))
    tried = [*plain, kept] if kept.kernel != ADDITIVE or _affords_additive(model) else plain
    if model.configuration.flexible:
        leader = _best(tried).kernel
        _race(tried, *(rival for rival in _shaped(_best(plain)) if rival.kernel != leader))
        level = [rival for rival in tried if rival.noisy and not len(rival.theta.ramp)]
        # A ramp alone is no sign of noise: it would also explain away the peak of an exact function.
        has_noise = _best(tried).noisy or len(model.ramp_below)
        if level and has_noise and (ramped := _ramped(_best(level))):
            tried.append(tuned(ramped, 50))
    return tried


def _best(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.loss)


def _race(tried: list[Candidate], *rivals: Candidate) -> None:
    """Add the rivals, each tuned for as long as it may still take the lead."""
    for rival in rivals:
        tried.append(tuned(rival, to_beat=_best(tried).loss))


def _penalty(candidate: Candidate) -> float:
    """Log odds against noise, and against each further number that the data had to supply, as in the BIC."""
    theta, model = candidate.theta, candidate.model
    further = (len(theta.shape) + (theta.kernel in RIDGED)) * 0.5 * np.log(len(model.data))
    if len(theta.ramp) and not len(model.ramp_below):
        further += len(theta.ramp) + 2
    return model.configuration.noise_penalty * candidate.noisy + further


def _afresh(candidate: Candidate, noisy: bool, shrinks: Sequence[float]) -> Candidate:
    """The plain form of the candidate's kernel, at the best of a few starts about the prior's medians.

    A search that starts with too little noise shortens the length scales instead, and never turns back.
    """
    model = candidate.model
    kernel = model.configuration.kernels[0] if candidate.kernel == ADDITIVE else candidate.kernel
    kernel = RIDGED.get(kernel, kernel)
    prior, starts = model.prior(kernel, noisy), []
    for shrink, noise in product(shrinks, _NOISE_STARTS if noisy else [1.0]):
        logs = np.append(prior.mean[:NOISE] + np.log([*[shrink] * model.dim, 1.0]), np.log(noise))
        starts.append(np.clip(logs, prior.low, prior.high))
    if len(starts) > 1:
        likelihood = model.likelihood(candidate.rho)
        starts.sort(key=lambda logs: likelihood.solve(kernel, logs).loss + prior.penalty(logs)[0])
    return candidate._replace(kernel=kernel, logs=starts[0], noisy=noisy)


def _plain_rivals(first: Candidate) -> list[Candidate]:
    model, tried = first.model, [first]
    if len(model.data) > 3:
        for noisy in (False, True) if model.data.noisy is None else (model.data.noisy,):
            _race(tried, _afresh(_best(tried), noisy, (1.0, 0.4, 0.15) if noisy else (0.25,)))
        best, kernels = _best(tried), model.configuration.kernels
        _race(tried, *(best._replace(kernel=name) for name in kernels if name != best.kernel))
    elif np.isinf(first.loss):
        _race(tried, _afresh(first, first.noisy, (0.25,)))
    noisy = _best(tried).noisy
    _race(tried, *(first_guess(other, noisy) for other in model.other_couplings()))
    return tried


def _affords_additive(model: LevelModel) -> bool:
    return len(model.data) ** 2 * model.dim <= _MOST_ADDITIVE


def _shaped(plain: Candidate) -> Iterator[Candidate]:
    """Starts for the kernels with a shape, once there are points enough to show one."""
    model, dim = plain.model, plain.model.dim
    if dim > 1 and len(model.data) >= dim + 2 and _affords_additive(model):
        logs = np.concatenate(
            [np.full(dim, np.log(0.5)), shape_prior(ADDITIVE, dim)[0], plain.logs[DEVIATIONS]]
        )
        yield plain._replace(kernel=ADDITIVE, logs=logs)
    if dim > 1 and len(model.data) >= 3 * dim:
        likelihood = model.likelihood(plain.rho)
        alpha = likelihood.solve(plain.kernel, plain.logs).alpha
        direction = steepest_direction(plain.kernel, likelihood.x, plain.theta.lengths, alpha)
        logs = np.concatenate([plain.logs[BEFORE_DEVIATIONS] + np.log(2), direction, plain.logs[DEVIATIONS]])
        yield plain._replace(kernel=next(k for k in RIDGED if RIDGED[k] == plain.kernel), logs=logs)


def _ramped(level: Candidate) -> Candidate | None:
    """A start for noise with a ramp: that of the levels below, or one towards the larger residuals."""
    model, ramp = level.model, level.model.ramp_below
    if not len(ramp):
        if len(model.data) < 8 * (model.dim + 1):
            return None
        likelihood = model.likelihood(level.rho)
        solution = likelihood.solve(level.kernel, level.logs)
        sizes = np.abs(solution.alpha) / np.sqrt(np.maximum(solution.precision.diagonal(), 1e-300))
        centre = likelihood.x.mean(axis=0)
        direction = sizes @ (likelihood.x - centre)
        direction *= 10 / max(float(np.linalg.norm(direction)), 1e-300)
        ramp = np.append(direction, direction @ (0.5 - centre))
    return level._replace(
        logs=np.concatenate([level.logs[BEFORE_DEVIATIONS], ramp, level.logs[DEVIATIONS] + [0.0, 0.3]])
    )
