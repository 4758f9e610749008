"""The uncertain inputs as columns of the model's unit box."""

from typing import Any

import numpy as np

from mfopt._risk.distributions import quantiles
from mfopt._risk.inputs import UncertainInputs
from mfopt._util.types import Array

_ONE_DEVIATION = 0.1587  # A normal input lies more than one deviation above its median with this chance.
_HEAVY = 8.0  # A tail is heavy if its bound is more deviations from the median; an exponential one just fits.
_LEFT_OUT = 0.005  # At most this much of a heavy tail's probability lies beyond the box.


class InputBox:
    """The box holds the inputs' bulk and the tail that is asked about. Inputs may lie beyond it.

    A heavy tail would squeeze the bulk into a sliver, so such an input is on the scale of an inverse
    hyperbolic sine: linear near its median or its light end, and logarithmic far from there.
    """

    def __init__(self, inputs: UncertainInputs, tail: float) -> None:
        ends = inputs.bounds.copy()
        self._centres, self._scales = np.zeros(len(ends)), np.zeros(len(ends))
        for k, distribution in enumerate((inputs.distributions or {}).values()):
            self._centres[k], self._scales[k], ends[k] = _span(distribution, ends[k], tail)
        self._heavy = np.flatnonzero(self._scales)
        self._low, high = self._compressed(ends.T)
        self._width = np.where(high > self._low, high - self._low, 1.0)

    def encode(self, inputs: Array) -> Array:
        return np.asarray((self._compressed(inputs) - self._low) / self._width)

    def decode(self, columns: Array) -> Array:
        inputs, heavy = self._low + self._width * columns, self._heavy
        inputs[..., heavy] = self._centres[heavy] + self._scales[heavy] * np.sinh(inputs[..., heavy])
        return np.asarray(inputs)

    def _compressed(self, inputs: Array) -> Array:
        inputs, heavy = np.array(inputs, dtype=float), self._heavy
        inputs[..., heavy] = np.arcsinh((inputs[..., heavy] - self._centres[heavy]) / self._scales[heavy])
        return inputs


def _span(distribution: Any, bounds: Array, tail: float) -> tuple[float, float, Array]:
    """Where a heavy tail's scale is linear, and how far from there (else 0); and the box's ends."""
    median, sides = float(quantiles(distribution, 0.5)), np.array([-1.0, 1.0])
    shares = np.array([_ONE_DEVIATION, min(tail / 4, _ONE_DEVIATION), min(tail / 20, _LEFT_OUT)])
    deviation, needed, wanted = np.abs(quantiles(distribution, [shares, 1 - shares]) - median).T
    reach = np.abs(bounds - median)
    if not deviation.all() or (reach <= _HEAVY * deviation).all():
        return median, 0.0, median + sides * np.maximum(reach, wanted)
    ends, light = median + sides * wanted, np.flatnonzero(wanted < 2 * deviation)
    centre, unit = (
        (ends[light[0]], (wanted - deviation)[light[0]]) if len(light) else (median, deviation.min())
    )
    # The farther out the deciding tail lies, the more of the way stays linear, as loads mostly act so.
    return centre, float(max(unit, 0.01 * deviation.min()) * (needed / deviation).max() ** 0.85), ends
