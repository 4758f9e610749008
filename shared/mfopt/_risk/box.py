"""The uncertain inputs as columns of the model's unit box."""

import numpy as np

from mfopt._risk.distributions import quantiles
from mfopt._risk.inputs import UncertainInputs
from mfopt._util.types import Array

_ONE_DEVIATION = 0.1587  # the probability beyond it, for a normal input
_LONGEST_SIDE = 8.0  # deviations; an exponential tail just fits
_MARGIN = 0.25  # of the box, beyond which the scale turns logarithmic


class InputBox:
    """The box holds the inputs' bulk and the tail that is asked about, but does not follow a heavy tail.

    Inputs beyond it are still simulated and modelled, on a logarithmic scale that keeps them near.
    """

    def __init__(self, inputs: UncertainInputs, tail: float) -> None:
        ends = inputs.bounds.copy()
        for own, distribution in zip(ends, (inputs.distributions or {}).values(), strict=False):
            shares = np.array([_ONE_DEVIATION, tail / 4, tail / 20])
            median, sides = quantiles(distribution, 0.5), np.array([-1.0, 1.0])
            deviation, needed, wanted = np.abs(quantiles(distribution, [shares, 1 - shares]) - median).T
            longest = np.where(deviation > 0, np.maximum(_LONGEST_SIDE * deviation, needed), np.inf)
            own[:] = median + sides * np.minimum(np.maximum(np.abs(own - median), wanted), longest)
        width = ends[:, 1] - ends[:, 0]
        self._low, self._width = ends[:, 0], np.where(width > 0, width, 1.0)

    def encode(self, inputs: Array) -> Array:
        columns = (inputs - self._low) / self._width
        inside = columns.clip(-_MARGIN, 1 + _MARGIN)
        return np.asarray(inside + np.sign(columns - inside) * np.log1p(np.abs(columns - inside)))

    def decode(self, columns: Array) -> Array:
        inside = columns.clip(-_MARGIN, 1 + _MARGIN)
        beyond = np.sign(columns - inside) * np.expm1(np.abs(columns - inside))
        return np.asarray(self._low + self._width * (inside + beyond))
