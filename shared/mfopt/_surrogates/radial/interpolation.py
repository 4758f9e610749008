"""Interpolation by the kernel `r ** tau`, for `tau` uniform on [1, 3] (Wackers et al. 2025, Eq. 25-3)."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._util.types import Array

# The four-point Gauss-Lobatto rule. It has both ends, which bound the ensemble, and not 2, which is singular.
EXPONENTS = 2 + np.array([-1, -(5**-0.5), 5**-0.5, 1])
WEIGHTS = np.array([1, 5, 5, 1]) / 12

_NUGGET = 1e-12  # It keeps tight clusters solvable.
_FLATTEST = 1e-3  # Points that extend less in a direction, relative to the widest, fix no slope along it.


class PowerInterpolator:
    """The paper adds only the data's mean to the kernels, which leaves the system singular at some exponents
    above 2. A fitted constant, and above 2 a plane, make it solvable at all of them (Micchelli 1986)."""

    def __init__(self, x: Array) -> None:
        self._centre = x.mean(axis=0)
        _, extents, axes = np.linalg.svd(x - self._centre, full_matrices=False)
        self._axes = axes[extents > max(_FLATTEST * extents[0], 1e-12)].T
        self._polynomial = self.polynomial(x)
        self._distances = cdist(x, x)

    def polynomial(self, x: Array) -> Array:
        return np.hstack([np.ones((len(x), 1)), (x - self._centre) @ self._axes])

    def solve(self, exponent: float, values: Array) -> tuple[Array, Array]:
        """The weights of the kernels, and those of the columns of `polynomial`."""
        system, count = self._system(exponent), len(values)
        solution = np.zeros(count + self._polynomial.shape[1])
        solution[: len(system)] = np.linalg.solve(system, np.append(values, np.zeros(len(system) - count)))
        return solution[:count], solution[count:]

    def _system(self, exponent: float) -> Array:
        count = len(self._distances)
        polynomial = self._polynomial if exponent > 2 else self._polynomial[:, :1]
        system = np.zeros((count + polynomial.shape[1],) * 2)
        system[:count, :count] = self._distances**exponent
        system[:count, count:], system[count:, :count] = polynomial, polynomial.T
        # Below 2 the kernel is conditionally negative definite, and above it positive.
        system[np.diag_indices(count)] = _NUGGET * np.sign(exponent - 2)
        return system


class Ensemble:
    """The interpolants of values at distinct points, one for each of `EXPONENTS`."""

    def __init__(self, interpolator: PowerInterpolator, values: Array) -> None:
        self._polynomial = interpolator.polynomial
        kernels, trends = zip(*(interpolator.solve(tau, values) for tau in EXPONENTS), strict=True)
        self._kernels, self._trends = np.array(kernels), np.array(trends)

    def __call__(self, x: Array, distances: Array) -> tuple[Array, Array]:
        """The mean over the exponent, and the width of the band that holds 95% of the members."""
        # The exponents lie symmetrically about 2, so one fractional power serves both inner ones.
        squares, root = distances * distances, np.maximum(distances, 1e-100) ** (EXPONENTS[2] - 2)
        members = self._trends @ self._polynomial(x).T
        for k, power in enumerate((distances, squares / root, squares * root, squares * distances)):
            members[k] += power @ self._kernels[k]
        return WEIGHTS @ members, 0.95 * (members.max(axis=0) - members.min(axis=0))
