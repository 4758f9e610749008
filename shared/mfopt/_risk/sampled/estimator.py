"""From one output's samples to its risk: polynomial chaos where that fits, plain sampling elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._risk.inputs import UncertainInputs, with_corners
from mfopt._risk.measures import FailureProbability, RiskMeasure, smoothed
from mfopt._risk.sampled.basis import PolynomialBasis
from mfopt._risk.sampled.chaos import ChaosFitter, Expansion
from mfopt._risk.sampled.plain import PlainSampling
from mfopt._risk.sampled.points import coordinates, is_summed, sample_points
from mfopt._risk.scenarios import Component, ScenarioSpace
from mfopt._risk.tails import THICK, depth
from mfopt._util.types import Array

_LEAST_VIRTUAL, _MOST_VIRTUAL, _VIRTUAL_IN_TAIL = 2**13, 2**17, 64
_WIDENED = 2**15  # So many virtual scenarios serve a tail that is too thin for equally likely ones.
_THIN = 0.02  # Such a tail is decided by the outer points, however little they weigh.
_PARTS = 8  # Those scenarios fall into so many independent parts, which show their error.
# The relative misfit times this is the share of the way to a simulation that counts as error.
_ROUGHNESS = 4.0
_EXTRAPOLATION = 0.5  # This share of the way beyond the worst simulation counts as error.


@dataclass(frozen=True)
class Estimate:
    """A measure's value and standard error; `misfit` is set if it made the expansion be rejected.

    The error leaves out that of equally likely virtual scenarios, which is of the order of 1% of the
    output's deviation or less, and nearly the same for neighbouring designs.
    """

    value: float
    error: float
    misfit: float | None = None


class RiskEstimator:
    """Estimates measures from the responses at `points`. All that the responses do not affect is done once.

    Args:
        inputs: The uncertain inputs.
        n: The number of simulations.
        measures: Those that will be asked for. The thinnest tail sets how far out the points reach, and
            the virtual sample.
        seed: Fixes the points and the virtual sample.
        tail: A further tail to serve: that of a limit on a probability.
    """

    def __init__(
        self, inputs: UncertainInputs, n: int, measures: Sequence[RiskMeasure], seed: int, tail: float = 1.0
    ) -> None:
        thinnest = min([tail or 1.0, *(measure.tail for measure in measures if measure.tail > 0)])
        self.points = sample_points(inputs, n, seed, thinnest)
        self._exhaustive = is_summed(inputs, n) or (inputs.table is not None and len(inputs.table) <= n)
        if self._exhaustive:
            return
        size = 2 ** np.ceil(np.log2(_VIRTUAL_IN_TAIL / thinnest))
        any_depth = any(isinstance(measure, FailureProbability) for measure in measures)
        # A table is used whole if it can be, since a choice of rows is coarser than a Sobol' sequence.
        count = size if _LEAST_VIRTUAL < size <= _WIDENED * 2 else _LEAST_VIRTUAL
        scenarios = inputs.sample(int(count) if inputs.table is None else _MOST_VIRTUAL, seed)
        self._even = slice(len(scenarios))
        self._least_even = _VIRTUAL_IN_TAIL / len(scenarios) if inputs.table is None else 0.0
        if any(measure.tail == 0 for measure in measures):
            scenarios = with_corners(inputs, scenarios)
        self._cornered = slice(len(scenarios))
        self._parts: list[Array] = []
        if inputs.table is None and (any_depth or thinnest < self._least_even):
            parts = _widened(inputs, seed)
            self._parts = [probabilities for _, probabilities in parts]
            scenarios = np.vstack([scenarios, *(values for values, _ in parts)])
        versions = coordinates(inputs, np.vstack([self.points.values, scenarios]))
        self._chaos = ChaosFitter([PolynomialBasis(x[:n], x[n:], self._even.stop) for x in versions])
        self._plain = PlainSampling(self.points, seed)
        # The expansion must beat its neighbours' responses as a predictor by this factor. With one
        # input, stratified samples are so accurate that it must beat them by far.
        self._margin = min(0.2 * len(inputs.names), 0.6)
        self._bulk_matters = thinnest > _THIN

    def estimate(self, y: Array, requests: Sequence[tuple[RiskMeasure, bool]]) -> list[Estimate]:
        """One estimate for each pair of a measure and whether the output is maximised."""
        if self._exhaustive or np.ptp(y) <= 1e-13 * np.abs(y).max():
            return [
                Estimate(measure(y, maximize, self.points.weights), 0.0) for measure, maximize in requests
            ]
        expansion = self._chaos.fit(y)
        if expansion.misfit > self._margin * self._plain.misfit(y, weighted=self._bulk_matters):
            return [Estimate(*self._plain.estimate(y, *request), expansion.misfit) for request in requests]
        return [Estimate(*self._expanded(expansion, y, *request)) for request in requests]

    def _expanded(
        self, expansion: Expansion, y: Array, measure: RiskMeasure, maximize: bool
    ) -> tuple[float, float]:
        """The measure by virtual Monte Carlo on the expansion, and its standard error."""
        is_probability = isinstance(measure, FailureProbability)
        widened = bool(self._parts) and (is_probability or 0 < measure.tail < self._least_even)
        rows = slice(self._cornered.stop, None) if widened else self._even if measure.tail else self._cornered
        virtual, probabilities = expansion.values(y, rows), np.concatenate(self._parts) if widened else None
        value = measure(virtual, maximize, probabilities)
        if isinstance(measure, FailureProbability):
            # The doubt is about where the threshold lies among the outcomes.
            shift = self._expanded(expansion, y, measure.equivalent(np.clip(value, 1e-9, 0.99)), maximize)[1]
            ends = measure.along(virtual + np.array([[-shift], [shift]]), maximize, probabilities)
            return value, float(np.abs(ends - value).max())
        errors = [expansion.jackknife(rows, smoothed(measure).weights(virtual, maximize, probabilities))]
        if widened:
            pieces = np.split(virtual, np.cumsum([len(part) for part in self._parts])[:-1])
            values = [measure(piece, maximize, part) for piece, part in zip(pieces, self._parts, strict=True)]
            errors.append(float(np.std(values) / np.sqrt(_PARTS - 1)))
        if not measure.tail:
            value = measure(np.append(y, value), maximize)  # never milder than what was simulated
        if measure.tail < THICK and not (expansion.is_exact and measure.tail == 0):
            errors += _tail_errors(expansion, y, value, measure.tail, maximize)
        return value, float(np.linalg.norm(errors))


def _tail_errors(expansion: Expansion, y: Array, value: float, tail: float, maximize: bool) -> list[float]:
    """What the jackknife misses, as it trusts the expansion's form, which a kink or a steep end belies.

    The simulations nearest to the value show how well that form holds there. Between the sparse ones of a
    thin tail it is less sure, and nothing shows it beyond the worst.
    """
    nearest, sign = np.argsort(np.abs(y - value))[:3], -1.0 if maximize else 1.0
    errors = [
        expansion.error_at(nearest) / np.sqrt(1 + 2 * tail * len(y)),
        _EXTRAPOLATION * max(sign * value - (sign * y).max(), 0.0),
    ]
    if tail < _THIN and not expansion.is_exact:
        errors.append(
            abs(y[nearest[0]] - value) * min(_ROUGHNESS * np.sqrt(expansion.misfit), _EXTRAPOLATION)
        )
    return errors


def _widened(inputs: UncertainInputs, seed: int) -> list[tuple[Array, Array]]:
    """Independent weighted samples that reach any tail in any direction, and so serve every design."""
    space, origin = ScenarioSpace([inputs]), np.zeros(len(inputs.names))
    scales = np.sqrt(1 + np.array([0.0, depth(1e-3), depth(1e-7)]) ** 2 / len(origin))
    mixture = [Component(origin, scale, 1.0) for scale in scales]
    return [space.aimed(mixture, _WIDENED // _PARTS, seed + part, random=True)[:2] for part in range(_PARTS)]
