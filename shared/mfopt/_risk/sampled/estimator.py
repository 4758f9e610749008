"""From one output's samples to its risk: polynomial chaos where that fits, plain sampling elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._risk.inputs import UncertainInputs, with_corners
from mfopt._risk.measures import RiskMeasure
from mfopt._risk.sampled.basis import PolynomialBasis
from mfopt._risk.sampled.chaos import ChaosFitter
from mfopt._risk.sampled.plain import PlainSampling
from mfopt._risk.sampled.points import coordinates, sample_points
from mfopt._util.types import Array

_LEAST_VIRTUAL, _MOST_VIRTUAL, _VIRTUAL_IN_TAIL = 2**13, 2**17, 64


@dataclass(frozen=True)
class Estimate:
    """A measure's value and standard error; `misfit` is set if it made the expansion be rejected.

    The error is that of having few simulations. It leaves out the virtual sample's own, which is
    of the order of 1% of the output's deviation or less, and nearly the same for neighbouring designs.
    """

    value: float
    error: float
    misfit: float | None = None


class RiskEstimator:
    """Estimates measures from the responses at `points`. All that the responses do not affect is done once.

    Args:
        inputs: The uncertain inputs.
        n: The number of simulations.
        measures: Those that will be asked for; the thinnest tail sets the size of the virtual sample.
        seed: Fixes the points and the virtual sample.
    """

    def __init__(self, inputs: UncertainInputs, n: int, measures: Sequence[RiskMeasure], seed: int) -> None:
        self.points = sample_points(inputs, n, seed)
        self._exhaustive = inputs.table is not None and len(inputs.table) <= n
        if self._exhaustive:
            return
        thinnest = min((measure.tail for measure in measures if measure.tail > 0), default=1.0)
        size = np.clip(2 ** np.ceil(np.log2(_VIRTUAL_IN_TAIL / thinnest)), _LEAST_VIRTUAL, _MOST_VIRTUAL)
        # A table is used whole if it can be, since a choice of rows is coarser than a Sobol' sequence.
        scenarios = inputs.sample(int(size) if inputs.table is None else _MOST_VIRTUAL, seed)
        self._n_virtual = len(scenarios)
        if any(measure.tail == 0 for measure in measures):
            scenarios = with_corners(inputs, scenarios)
        self._n_scenarios = len(scenarios)
        versions = coordinates(inputs, np.vstack([self.points.values, scenarios]))
        self._chaos = ChaosFitter([PolynomialBasis(x[:n], x[n:], self._n_virtual) for x in versions])
        self._plain = PlainSampling(self.points, int(size), seed)
        # The expansion must beat its neighbours' responses as a predictor by this factor. With one
        # input, stratified samples are so accurate that it must beat them by far.
        self._margin = min(0.2 * len(inputs.names), 0.6)

    def estimate(self, y: Array, requests: Sequence[tuple[RiskMeasure, bool]]) -> list[Estimate]:
        """One estimate for each pair of a measure and whether the output is maximised."""
        if self._exhaustive or np.ptp(y) <= 1e-13 * np.abs(y).max():
            return [Estimate(measure(y, maximize), 0.0) for measure, maximize in requests]
        expansion = self._chaos.fit(y)
        if expansion.misfit > self._margin * self._plain.misfit(y):
            return [Estimate(*self._plain.estimate(y, *request), expansion.misfit) for request in requests]
        estimates = []
        for measure, maximize in requests:
            if measure.tail > 0:
                value, error = expansion.estimate(y, measure, maximize, self._n_virtual)
            else:
                value, error = expansion.estimate(y, measure, maximize, self._n_scenarios)
                value = measure(np.append(y, value), maximize)  # never milder than what was simulated
            estimates.append(Estimate(value, error))
        return estimates
