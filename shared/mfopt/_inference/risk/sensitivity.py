"""Sobol' indices of the uncertain inputs and tolerances, by the pick-and-freeze method on the model."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from mfopt._inference.risk.response import Response
from mfopt._inference.sensitivity import SobolIndices, indices, two_samples
from mfopt._util.types import Array


def sobol_indices(response: Response, design: Array, output: int) -> SobolIndices:
    """Each input's first-order and total index, and the output's deviation. A constant has no indices.

    With dependent inputs, those that are redrawn are drawn given the others (Kucherenko et al. 2012).
    Among the scores, that replaces one direction.
    """
    space = response.scenario_space
    first, second = (
        ndtri(half.clip(1e-10, 1 - 1e-10)) for half in two_samples(space.dim, space.dim, response.seed)
    )

    def outcomes(scores: Array) -> Array:
        return np.asarray(response.outcomes(output, design[None], space.at(scores))[0])

    def with_direction_from_second(direction: Array) -> Array:
        return outcomes(first + np.outer((second - first) @ direction, direction) / (direction @ direction))

    # An input's own score lies along its row of the mixing matrix. Along the inverse's, it alone changes.
    apart = np.linalg.inv(space.mixing + 1e-9 * np.eye(space.dim))

    def mixed(j: int) -> tuple[Array, Array]:
        own = with_direction_from_second(space.mixing[j])
        is_independent = np.allclose(space.mixing[j], apart[j], atol=1e-6)
        return own, own if is_independent else with_direction_from_second(apart[j])

    return indices(response.models[output], outcomes(first), outcomes(second), space.dim, mixed)
