"""The choice of one level's kernel, noise and view, by the evidence."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.kriging.hyperparameters import Hyperparameters, Prior
from mfopt._surrogates.kriging.level import LevelModel
from mfopt._surrogates.kriging.shapes import ADDITIVE, RIDGED, shape_prior, steepest_direction
from mfopt._util.types import Array

_NOISE_HURDLE = 3.0  # log odds against noise
_MOST_ADDITIVE = (
    120_000  # pairs of points times variables: that kernel takes an exponential for each variable
)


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
    kernel = model.recipe.kernels[0]
    return Candidate(model, kernel, model.prior(kernel, noisy).mean, noisy, model.rho(model.regression.mean))


def tuned(start: Candidate, steps: int = 30, to_beat: float = np.inf) -> Candidate:
    """Rho scales the covariance that the level inherits, so it is settled between searches."""
    model, logs, rho = start.model, start.logs, start.rho
    likelihood = model.likelihood(rho)
    loss, logs = likelihood.maximise(start.kernel, logs, start.prior, steps, to_beat - _hurdle(start))
    if model.index or not model.recipe.priors:
        solution = likelihood.solve(start.kernel, logs)
        rho = model.rho(solution.beta)
        if not model.recipe.priors and not start.noisy and len(solution.alpha) > len(solution.beta):
            # The closed form of the process variance, which the search only approaches.
            ratio = solution.alpha @ likelihood.y / (len(solution.alpha) - len(solution.beta))
            logs[-2] += 0.5 * np.log(np.clip(ratio, 0.5, 2.0))
    return Candidate(model, start.kernel, logs, start.noisy, rho, loss + _hurdle(start))


def reviewed(start: Candidate) -> Candidate:
    """Tune `start`, and try what that cannot reach: another basin, kernel, view, or verdict on noise."""
    model, kept = start.model, tuned(start)
    is_plain = len(kept.logs) == model.dim + 2
    plain = _plain_rivals(kept if is_plain else tuned(_afresh(kept, kept.noisy, 1.0)))
    tried = [*plain, kept] if kept.kernel != ADDITIVE or _affords_additive(model) else plain
    if model.recipe.flexible:
        leader = _best(tried).kernel
        _race(tried, *(rival for rival in _shaped(_best(plain)) if rival.kernel != leader))
        level = [rival for rival in tried if rival.noisy and not len(rival.theta.ramp)]
        # A ramp alone is no sign of noise: it would also explain away the peak of an exact function.
        has_noise = _best(tried).noisy or len(model.ramp_below)
        if level and has_noise and (ramped := _ramped(_best(level))):
            tried.append(tuned(ramped, 50))
    return _best(tried)


def _best(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.loss)


def _race(tried: list[Candidate], *rivals: Candidate) -> None:
    """Add the rivals, each tuned for as long as it may still take the lead."""
    for rival in rivals:
        tried.append(tuned(rival, to_beat=_best(tried).loss))


def _hurdle(candidate: Candidate) -> float:
    """Log odds against noise, and against each further number that the data had to supply."""
    theta, model = candidate.theta, candidate.model
    further = (len(theta.shape) + (theta.kernel in RIDGED)) * 0.5 * np.log(len(model.data))  # as in the BIC
    if len(theta.ramp) and not len(model.ramp_below):
        further += len(theta.ramp) + 2
    return _NOISE_HURDLE * candidate.noisy + further


def _afresh(candidate: Candidate, noisy: bool, shrink: float) -> Candidate:
    """The plain form of the candidate's kernel, at the prior's medians but with shorter length scales."""
    model = candidate.model
    kernel = model.recipe.kernels[0] if candidate.kernel == ADDITIVE else candidate.kernel
    kernel = RIDGED.get(kernel, kernel)
    logs = model.prior(kernel, noisy).mean
    logs[:-2] += np.log(shrink)
    return candidate._replace(kernel=kernel, logs=logs, noisy=noisy)


def _plain_rivals(first: Candidate) -> list[Candidate]:
    model, tried = first.model, [first]
    if len(model.data) > 3 or np.isinf(first.loss):
        _race(tried, _afresh(first, first.noisy, 0.25))
    if len(model.data) > 3:
        if model.data.noisy is None:
            _race(tried, _afresh(_best(tried), not first.noisy, 0.25))
        best = _best(tried)
        _race(tried, *(best._replace(kernel=name) for name in model.recipe.kernels if name != best.kernel))
    noisy = _best(tried).noisy
    _race(tried, *(first_guess(other, noisy) for other in model.other_views()))
    return tried


def _affords_additive(model: LevelModel) -> bool:
    return len(model.data) ** 2 * model.dim <= _MOST_ADDITIVE


def _shaped(plain: Candidate) -> Iterator[Candidate]:
    """Starts for the kernels with a shape, once there are points enough to show one."""
    model, dim = plain.model, plain.model.dim
    if dim > 1 and len(model.data) >= dim + 2 and _affords_additive(model):
        logs = np.concatenate([np.full(dim, np.log(0.5)), shape_prior(ADDITIVE, dim)[0], plain.logs[-2:]])
        yield plain._replace(kernel=ADDITIVE, logs=logs)
    if dim > 1 and len(model.data) >= 3 * dim:
        likelihood = model.likelihood(plain.rho)
        alpha = likelihood.solve(plain.kernel, plain.logs).alpha
        direction = steepest_direction(plain.kernel, likelihood.x, plain.theta.lengths, alpha)
        logs = np.concatenate([plain.logs[:-2] + np.log(2), direction, plain.logs[-2:]])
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
        logs=np.concatenate([level.logs[:-2], ramp, [level.logs[-2], level.logs[-1] + 0.3]])
    )
