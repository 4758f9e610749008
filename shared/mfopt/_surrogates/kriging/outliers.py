"""Which of a level's values look like outliers, such as an unstable solver gives."""

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._util.types import Array, Indices, Mask

_FEWEST_POINTS = 8
_LARGEST_SHARE = 0.2
_THRESHOLD = 5.0  # An outlier is this many robust deviations of the leave-one-out residuals away.
_NEIGHBOURHOOD = 0.02  # Neighbours differ by less than this in a typical coordinate of the unit box.


def suspects(alpha: Array, precision: Array, x: Array, y: Array) -> Indices:
    """Rows that the other rows contradict by far, worst first. The likelihood has the last word.

    A lone low value may be the optimum that the user is after, so it is suspect only once a run close
    by has failed to repeat it. `alpha` and `precision` are those of `Conditioned`.
    """
    if len(y) < _FEWEST_POINTS:
        return np.empty(0, dtype=int)
    alpha, precision = alpha.copy(), precision.copy()
    left = np.ones(len(y), dtype=bool)
    typical = np.subtract(*np.percentile(y, [75, 25]))
    removed: list[int] = []
    count = 0
    score = _scores(alpha, precision, left)
    while len(removed) < min(_LARGEST_SHARE * len(y), count + 8) and score.any():
        row = int(score.argmax())
        residual, worst = alpha[row] / precision[row, row], score[row]
        if abs(residual) < typical or not _is_spike(x[left], np.sign(residual) * y[left], left[:row].sum()):
            break
        if residual < 0 and not _has_neighbour(x, row):
            break
        # An outlier distorts its neighbours' residuals, so take it out before looking again.
        column = precision[:, row] / precision[row, row]
        alpha -= column * alpha[row]
        precision -= np.outer(column, precision[row])
        left[row] = False
        removed.append(row)
        score = _scores(alpha, precision, left)
        if score.any() and worst > _THRESHOLD * 1.4826 * np.median(score[left]):
            count = len(removed)
    return np.array(removed[:count], dtype=int)


def _scores(alpha: Array, precision: Array, left: Mask) -> Array:
    """Standardised leave-one-out residuals; all 0 once rounding has spoilt the precision matrix."""
    scores, diagonal = np.zeros(len(alpha)), precision.diagonal()[left]
    if (diagonal > 0).all():
        scores[left] = np.abs(alpha[left]) / np.sqrt(diagonal)
    return scores


def _is_spike(x: Array, y: Array, row: int) -> bool:
    """Whether a value stands above most around it, as one on a steep flank that the model misses does not."""
    nearest = np.argsort(cdist(x[[row]], x)[0], kind="stable")[: 2 * x.shape[1] + 3]
    others = nearest[nearest != row]
    return bool(np.mean(y[others] >= y[row]) <= 0.25)


def _has_neighbour(x: Array, row: int) -> bool:
    return bool((cdist(x[[row]], x)[0] < _NEIGHBOURHOOD * np.sqrt(x.shape[1])).sum() > 1)
