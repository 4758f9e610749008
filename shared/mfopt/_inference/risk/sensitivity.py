"""Sobol' indices of the uncertain inputs and tolerances, by the pick-and-freeze method on the model."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mfopt._inference.risk.response import Response
from mfopt._util.types import Array

_OUTCOMES = 2**16  # about as many are predicted for each output, in all
_NEGLIGIBLE = 1e-4  # of the range of an output's values; a smaller deviation is the model's own ripple


def sobol_indices(response: Response, design: Array, output: int) -> tuple[Array, Array, float]:
    """Each input's first-order and total index, and the output's deviation. A constant has no indices.

    The estimators are Saltelli's (2010) and Jansen's (1999). With dependent inputs, those that are redrawn
    are drawn given the others (Kucherenko et al. 2012). Among the scores, that replaces one direction.
    """
    space = response.scenario_space
    power = int(np.clip(np.log2(_OUTCOMES / (space.dim + 2)), 10, 13))
    cube = qmc.Sobol(2 * space.dim, seed=response.seed).random_base2(power)
    first, second = np.hsplit(ndtri(cube.clip(1e-10, 1 - 1e-10)), 2)

    def outcomes(scores: Array) -> Array:
        return np.asarray(response.outcomes(output, design[None], space.at(scores))[0])

    def with_direction_from_second(direction: Array) -> Array:
        return outcomes(first + np.outer((second - first) @ direction, direction) / (direction @ direction))

    at_first, at_second = outcomes(first), outcomes(second)
    mean, variance = np.mean([at_first, at_second]), np.var([at_first, at_second])
    data = response.models[output].data
    if variance <= (_NEGLIGIBLE * max(np.ptp(level.y) for level in data)) ** 2 + (1e-12 * mean) ** 2:
        return np.empty(0), np.empty(0), float(np.sqrt(variance))
    alone, total = np.zeros((2, space.dim))
    # An input's own score lies along its row of the mixing matrix. Along the inverse's, it alone changes.
    apart = np.linalg.inv(space.mixing + 1e-9 * np.eye(space.dim))
    for j in range(space.dim):
        mixed = with_direction_from_second(space.mixing[j])
        alone[j] = np.mean((at_second - mean) * (mixed - at_first)) / variance
        if not np.allclose(space.mixing[j], apart[j], atol=1e-6):
            mixed = with_direction_from_second(apart[j])
        total[j] = np.mean((mixed - at_first) ** 2) / (2 * variance)
    return alone.clip(0.0, 1.0), total.clip(0.0, 1.0), float(np.sqrt(variance))
