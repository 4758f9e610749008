"""The tests of whether an output is noisy.

A fit takes any detail that it cannot resolve for noise. But noise makes even two evaluations at all but the
same point differ, and ripples do not.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtr

from mfopt._surrogates.data import spread
from mfopt._util.types import Array

TWIN = 4e-6  # An evaluation this far from another, on the unit box, is a new one that tests for noise.
_TRACE = 0.01  # Noise below this share of the values' spread is the trace that a rough simulator leaves.
# Noise is refuted if it would let the closest pairs agree so well with no more chance than this.
_CHANCE = 2e-3
_PAIRS, _LATEST = 6, 400
_TIES = 3  # Values that are rounded agree exactly by chance, so such pairs count only from so many on.


def is_plain_noise(noise: float, values: Array) -> bool:
    """Whether a level with these values is noisy, given the deviation that a fit found."""
    return bool(noise > _TRACE * spread(values))


def refutes_noise(x: Array, y: Array, deviation: float) -> bool:
    """Whether the closest pairs of points agree far better than noise of that deviation would let them."""
    x, y = x[-_LATEST:], y[-_LATEST:]
    distances = cdist(x, x, "chebyshev") + np.triu(np.full((len(x),) * 2, np.inf))
    changes, is_twin = list[float](), list[bool]()
    while len(changes) < min(_PAIRS, len(x) // 2):
        pair = list(np.unravel_index(distances.argmin(), distances.shape))
        changes.append(y[pair[0]] - y[pair[1]])
        is_twin.append(distances.min() < 2 * TWIN)
        distances[pair] = distances[:, pair] = np.inf
    counts = np.arange(1, len(changes) + 1)
    chances = chdtr(counts, np.cumsum(np.square(np.divide(changes, deviation))) / 2)
    is_telling = (counts >= _TIES) | (
        np.array(is_twin, dtype=bool) & (np.cumprod(np.not_equal(changes, 0)) > 0)
    )
    # Pairs that are no twins get several chances, so each must do better.
    return bool((is_telling & (chances < np.where(is_twin, _CHANCE, _CHANCE**2))).any())
