"""Co-kriging whose prediction at a normally distributed input has closed-form moments.

With rho fixed, a constant trend and squared-exponential kernels, the top level's mean is `a @ phi(x)` and
its variance `prior - phi(x) @ W @ phi(x)`, where each feature `phi_i(x) = exp(-p (x - c_i)^2 / 2)` is a
kernel at a training point, or the constant (p = 0). For x ~ N(u, s^2), in each dimension,

    E[phi_i phi_j] = exp(-(p (u - c_i)^2 + q (u - c_j)^2 + s^2 p q (c_i - c_j)^2) / 2D) / sqrt(D)

with `D = 1 + s^2 (p + q)` (Ellison et al. 2021, section 2.3 and 3.2). The last term does not depend on u,
so a design costs one quadratic form, as an ordinary kriging variance does.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._surrogates.base import Surrogate
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.kernels import SQUARED_EXPONENTIAL
from mfopt._surrogates.kriging.autoregressive import AutoregressiveFit
from mfopt._surrogates.kriging.level import Configuration
from mfopt._surrogates.kriging.posterior import Posterior
from mfopt._util.pickles import part_of_recipe
from mfopt._util.types import Array

# The moments need the inverse covariance itself, which loses twice the digits that its factor does.
_NUGGET = 1e-7


class UnitRhoKriging(Surrogate):
    """Each level is the one below it plus a discrepancy (Ellison et al. 2021, Eq. 8 with rho = 1)."""

    def __reduce__(self) -> tuple[Any, ...]:
        return *part_of_recipe("ellison2021", "surrogate"), self.__getstate__()

    def _learn(
        self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False
    ) -> UnitRhoFit:
        configuration = Configuration(kernels=(SQUARED_EXPONENTIAL,), rho=1.0, outliers=False, nugget=_NUGGET)
        return UnitRhoFit(configuration, levels, warm_start, frozen=frozen)


class UnitRhoFit(AutoregressiveFit):
    """A fit that `InputMoments` is exact for."""

    def input_moments(self, deviations: Array) -> InputMoments:
        return InputMoments(self, deviations)


class _Features(NamedTuple):
    centres: Array
    precision: Array
    columns: slice


class InputMoments:
    """The top level's moments when each column of a design gets normal noise of the given deviation."""

    def __init__(self, fit: UnitRhoFit, deviations: Array) -> None:
        self._offset, self._scale, self._noise = fit.offsets[-1], fit.scales[-1], deviations**2
        self._groups, self._a, explained, self._prior = _as_features(fit.posterior)
        self._pairs = []
        for left, right in combinations_with_replacement(self._groups, 2):
            width = 1 + self._noise * (left.precision + right.precision)
            shared = _bells(
                left.centres, right.centres, self._noise * left.precision * right.precision / width
            )
            shared *= (1 if left is right else 2) / np.sqrt(width.prod())
            self._pairs.append((left, right, width, shared, shared * explained[left.columns, right.columns]))

    def __call__(self, designs: Array) -> tuple[Array, Array, Array]:
        """The expected prediction, the prediction's variance, and the model's expected variance.

        The last two add up to the variance of the outcome, the paper's v.
        """
        mean, square, explained = np.zeros((3, len(designs)))
        for centres, precision, columns in self._groups:
            width = 1 + self._noise * precision
            mean += _bells(designs, centres, precision / width) @ self._a[columns] / np.sqrt(width.prod())
        for left, right, width, shared, weighted in self._pairs:
            first = _bells(designs, left.centres, left.precision / width)
            second = first if left is right else _bells(designs, right.centres, right.precision / width)
            explained += np.einsum("ij,ij->i", first @ weighted, second)
            first, second = first * self._a[left.columns], second * self._a[right.columns]
            square += np.einsum("ij,ij->i", first @ shared, second)
        variances = self._scale**2 * np.maximum([square - mean**2, self._prior - explained], 0.0)
        return self._offset + self._scale * mean, variances[0], variances[1]


def _as_features(posterior: Posterior) -> tuple[list[_Features], Array, Array, float]:
    """The groups of features, then `a`, `W` and the prior variance.

    A prediction is linear in the features, so each is predicted as if it alone were 1. The weights on the
    parents' means are pinned to 0 by the fixed rho, and are left out.
    """
    x, mix = posterior._x, posterior.mixing[-1]
    groups, cross, constants, end = [], [], [], 0
    for j, (latent, start) in enumerate(zip(posterior.latents, posterior._starts, strict=True)):
        groups.append(_Features(x[start:], latent.lengths**-2.0, slice(end, end := end + len(x) - start)))
        cross.append(np.diag(mix[j] * latent.variance * posterior._loadings[:, j])[start:])
        constants.append(mix[j] * np.eye(len(latent.regression.mean))[-1])
    groups.append(_Features(x[:1], np.zeros(x.shape[1]), slice(end, end + 1)))
    regressors = np.outer(np.arange(end + 1) == end, np.concatenate(constants))
    found = posterior.conditioned.predict(np.vstack([*cross, np.zeros(len(x))]), regressors)
    return groups, found.mean, -found.covariance(found, np.zeros(1)), posterior.level_prior()[-1, -1]


def _bells(a: Array, b: Array, precision: Array) -> Array:
    root = np.sqrt(precision)
    # The cap keeps products away from subnormal numbers, which are very slow.
    return np.exp(-0.5 * np.minimum(cdist(a * root, b * root, "sqeuclidean"), 200.0))
