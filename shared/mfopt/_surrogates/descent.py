"""The local search for a model's best hyperparameters."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mfopt._util.types import Array

_PATIENCE = 3.0  # A search is expected to gain at most this many times what its last three steps did.


def descend(
    loss: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: Array,
    size: int,
    steps: int,
    to_beat: float = np.inf,
    **options: float,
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
