"""The search for one level's hyperparameters, kernel, noise and outliers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.level import MOST_TO_TUNE, LevelModel, View
from mfopt._surrogates.likelihood import NO_NOISE
from mfopt._surrogates.outliers import suspects
from mfopt._types import Array

_MOST_TO_CONDITION = 1200
_RETUNE_GROWTH = 1.08
_REVIEW_GROWTH = 1.2
_NOISE_HURDLE = 3.0  # log odds against noise
_WILD_HURDLE = 8.0  # log odds against each outlier


class Tuning(NamedTuple):
    """What training found for a level. As a list, it is the memo that is stored with the history.

    Attributes:
        kernel: The correlation function.
        logs: The log hyperparameters, the two deviations in the output's own units.
        noisy: Whether the last of them counts.
        view: How the level relates to those below it; a `View`.
        rho: The weight of each lower level, in the outputs' own units.
        wild: The values set aside. Unlike row numbers, they hold when runs finish out of order.
        cleared: Values that looked wild, but were not.
        tuned: The level's size when the hyperparameters were last tuned.
        reviewed: Its size when the other kernels and the case for noise were last tried.
    """

    kernel: str
    logs: list[float]
    noisy: bool
    view: int
    rho: list[float]
    wild: list[float]
    cleared: list[float]
    tuned: int
    reviewed: int


class Candidate(NamedTuple):
    """Hyperparameters in standardised units, and the negative log posterior that ranks them."""

    model: LevelModel
    kernel: str
    logs: Array
    noisy: bool
    rho: Array
    loss: float = np.inf


def train(
    build: Callable[[LevelData, View], LevelModel],
    data: LevelData,
    earlier: Tuning | None,
    *,
    stale: bool,
    frozen: bool,
) -> tuple[Candidate, Tuning]:
    """Tune a level, doing no more than the data that came since `earlier` call for.

    Args:
        build: Makes the level's model from its data.
        data: All of the level's data.
        earlier: The last tuning, if there is one.
        stale: Whether a level below has been tuned anew.
        frozen: Whether to keep `earlier` as it is.
    """
    size = len(data)

    def without(wild: list[float], view: View) -> LevelModel:
        return build((data[~np.isin(data.y, wild)] if wild else data).thinned(_MOST_TO_CONDITION), view)

    model = without(earlier.wild, View(earlier.view)) if earlier else without([], View.SCALED)
    best = _restored(model, earlier) if earlier else _first_guess(model, bool(data.noisy))
    if earlier and (frozen or (size == earlier.tuned and not stale)):
        return best, earlier
    wild, cleared, tuned, reviewed = earlier[5:] if earlier else ([], [], 0, 0)
    if not earlier:
        best, tuned, reviewed = _reviewed(_tuned(best)), size, size

    suspected = _suspected(best, data, wild) if model.recipe.outliers else []
    doubt = not set(suspected) <= {*wild, *cleared} or not set(wild) <= set(suspected)
    # A few values can look noisy by chance, and that view would keep later ones from correcting it.
    unproven = best.noisy and data.noisy is None and size < 20 and size != reviewed
    if earlier and (doubt or unproven or not reviewed <= size < _REVIEW_GROWTH * reviewed):
        best, tuned, reviewed = _reviewed(_tuned(best)), size, size
    elif earlier and (size >= _RETUNE_GROWTH * tuned or (stale and size < 8)):
        best, tuned = _tuned(best), size
    if doubt:
        rival = _reviewed(_first_guess(without(suspected, best.model.view), best.noisy))
        if _evidence(rival, data, len(suspected)) < _evidence(best, data, len(wild)):
            best, wild = rival, suspected
        cleared = [value for value in suspected if value not in wild]
    logs = best.logs.copy()
    logs[-2:] += np.log(best.model.scale)
    rho = (best.rho / best.model.units).tolist()
    return best, Tuning(
        best.kernel, logs.tolist(), best.noisy, int(best.model.view), rho, wild, cleared, tuned, reviewed
    )


def _first_guess(model: LevelModel, noisy: bool) -> Candidate:
    return Candidate(
        model, model.recipe.kernels[0], model.prior(noisy).mean, noisy, model.rho(model.regression.mean)
    )


def _restored(model: LevelModel, tuning: Tuning) -> Candidate:
    logs = np.array(tuning.logs)
    logs[-2:] -= np.log(model.scale)
    noisy = tuning.noisy if model.data.noisy is None else model.data.noisy
    logs[-1] = logs[-1] if noisy else NO_NOISE
    return Candidate(model, tuning.kernel, logs, noisy, tuning.rho * model.units)


def _tuned(start: Candidate, steps: int = 30) -> Candidate:
    """Rho scales the covariance that the level inherits, so it is settled between searches."""
    model, logs, rho = start.model, start.logs, start.rho
    likelihood = model.likelihood(rho)
    loss, logs = likelihood.maximise(start.kernel, logs, model.prior(start.noisy), steps)
    if model.index or not model.recipe.priors:
        solution = likelihood.solve(start.kernel, logs)
        rho = model.rho(solution.beta)
        if not model.recipe.priors and not start.noisy and len(solution.alpha) > len(solution.beta):
            # The closed form of the process variance, which the search only approaches.
            ratio = solution.alpha @ likelihood.y / (len(solution.alpha) - len(solution.beta))
            logs[-2] += 0.5 * np.log(np.clip(ratio, 0.5, 2.0))
    loss += _NOISE_HURDLE * start.noisy
    return Candidate(model, start.kernel, logs, start.noisy, rho, loss)


def _reviewed(best: Candidate) -> Candidate:
    """Try what a warm start cannot reach: another basin, the other kernels, the opposite view of noise."""
    model = best.model

    def better(start: Candidate) -> Candidate:
        return min(best, _tuned(start), key=lambda candidate: candidate.loss)

    def afresh(noisy: bool, shrink: float) -> Candidate:
        logs = model.prior(noisy).mean.copy()
        logs[:-2] += np.log(shrink)
        return best._replace(logs=logs, noisy=noisy)

    if len(model.data) > 3 or np.isinf(best.loss):
        best = better(afresh(best.noisy, 0.25))
    if len(model.data) > 3:
        if model.data.noisy is None:
            best = better(afresh(not best.noisy, 0.5))
        for kernel in [kernel for kernel in model.recipe.kernels if kernel != best.kernel]:
            best = better(best._replace(kernel=kernel))
    for other in model.other_views():
        best = better(_first_guess(other, best.noisy))
    return best


def _suspected(best: Candidate, data: LevelData, wild: list[float]) -> list[float]:
    examined = data.thinned(MOST_TO_TUNE)
    solution = best.model.likelihood(best.rho, examined).solve(best.kernel, best.logs)
    found = examined.y[suspects(solution, examined.x, examined.y)]
    # Many equal values are a plateau, such as a penalty, that the search must learn to avoid.
    wild_now = [float(value) for value in found if (data.y == value).sum() <= 0.2 * len(data)]
    return sorted({*wild_now, *(value for value in wild if value not in examined.y)})


def _evidence(candidate: Candidate, data: LevelData, n_wild: int) -> float:
    """The loss of all the data in their own units."""
    kept = len(data) - n_wild
    tuned_on = min(len(candidate.model.data), MOST_TO_TUNE)
    per_point = candidate.loss / tuned_on + np.log(candidate.model.scale * np.sqrt(2 * np.pi))
    return kept * per_point + wild_loss(data, n_wild)


def wild_loss(data: LevelData, count: int) -> float:
    """Wild values are rare, and uniform over the level's range."""
    return count * (float(np.log(np.ptp(data.y))) + _WILD_HURDLE) if count else 0.0
