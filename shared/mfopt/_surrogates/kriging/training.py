"""One level's training as its data grow: when to tune, when to review, and which values to set aside."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.kriging.hyperparameters import NO_NOISE
from mfopt._surrogates.kriging.level import MOST_TO_TUNE, LevelModel, View
from mfopt._surrogates.kriging.outliers import suspects
from mfopt._surrogates.kriging.selection import Candidate, first_guess, reviewed, tuned

_MOST_TO_CONDITION = 1200
_RETUNE_GROWTH = 1.08
_REVIEW_GROWTH = 1.2
_WILD_HURDLE = 8.0  # log odds against each outlier


class Tuning(NamedTuple):
    """What training found for a level. As a list, it is the warm start that is stored with the history.

    Attributes:
        kernel: The correlation function.
        logs: The vector of hyperparameters, with the two deviations in the output's own units.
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
    best = _restored(model, earlier) if earlier else first_guess(model, bool(data.noisy))
    if earlier and (frozen or (size == earlier.tuned and not stale)):
        return best, earlier
    wild, cleared, last_tuned, last_reviewed = earlier[5:] if earlier else ([], [], 0, 0)
    if not earlier:
        best, last_tuned, last_reviewed = reviewed(best), size, size

    suspected = _suspected(best, data, wild) if model.recipe.outliers and not data.trusted else []
    doubt = not set(suspected) <= {*wild, *cleared} or not set(wild) <= set(suspected)
    # A few values can look noisy by chance, and that view would keep later ones from correcting it.
    unproven = best.noisy and data.noisy is None and size < 20 and size != last_reviewed
    if earlier and (doubt or unproven or not last_reviewed <= size < _REVIEW_GROWTH * last_reviewed):
        best, last_tuned, last_reviewed = reviewed(best), size, size
    elif earlier and (size >= _RETUNE_GROWTH * last_tuned or (stale and size < 8)):
        best, last_tuned = tuned(best), size
    if doubt:
        rival = reviewed(first_guess(without(suspected, best.model.view), best.noisy))
        if _evidence(rival, data, len(suspected)) < _evidence(best, data, len(wild)):
            best, wild = rival, suspected
        cleared = [value for value in suspected if value not in wild]
    return best, Tuning(*described(best), wild, cleared, last_tuned, last_reviewed)


def described(best: Candidate) -> tuple[str, list[float], bool, int, list[float]]:
    """The first five fields of a candidate's `Tuning`."""
    logs = best.logs.copy()
    logs[-2:] += np.log(best.model.scale)
    rho = best.rho / best.model.units
    return best.kernel, logs.tolist(), best.noisy, int(best.model.view), rho.tolist()


def _restored(model: LevelModel, tuning: Tuning) -> Candidate:
    logs = np.array(tuning.logs)
    logs[-2:] -= np.log(model.scale)
    noisy = tuning.noisy if model.data.noisy is None else model.data.noisy
    logs[-1] = logs[-1] if noisy else NO_NOISE
    return Candidate(model, tuning.kernel, logs, noisy, tuning.rho * model.units)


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
