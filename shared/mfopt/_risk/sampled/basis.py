"""Products of polynomials that are orthonormal under each input's own distribution."""

from functools import reduce

import numpy as np

from mfopt._util.types import Array, Indices

_MAX_DEGREE = 12
_MOST_TERMS = 400
_MOST_ENTRIES = 4_000_000  # This bounds the number of terms times the number of points.


class PolynomialBasis:
    """The candidate terms of an expansion, lowest degree first, the constant at index 0.

    Args:
        points: Where the simulator runs, shape (n, k).
        scenarios: Where the expansion will be sampled, shape (m, k).
        n_virtual: How many of the first scenarios stand, equally weighted, for the distribution.

    Attributes:
        degrees: Each term's degree in each input, shape (terms, k).
        at_points: Shape (n, terms).
    """

    def __init__(self, points: Array, scenarios: Array, n_virtual: int) -> None:
        n, k = points.shape
        # A single input's points come in mirrored pairs, and an even response must leave one pair spare.
        highest = min(_MAX_DEGREE, 2 * ((n + 1) // 2) - 3) if k == 1 else _MAX_DEGREE
        families = []
        for j in range(k):
            # d + 1 distinct values determine no polynomial above degree d.
            degree = min(highest, len(np.unique(points[:, j])) - 1)
            families.append(_orthonormal(np.concatenate([scenarios[:, j], points[:, j]]), n_virtual, degree))
        count = max(min(4 * n, _MOST_TERMS, _MOST_ENTRIES // n), 2 * k + 1)
        self.degrees = _multi_indices([len(family) - 1 for family in families], count)
        factors = (family[:, -n:][self.degrees[:, j]] for j, family in enumerate(families))
        self.at_points: Array = reduce(np.multiply, factors).T
        self._families = [family[: self.degrees[:, j].max() + 1, :-n] for j, family in enumerate(families)]
        self._rows: dict[int, Array] = {0: np.ones(len(scenarios))}

    def at_scenarios(self, terms: Indices) -> Array:
        """Shape (len(terms), m). Rows are made on first use, since few of the terms are ever chosen."""
        for term in terms:
            if term not in self._rows:
                factors = [f[d] for f, d in zip(self._families, self.degrees[term], strict=True) if d]
                self._rows[term] = np.prod(factors, axis=0)
        return np.array([self._rows[term] for term in terms])


def _orthonormal(x: Array, m: int, degree: int) -> Array:
    """Polynomials at x, a row a degree, orthonormal over x[:m] (Stieltjes' procedure).

    Working on the sample rather than on moments serves every distribution, even one without moments.
    """
    x = x - x[:m].mean()
    x = x / (np.abs(x).max() or 1.0)
    rows = np.ones((degree + 1, len(x)))
    for d in range(1, degree + 1):
        row = x * rows[d - 1]
        for _ in range(2):  # the second pass removes what rounding left of the lower degrees
            row -= (rows[:d, :m] @ row[:m] / m) @ rows[:d]
        norm = np.sqrt(np.mean(row[:m] ** 2))
        if norm < 1e-9:
            return rows[:d]
        rows[d] = row / norm
    return rows


def _multi_indices(highest: list[int], limit: int) -> Indices:
    """The first `limit` terms by total degree; within a degree, those of fewer inputs come first."""
    layer = [(0,) * len(highest)]
    terms = list(layer)
    while layer and len(terms) < limit and sum(layer[0]) < _MAX_DEGREE:
        raised = {(*t[:j], t[j] + 1, *t[j + 1 :]) for t in layer for j in range(len(t)) if t[j] < highest[j]}
        layer = sorted(raised, key=lambda term: (-term.count(0), term))
        terms += layer
    return np.array(terms[:limit])
