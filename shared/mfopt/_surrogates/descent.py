"""The prior on a model's hyperparameters, and the local search for the most probable ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mfopt._util.types import Array

NO_NOISE = -30.0  # This is the log deviation at which an exact level's noise is held.
_SHORTEST = 0.02  # A process with a length scale far below this is noise under another name.
_PATIENCE = 3.0  # A search is expected to gain at most this many times what its last three steps did.

Loss = Callable[[Array], tuple[float, Array]]  # It gives a value and its gradient.


class Prior(NamedTuple):
    """Independent normal priors on a vector of hyperparameters with `dim` length scales, and its bounds."""

    mean: Array
    precision: Array
    low: Array
    high: Array
    dim: int = 0

    def penalty(self, logs: Array) -> tuple[float, Array]:
        """The negative log density, up to a constant, and its gradient.

        Short length scales have an exponential tail, or a wiggly level would be taken for pure noise.
        The very shortest have a steep one, or noise would be taken for a wiggly level.
        """
        offset, lengths = logs - self.mean, slice(self.dim)
        bounded = offset.copy()
        bounded[lengths] = np.maximum(offset[lengths], -1.0)
        pull = self.precision * bounded
        penalty = pull @ (offset - 0.5 * bounded)
        excess = np.maximum(np.log(_SHORTEST) - logs[lengths], 0.0) * (self.precision[lengths] > 0)
        pull[lengths] -= 6 * excess
        return float(penalty + 3 * excess @ excess), pull

    def most_probable(
        self, loss: Loss, start: Array, size: int, steps: int, to_beat: float = np.inf, **options: float
    ) -> tuple[float, Array]:
        """`descend` on the negative log posterior, given the negative log likelihood."""

        def with_prior(logs: Array) -> tuple[float, Array]:
            (value, gradient), (penalty, pull) = loss(logs), self.penalty(logs)
            return value + penalty, gradient + pull

        return descend(with_prior, start, np.array([self.low, self.high]), size, steps, to_beat, **options)


def descend(
    loss: Loss, start: Array, bounds: Array, size: int, steps: int, to_beat: float = np.inf, **options: float
) -> tuple[float, Array]:
    """The least loss of `size` values near `start`, and where it is. `bounds` has a low and a high row.

    The search gives up once it gains too slowly to get below `to_beat`. `options` are L-BFGS-B's.
    """
    path: list[float] = []
    # The first step of L-BFGS-B is as long as the gradient, which grows with the data.
    unit = np.sqrt(size)

    def stretched_loss(stretched: Array) -> tuple[float, Array]:
        value, gradient = loss(stretched / unit)
        return value, gradient / unit

    def give_up_if_behind(intermediate_result: OptimizeResult) -> None:
        path.append(intermediate_result.fun)
        if len(path) > 3 and path[-1] - _PATIENCE * (path[-4] - path[-1]) > to_beat:
            raise StopIteration

    found = minimize(
        stretched_loss,
        np.clip(start, *bounds) * unit,
        jac=True,
        method="L-BFGS-B",
        callback=give_up_if_behind,
        bounds=list(zip(*bounds * unit, strict=True)),
        options={"maxiter": steps, "maxfun": 2 * steps, "maxls": 6, "ftol": 1e-4, "gtol": 0.01} | options,
    )
    return float(found.fun), found.x / unit
