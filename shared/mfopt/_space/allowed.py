"""Finding the designs that a user's rule allows, when all it tells is yes or no."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mfopt._util.types import Array, Mask

Rule = Callable[[Array], Mask]

_POOL = 64  # So many allowed points are kept, to retreat to and to start from.
_DRAWS, _MOST_DRAWS = 256, 2**16
# A few points are the probes of a gradient, which need a sharp edge. Many are random candidates.
_FEW, _FINE_HALVINGS, _ROUGH_HALVINGS = 128, 22, 5


def allowed_pool(rule: Rule, examples: Array) -> Array:
    """Allowed points, spread over the allowed region. It is empty if none is found.

    A region too small for random draws to hit is explored outwards from the allowed ones of `examples`.
    """
    rng, dim = np.random.default_rng(0), examples.shape[1]
    known, pool, drawn = examples[rule(examples)], np.empty((0, dim)), 0
    while len(pool) < _POOL and drawn < (4 * _DRAWS if len(known) + len(pool) else _MOST_DRAWS):
        draws = rng.random((_DRAWS, dim))
        pool, drawn = np.vstack([pool, draws[rule(draws)]]), drawn + _DRAWS
    if len(pool) >= _POOL or not len(pool) + len(known):
        return pool
    pool = np.vstack([pool, known])
    for _ in range(4):
        origins = pool[rng.integers(len(pool), size=_POOL // 2)]
        edges = _last_allowed(rule, origins, rng.random(origins.shape), _ROUGH_HALVINGS)
        steps = origins + rng.uniform(0.5, 1.0, (len(origins), 1)) * (edges - origins)
        pool = np.vstack([pool, steps[rule(steps)]])
    return pool


def retreated(rule: Rule, x: Array, pool: Array) -> Array:
    """`x`, with each refused point moved towards the nearest one of `pool` until it is allowed."""
    refused = ~rule(x)
    if not refused.any():
        return x
    x, outside = x.copy(), x[refused]
    nearest = ((pool**2).sum(axis=1) - 2 * outside @ pool.T).argmin(axis=1)
    halvings = _FINE_HALVINGS if len(x) <= _FEW else _ROUGH_HALVINGS
    x[refused] = _last_allowed(rule, pool[nearest], outside, halvings)
    return x


def _last_allowed(rule: Rule, inside: Array, outside: Array, halvings: int) -> Array:
    for _ in range(halvings):
        middle = (inside + outside) / 2
        allowed = rule(middle)[:, None]
        inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
    return inside
