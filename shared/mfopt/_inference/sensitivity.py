"""Sobol' indices by the pick-and-freeze method, with Saltelli's (2010) and Jansen's (1999) estimators."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from mfopt._inference.models import OutputModel
from mfopt._space.space import Space
from mfopt._util.types import Array

_OUTCOMES = 2**16  # About so many are predicted for each output, in all.
_NEGLIGIBLE = 1e-4  # A deviation below this share of an output's range is the model's own ripple.

SobolIndices = tuple[Array, Array, float]


def two_samples(dim: int, inputs: int, seed: int) -> list[Array]:
    """Independent ones on the unit box, as large as that many inputs allow."""
    power = int(np.clip(np.log2(_OUTCOMES / (inputs + 2)), 10, 13))
    return np.hsplit(qmc.Sobol(2 * dim, seed=seed).random_base2(power), 2)


def indices(
    model: OutputModel,
    at_first: Array,
    at_second: Array,
    count: int,
    mixed: Callable[[int], tuple[Array, Array]],
) -> SobolIndices:
    """Each input's first-order and total index, and the output's deviation. A constant has no indices.

    Args:
        mixed: The outcomes of the first sample with one input from the second, for each of its two indices.
    """
    mean, variance = np.mean([at_first, at_second]), np.var([at_first, at_second])
    if variance <= (_NEGLIGIBLE * max(np.ptp(level.y) for level in model.data)) ** 2 + (1e-12 * mean) ** 2:
        return np.empty(0), np.empty(0), float(np.sqrt(variance))
    for_alone, for_total = np.array([mixed(j) for j in range(count)]).swapaxes(0, 1) - at_first
    alone, total = np.mean((at_second - mean) * for_alone, axis=1), np.mean(for_total**2, axis=1) / 2
    return (alone / variance).clip(0.0, 1.0), (total / variance).clip(0.0, 1.0), float(np.sqrt(variance))


def variable_indices(space: Space, model: OutputModel, seed: int) -> SobolIndices:
    """Those of the design variables, each spread evenly over its range, whatever the rules allow."""
    first, second = two_samples(space.dim, len(space.variables), seed)
    plain = Space(space.variables, space.conditions, space.fixed)

    def outcomes(designs: Array) -> Array:
        return np.concatenate([model.fit.mean(part) for part in np.array_split(plain.snap(designs), 8)])

    def mixed(j: int) -> tuple[Array, Array]:
        designs = first.copy()
        designs[:, space.slices[j]] = second[:, space.slices[j]]
        return (found := outcomes(designs)), found

    return indices(model, outcomes(first), outcomes(second), len(space.variables), mixed)
