"""Sparse polynomial chaos by least-angle regression (Korondi et al. 2020, section 3.1).

As in Blatman and Sudret (2011), least-angle regression only ranks the terms: each leading set of
them is refitted by least squares, and the corrected leave-one-out error picks one.
"""

import threading
import warnings
from dataclasses import dataclass

import numpy as np

from mfopt._risk.sampled.basis import PolynomialBasis
from mfopt._util.types import Array, Indices

# A misfit, as a share of the variance, that is rounding alone.
_EXACT = 1e-20
_FILTERS = threading.Lock()  # Threads that swap the warning filters at once restore the wrong ones.
_MAX_TERMS = 60
# Each degree must correlate this much better with the residual to be ranked first. Without it,
# some high-degree term among the many always fits a few points by chance.
_DECAY = 0.6


@dataclass(frozen=True)
class Expansion:
    """A fitted polynomial.

    Attributes:
        basis: The candidate terms.
        terms: The chosen ones.
        solver: Shape (terms, n): turns the responses into the coefficients.
        residuals: The leave-one-out residual at each point.
        misfit: The corrected leave-one-out error, as a share of the responses' variance.
    """

    basis: PolynomialBasis
    terms: Indices
    solver: Array
    residuals: Array
    misfit: float

    @property
    def is_exact(self) -> bool:
        return self.misfit < _EXACT

    def values(self, y: Array, scenarios: slice) -> Array:
        """The polynomial at some of the basis's scenarios."""
        return np.asarray((self.solver @ y) @ self.basis.at_scenarios(self.terms)[:, scenarios])

    def jackknife(self, scenarios: slice, weights: Array) -> float:
        """The error of a weighted sum of those values: how far it moves when each point is left out."""
        influence = (self.basis.at_scenarios(self.terms)[:, scenarios] @ weights) @ self.solver
        return 0.0 if self.is_exact else float(np.linalg.norm(influence * self.residuals))

    def error_at(self, points: Indices) -> float:
        """A generous deviation for the leave-one-out residuals there, which are few."""
        return 0.0 if self.is_exact else float(1.5 * np.abs(self.residuals[points]).mean())


class ChaosFitter:
    """Fits expansions to responses at fixed points, in whichever of the bases cross-validates best."""

    def __init__(self, bases: list[PolynomialBasis]) -> None:
        self._by_degree = [_NestedFits(basis, np.arange(len(basis.degrees))) for basis in bases]
        self._rankers = [_Ranker(basis) for basis in bases]

    def fit(self, y: Array) -> Expansion:
        """The best expansion of the responses, which must not all be equal."""
        fits = [nested.best(y) for nested in self._by_degree]
        best, ranker = min(zip(fits, self._rankers, strict=True), key=lambda pair: pair[0].misfit)
        # One input needs no ranking. Its points mirror each other, too, so an expansion thinned
        # to its odd or even terms would pass cross-validation on the strength of each point's mirror image.
        if best.misfit < _EXACT or best.basis.degrees.shape[1] == 1:
            return best
        sparse = _NestedFits(best.basis, ranker.rank(y)).best(y)
        return sparse if sparse.misfit < best.misfit else best


class _NestedFits:
    """Least squares on the first 1, 2, 3... of the given terms, all from one QR factorisation."""

    def __init__(self, basis: PolynomialBasis, terms: Indices) -> None:
        n = len(basis.at_points)
        while True:
            chosen = terms[: _most_terms(n)]
            self._q, r = np.linalg.qr(basis.at_points[:, chosen])
            dependent = np.abs(r.diagonal()) <= 1e-8 * np.linalg.norm(r, axis=0)
            if not dependent.any():
                break
            terms = np.delete(terms, dependent.argmax())
        self._basis, self._terms, self._r_inverse = basis, chosen, np.linalg.inv(r)
        self._slack = 1 - np.cumsum(self._q**2, axis=1)
        # The factor of Chapelle, Vapnik and Bengio (2002) charges for terms that the points determine poorly.
        trace = np.cumsum(np.sum(self._r_inverse**2, axis=0))
        self._correction = n / (n - np.arange(1, len(chosen) + 1)) * (1 + trace)

    def best(self, y: Array) -> Expansion:
        centred = y - y.mean()
        fitted = np.cumsum(self._q * (centred @ self._q), axis=1)
        residuals = (centred[:, None] - fitted) / np.maximum(self._slack, 1e-12)
        misfits = np.sum(residuals**2, axis=0) / (centred @ centred) * self._correction
        size = int(np.maximum(misfits, _EXACT / 2).argmin()) + 1
        solver = self._r_inverse[:size, :size] @ self._q[:, :size].T
        return Expansion(self._basis, self._terms[:size], solver, residuals[:, size - 1], misfits[size - 1])


class _Ranker:
    """Orders the terms of a basis as least-angle regression takes them up."""

    def __init__(self, basis: PolynomialBasis) -> None:
        self.basis = basis
        centred = basis.at_points - basis.at_points.mean(axis=0)
        norms = np.linalg.norm(centred, axis=0)
        self._varying = np.flatnonzero(norms > 1e-8)
        scale = _DECAY ** basis.degrees[self._varying].sum(axis=1) / norms[self._varying]
        self._columns = centred[:, self._varying] * scale

    def rank(self, y: Array) -> Indices:
        from sklearn import config_context
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import lars_path

        # The path ends at an absolute tolerance, which this scale puts near rounding.
        target = 1e6 * (y - y.mean()) / y.std()
        with _FILTERS, warnings.catch_warnings(), config_context(skip_parameter_validation=True):
            # Terms that coincide at the points are dropped with a warning; that is as it should be.
            warnings.simplefilter("ignore", ConvergenceWarning)
            _, active, _ = lars_path(
                self._columns, target, max_iter=_most_terms(len(y)) - 1, return_path=False
            )
        return np.concatenate([[0], self._varying[active]])


def _most_terms(n: int) -> int:
    """Leave enough spare points for cross-validation to mean something."""
    return min(n - max(1, n // 5), _MAX_TERMS)
