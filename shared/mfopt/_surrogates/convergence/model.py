"""The surrogate of a `FidelityRange`: its data, its training and its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.conditioning import Prediction
from mfopt._surrogates.convergence.process import Process, Scalars, prior_of
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.gaussian import GaussianFit, LevelsPosterior, removed_by_a_run
from mfopt._surrogates.kernels import MATERN52, correlation
from mfopt._surrogates.kriging.calibration import CAUTIOUS_POWER, outward_factor, outwards, radii_away
from mfopt._surrogates.protocols import Moments
from mfopt._util.types import Array, Indices, Mask

_MOST_TO_TUNE, _MOST_TO_CONDITION = 120, 600  # These count the values of each of the two levels.
# As the data grow by these factors, the hyperparameters are tuned again, and the model is selected again.
_TUNING_GROWTH, _SELECTION_GROWTH = 1.1, 1.5
_STEPS = 25
_NOISE_PENALTY = 3.0  # Noise that nobody declared must gain this much log evidence.
_DEVIATIONS = [Scalars._fields.index(name) - len(Scalars._fields) for name in Scalars._fields[4:]]


@dataclass(frozen=True, kw_only=True)
class RangeData(LevelData):
    """The top level's observations, or those of all fidelities below it.

    Attributes:
        depths: Of each value's fidelity: 0 at the top, 1 at the cheapest.
        usual: The depth that stands for the level as a whole.
        span: The log of the ratio of the range's ends.
    """

    depths: Array
    usual: float
    span: float
    shares_scale: ClassVar[bool] = True

    def __getitem__(self, rows: Indices | Mask) -> RangeData:
        return replace(
            self, x=self.x[rows], y=self.y[rows], variance=self.variance[rows], depths=self.depths[rows]
        )

    def appended(self, x: Array, y: Array) -> LevelData:
        longer = replace(self, depths=np.append(self.depths, np.full(len(y), self.usual)))
        return LevelData.appended(longer, x, y)


class ConvergenceKriging(Surrogate):
    """It learns from `RangeData` only, so users reach it through `FidelityRange`."""

    _gives_evidence = True

    def _learn(self, levels: Sequence[Any], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        return ConvergenceFit(levels, warm_start, frozen=frozen)


class _Tuning(NamedTuple):
    """What training found. As a list, it is the warm start that is stored with the history.

    Attributes:
        kernel: Training gives Matern 5/2, as a smoother one is too sure of itself near an optimum.
        logs: The vector of hyperparameters, with the deviations in the output's own units.
        tuned: Each level's size when they were last tuned.
        selected: The number of values when the case for noise was last decided.
    """

    kernel: str
    noisy: bool
    logs: list[float]
    tuned: list[int]
    selected: int


class _RangePosterior(LevelsPosterior):
    """The posterior of `Process`. Each level stands at its `usual` depth."""

    def __init__(
        self, process: Process, usual: Array, x: Array, depths: Array, y: Array, variance: Array
    ) -> None:
        self.process, self.usual, self._x, self._depths, self._variance = process, usual, x, depths, variance
        self.conditioned = process.conditioned(process.covariance(x, depths, x, depths), depths, y, variance)

    def prior(self, a: Array, b: Array) -> Array:
        return self.process.covariance(a, self.usual[-1:], b, self.usual[-1:])

    def level_prior(self) -> Array:
        return self.process.at_one_point(self.usual, self.usual)

    def mean(self, x: Array) -> Array:
        return self.conditioned.mean(*self._terms(x, self.usual[-1:]))

    def predictions(self, x: Array, levels: Sequence[int]) -> list[Prediction]:
        return [self.conditioned.predict(*self._terms(x, self.usual[[level]])) for level in levels]

    def depth_covariance(self, point: Array, depths: Array) -> Array:
        found = self.conditioned.predict(*self._terms(np.tile(point, (len(depths), 1)), depths))
        return found.covariance(found, self.process.at_one_point(depths, depths))

    def widening(self, x: Array, level: int) -> Array:
        """The factor by which the deviations at `x` fall short."""
        return self._shortfall * radii_away(self._x[self._depths <= self.usual[level]], x) ** CAUTIOUS_POWER

    @cached_property
    def _shortfall(self) -> float:
        order = outwards(self._x)
        x, depths = self._x[order], self._depths[order]
        covariance = self.process.covariance(x, depths, x, depths)
        in_order = self.process.conditioned(
            covariance, depths, self.conditioned.y[order], self._variance[order]
        )
        return outward_factor(x, in_order.sequential_errors(), np.random.default_rng(0))

    def _terms(self, x: Array, depths: Array) -> tuple[Array, Array]:
        """The covariances with the observations, and the regressors."""
        return self.process.covariance(x, depths, self._x, self._depths), np.ones((len(x), 1))


class ConvergenceFit(GaussianFit):
    """All fidelities share one offset and one scale."""

    posterior: _RangePosterior

    def __init__(self, levels: Sequence[RangeData], warm_start: Any, *, frozen: bool) -> None:
        values = np.concatenate([level.y for level in levels])
        self._offset = float(np.median(values))
        self._scale = spread(values) or abs(self._offset) or 1.0
        self.offsets, self.scales = [self._offset] * len(levels), [self._scale] * len(levels)
        tuning = _Tuning(*warm_start) if warm_start else None
        if tuning is None or not frozen:
            tuning = self._trained(levels, tuning)
        self.warm_start = list(tuning)
        self._process = process = Process(tuning.kernel, self._rescaled(tuning.logs, 1 / self._scale))
        x, depths, y, variance = self._stacked(levels, _MOST_TO_CONDITION)
        usual = np.array([level.usual for level in levels])
        self.posterior = _RangePosterior(process, usual, x, depths, y, variance)
        self._reported_variance = float(np.median(variance))
        self.noise = np.full(len(levels), tuning.noisy * self._scale * np.sqrt(process.variances.noise))
        per_value = self.posterior.conditioned.loss / len(y) + np.log(self._scale * np.sqrt(2 * np.pi))
        self._log_evidence = -len(values) * float(per_value)

    def reported(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        mean, deviation = self.predict(x, level)
        return mean, deviation * self.posterior.widening(x, level)

    def against(self, anchors: Array) -> tuple[Moments, float]:
        return self.posterior.against(anchors), self._scale

    def prior_correlation(self, a: Array, b: Array) -> Array:
        return correlation(self._process.kernel, a, b, self._process.lengths)

    def variance_removed(self, x: Array) -> Array:
        return self._scale**2 * np.array([self._removed(point, self.posterior.usual)[0] for point in x])

    def shares_removed(self, point: Array, depths: Array) -> Array:
        removed, variance = self._removed(point, depths)
        return removed / max(variance, 1e-300)

    def log_evidence(self) -> float:
        return self._log_evidence

    def _removed(self, point: Array, depths: Array) -> tuple[Array, float]:
        """The top level's variance at `point` that an evaluation at each depth removes, and all of it."""
        depths = np.append(depths, 0.0)
        covariance = self.posterior.depth_covariance(point, depths)
        removed = removed_by_a_run(covariance, self._process.scatter(depths) + self._reported_variance)
        return removed[:-1], float(covariance[-1, -1])

    def _stacked(self, levels: Sequence[Any], most: int) -> tuple[Array, Array, Array, Array]:
        """Points, depths, standardised values and their known variances."""
        levels = [level.thinned(most) for level in levels]
        x, depths, y, variance = (
            np.concatenate([getattr(level, name) for level in levels])
            for name in ("x", "depths", "y", "variance")
        )
        return x, depths, (y - self._offset) / self._scale, variance / self._scale / self._scale

    @staticmethod
    def _rescaled(logs: Sequence[float] | Array, factor: float) -> Array:
        rescaled = np.array(logs)
        rescaled[_DEVIATIONS] += np.log(factor)
        return rescaled

    def _trained(self, levels: Sequence[RangeData], earlier: _Tuning | None) -> _Tuning:
        """`earlier`, with no more training than the data that came since call for."""
        sizes, declared = [len(level) for level in levels], {level.noisy for level in levels}
        noises = [True] if True in declared else [False] if declared == {False} else [False, True]
        if earlier is not None and earlier.noisy not in noises:
            earlier = None
        selects = earlier is None or not earlier.selected <= sum(sizes) < _SELECTION_GROWTH * earlier.selected
        if (
            earlier
            and not selects
            and all(
                0 <= new - old < (_TUNING_GROWTH - 1) * old
                for old, new in zip(earlier.tuned, sizes, strict=True)
            )
        ):
            return earlier
        data = self._stacked(levels, _MOST_TO_TUNE)

        def tuned(noisy: bool, start: Array | None, to_beat: float = np.inf) -> _Candidate:
            prior = prior_of(data[0].shape[1], levels[0].span, noisy)
            penalty = _NOISE_PENALTY * (noisy and len(noises) > 1)

            def of_logs(logs: Array) -> tuple[float, Array]:
                value, gradient = Process(MATERN52, logs).loss_and_gradient(*data)
                return value + penalty, gradient

            start = prior.mean if start is None else start
            return _Candidate(*prior.most_probable(of_logs, start, len(data[0]), _STEPS, to_beat), noisy)

        if earlier is None:
            best = tuned(noises[0], None)
        else:
            best = tuned(earlier.noisy, self._rescaled(earlier.logs, 1 / self._scale))
        if selects:
            # Starting afresh also frees the search from a poor optimum that few data led it into.
            for noisy in noises[earlier is None :]:
                best = min(best, tuned(noisy, None, best.loss), key=lambda found: found.loss)
        selected = sum(sizes) if earlier is None or selects else earlier.selected
        return _Tuning(MATERN52, best.noisy, self._rescaled(best.logs, self._scale).tolist(), sizes, selected)


class _Candidate(NamedTuple):
    loss: float
    logs: Array
    noisy: bool
