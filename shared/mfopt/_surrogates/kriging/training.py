"""One level's training as its data grow: when to tune, when to select anew, and which values to set aside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mfopt._surrogates.data import LevelData
from mfopt._surrogates.descent import NO_NOISE
from mfopt._surrogates.kriging.hyperparameters import DEVIATIONS, NOISE
from mfopt._surrogates.kriging.level import MOST_TO_CONDITION, MOST_TO_TUNE, Coupling, LevelModel
from mfopt._surrogates.kriging.outliers import suspects
from mfopt._surrogates.kriging.selection import Candidate, first_guess, selected, tuned

_RETUNE_GROWTH = 1.08
_SELECTION_GROWTH = 1.2
_NEGLIGIBLE = 3e-3  # This is a leave-one-out error, as a share of the level's spread.
_ROUNDING = 1e-12  # Values that differ by less than this share of their size count as equal.
_OUTLIER_PENALTY = 8.0  # These are the log odds against each outlier.


class Tuning(NamedTuple):
    """What training found for a level. As a list, it is the warm start that is stored with the history.

    Attributes:
        kernel: The correlation function.
        logs: The vector of hyperparameters, with the two deviations in the output's own units.
        noisy: Whether the last of them counts.
        coupling: How the level relates to those below it; a `Coupling`.
        rho: The weight of each lower level, in the outputs' own units.
        outliers: The values set aside. Unlike row numbers, they hold when runs finish out of order.
        inliers: Values that looked like outliers, but were not.
        tuned: The level's size when the hyperparameters were last tuned.
        selected: Its size when the other kernels and the case for noise were last tried.
    """

    kernel: str
    logs: list[float]
    noisy: bool
    coupling: int
    rho: list[float]
    outliers: list[float]
    inliers: list[float]
    tuned: int
    selected: int


def train(
    build: Callable[[LevelData, Coupling], LevelModel],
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

    def without(outliers: list[float], coupling: Coupling) -> LevelModel:
        return build(
            (data[~np.isin(data.y, outliers)] if outliers else data).thinned(MOST_TO_CONDITION), coupling
        )

    model = without(earlier.outliers, Coupling(earlier.coupling)) if earlier else without([], Coupling.SCALED)
    best = _restored(model, earlier) if earlier else first_guess(model, bool(data.noisy))
    if earlier and (frozen or (size == earlier.tuned and not stale)):
        return best, earlier
    if earlier:
        outliers, inliers = earlier.outliers, earlier.inliers
        last_tuned, last_selected = earlier.tuned, earlier.selected
    else:
        outliers, inliers = [], []
        best, last_tuned, last_selected = selected(best), size, size

    suspected = _suspected(best, data, outliers) if model.configuration.outliers and not data.trusted else []
    doubt = not set(suspected) <= {*outliers, *inliers} or not set(outliers) <= set(suspected)
    # A few values can look noisy by chance, and that coupling would keep later ones from correcting it.
    unproven = best.noisy and data.noisy is None and size < 20 and size != last_selected
    outgrown = not last_selected <= size < _SELECTION_GROWTH * last_selected
    due = outgrown or size >= _RETUNE_GROWTH * last_tuned or (stale and size < 8)
    if due and last_selected <= size < 2 * last_selected and _is_all_but_exact(best):
        outgrown = due = False
    if earlier and (doubt or unproven or outgrown):
        best, last_tuned, last_selected = selected(best), size, size
    elif earlier and due:
        best, last_tuned = tuned(best), size
    if doubt:
        rival = selected(first_guess(without(suspected, best.model.coupling), best.noisy))
        if _evidence(rival, data, len(suspected)) < _evidence(best, data, len(outliers)):
            best, outliers = rival, suspected
        inliers = [value for value in suspected if value not in outliers]
    return best, Tuning(
        **described(best), outliers=outliers, inliers=inliers, tuned=last_tuned, selected=last_selected
    )


def described(best: Candidate) -> dict[str, Any]:
    """The fields of a `Tuning` that a candidate decides."""
    logs = best.logs.copy()
    logs[DEVIATIONS] += np.log(best.model.scale)
    return {
        "kernel": best.kernel,
        "logs": logs.tolist(),
        "noisy": best.noisy,
        "coupling": int(best.model.coupling),
        "rho": (best.rho / best.model.units).tolist(),
    }


def _restored(model: LevelModel, tuning: Tuning) -> Candidate:
    logs = np.array(tuning.logs)
    logs[DEVIATIONS] -= np.log(model.scale)
    noisy = tuning.noisy if model.data.noisy is None else model.data.noisy
    logs[NOISE] = logs[NOISE] if noisy else NO_NOISE
    return Candidate(model, tuning.kernel, logs, noisy, tuning.rho * model.units)


def _is_all_but_exact(best: Candidate) -> bool:
    """Whether each value follows from the others so closely that a better model would gain nothing."""
    solution = best.model.likelihood(best.rho).solve(best.kernel, best.logs)
    return bool((np.abs(solution.alpha) < _NEGLIGIBLE * solution.precision.diagonal()).all())


def _suspected(best: Candidate, data: LevelData, outliers: list[float]) -> list[float]:
    examined = data.thinned(MOST_TO_TUNE)
    solution = best.model.likelihood(best.rho, examined).solve(best.kernel, best.logs)
    rows = suspects(solution.alpha, solution.precision, examined.x, examined.y / best.model.scale)
    if best.model.index:
        # A value that is mostly foreseen is real, although it dwarfs those that gather at an optimum.
        residuals = solution.alpha[rows] / solution.precision.diagonal()[rows]
        rows = rows[np.abs(residuals) > 0.5 * np.abs(solution.y[rows])]
    found = examined.y[rows]
    # Many equal values are a plateau, such as a penalty, that the search must learn to avoid.
    lone = [float(value) for value in found if (data.y == value).sum() <= 0.2 * len(data)]
    suspected = sorted({*lone, *(value for value in outliers if value not in examined.y)})
    # Values that are all but equal fit any model perfectly, so their evidence would condemn all others.
    others = data.y[~np.isin(data.y, suspected)]
    return suspected if np.ptp(others) > _ROUNDING * np.abs(others).max() else []


def _evidence(candidate: Candidate, data: LevelData, n_outliers: int) -> float:
    """The loss of all the data in their own units."""
    kept = len(data) - n_outliers
    tuned_on = min(len(candidate.model.data), MOST_TO_TUNE)
    per_point = candidate.loss / tuned_on + np.log(candidate.model.scale * np.sqrt(2 * np.pi))
    return kept * per_point + outlier_loss(data, n_outliers)


def outlier_loss(data: LevelData, count: int) -> float:
    """Outliers are rare, and uniform over the level's range."""
    return count * (float(np.log(np.ptp(data.y))) + _OUTLIER_PENALTY) if count else 0.0
