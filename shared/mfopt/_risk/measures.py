"""Risk measures of equally weighted samples (Korondi et al. 2020, section 3).

"Worst" is high when minimising and low when maximising. Every measure but `Std` therefore obeys
``measure(y, maximize=True) == -measure(-y)``; a spread is the same in both directions.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt")
class RiskMeasure(ABC):
    """One number that stands for a distribution of outcomes.

    A subclass defines `_value` and `_gradient` for losses, where high is bad, over the last axis.
    """

    def __call__(self, samples: ArrayLike, maximize: bool = False) -> float:
        """The measure of a one-dimensional sequence of samples."""
        if np.ndim(samples) != 1:
            raise ValueError(
                f"samples must be one-dimensional, got shape {np.shape(samples)}; "
                "use .along(samples) to measure each row."
            )
        return float(self.along(samples, maximize))

    def along(self, samples: ArrayLike, maximize: bool = False) -> Array:
        """The measure over the last axis: shape (..., n) gives shape (...). A NaN sample gives NaN."""
        y = _as_samples(samples)
        return -self._value(-y) if maximize else self._value(y)

    def weights(self, samples: ArrayLike, maximize: bool = False) -> Array:
        """The gradient of `along` with respect to each sample, in the shape of `samples`."""
        y = _as_samples(samples)
        return self._gradient(-y if maximize else y)

    @property
    def tail(self) -> float:
        """The share of the probability, counted from the worst end, that decides the measure."""
        return 1.0

    @abstractmethod
    def _value(self, losses: Array) -> Array: ...

    @abstractmethod
    def _gradient(self, losses: Array) -> Array: ...


@public("mfopt")
@dataclass(frozen=True)
class Mean(RiskMeasure):
    """The expected outcome."""

    def _value(self, losses: Array) -> Array:
        return losses.mean(axis=-1)

    def _gradient(self, losses: Array) -> Array:
        return np.full(losses.shape, 1 / losses.shape[-1])


@public("mfopt")
@dataclass(frozen=True)
class Std(RiskMeasure):
    """The standard deviation, with the samples taken as the whole distribution (divisor n)."""

    def along(self, samples: ArrayLike, maximize: bool = False) -> Array:
        return super().along(samples)

    def weights(self, samples: ArrayLike, maximize: bool = False) -> Array:
        return super().weights(samples)

    def _value(self, losses: Array) -> Array:
        return losses.std(axis=-1)

    def _gradient(self, losses: Array) -> Array:
        centred = losses - losses.mean(axis=-1, keepdims=True)
        scale = losses.shape[-1] * losses.std(axis=-1, keepdims=True)
        varies = np.ptp(losses, axis=-1, keepdims=True) > 0
        return np.divide(centred, scale, out=np.zeros_like(centred), where=varies & (scale > 0))


@public("mfopt")
@dataclass(frozen=True)
class MeanStd(RiskMeasure):
    """The mean, made worse by `k` standard deviations."""

    k: float = 1.0

    def __post_init__(self) -> None:
        if not _is_number(self.k) or self.k < 0:
            raise ValueError(f"k must be a finite number of standard deviations, 0 or more, got {self.k!r}.")
        object.__setattr__(self, "k", float(self.k))

    def _value(self, losses: Array) -> Array:
        return Mean()._value(losses) + self.k * Std()._value(losses)

    def _gradient(self, losses: Array) -> Array:
        return Mean()._gradient(losses) + self.k * Std()._gradient(losses)


@dataclass(frozen=True)
class _TailMeasure(RiskMeasure):
    """A measure decided by the worst ``1 - alpha`` of the probability."""

    alpha: float

    def __post_init__(self) -> None:
        if not _is_number(self.alpha) or not 0 <= self.alpha <= 1:
            raise ValueError(
                f"alpha must be a probability in [0, 1], got {self.alpha!r}; "
                f"for the worst 5% write {type(self).__name__}(0.95)."
            )
        object.__setattr__(self, "alpha", float(self.alpha))

    @property
    def tail(self) -> float:
        return 1 - self.alpha

    def _rank(self, n: int) -> int:
        """Where the alpha-quantile stands among n sorted samples, from 0."""
        # The margin keeps 0.07 * 100 = 7.000000000000001 from rounding up to the next sample.
        return max(math.ceil(self.alpha * n * (1 - 1e-14)) - 1, 0)


@public("mfopt")
@dataclass(frozen=True)
class Quantile(_TailMeasure):
    """The outcome that is not exceeded with probability `alpha` (value at risk).

    It inverts the empirical distribution function, so it is one of the samples: on 1..10, 0.9 gives 9.
    """

    def _value(self, losses: Array) -> Array:
        rank = self._rank(losses.shape[-1])
        split = np.partition(losses, rank, axis=-1)
        return np.where(np.isnan(split[..., rank:]).any(axis=-1), np.nan, split[..., rank])

    def _gradient(self, losses: Array) -> Array:
        rank = self._rank(losses.shape[-1])
        return _spread_by_rank(losses, rank, np.ones(1))


@public("mfopt")
@dataclass(frozen=True)
class Superquantile(_TailMeasure):
    """The mean of the worst ``1 - alpha`` of the probability (conditional value at risk; Eq. 18).

    The boundary sample counts by its fraction: on 1..10, 0.9 gives 10 and 0.75 gives 9.2.
    ``alpha = 0`` is the mean and ``alpha = 1`` the worst case.
    """

    def _shares(self, n: int) -> Array:
        """The weights of the samples in the tail, the boundary sample first."""
        mass = max(self.tail * n, 1.0)
        shares = np.ones(math.ceil(mass * (1 - 1e-12)))
        shares[0] = mass - (len(shares) - 1)
        return shares / mass

    def _value(self, losses: Array) -> Array:
        shares = self._shares(losses.shape[-1])
        rank = losses.shape[-1] - len(shares)
        return np.partition(losses, rank, axis=-1)[..., rank:] @ shares

    def _gradient(self, losses: Array) -> Array:
        shares = self._shares(losses.shape[-1])
        return _spread_by_rank(losses, losses.shape[-1] - len(shares), shares)


@public("mfopt")
@dataclass(frozen=True)
class WorstCase(RiskMeasure):
    """The worst sample. Under an unbounded distribution it grows with their number."""

    @property
    def tail(self) -> float:
        return 0.0

    def _value(self, losses: Array) -> Array:
        return losses.max(axis=-1)

    def _gradient(self, losses: Array) -> Array:
        return _spread_by_rank(losses, losses.shape[-1] - 1, np.ones(1))


@public("mfopt")
@dataclass(frozen=True)
class RiskLimit:
    """The constraint ``measure(output) <= limit``, where `output` is an index or a name.

    High values count as bad. For a lower limit, have the simulator return the negated output.
    """

    measure: RiskMeasure
    limit: float
    output: int | str = 0

    def __post_init__(self) -> None:
        if not isinstance(self.measure, RiskMeasure):
            raise TypeError(
                f"measure must be a risk measure such as Superquantile(0.99) or Mean(), got {self.measure!r}."
            )
        if not _is_number(self.limit):
            raise ValueError(f"limit must be a finite number, got {self.limit!r}.")
        object.__setattr__(self, "limit", float(self.limit))
        object.__setattr__(self, "output", checked_output(self.output, "output"))


def checked_output(output: object, argument: str) -> int | str:
    """`output` as the name or the index of one of a simulator's outputs."""
    if isinstance(output, str):
        return output
    if isinstance(output, Integral) and not isinstance(output, bool) and int(output) >= 0:
        return int(output)
    raise ValueError(f"{argument} must be an output's name or its index from 0, got {output!r}.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _as_samples(samples: ArrayLike) -> Array:
    y = np.asarray(samples, dtype=float)
    if y.ndim == 0 or y.shape[-1] == 0:
        raise ValueError(f"samples must hold at least one value along the last axis, got shape {y.shape}.")
    return y


def _spread_by_rank(losses: Array, rank: int, shares: Array) -> Array:
    """Zeros, but for `shares` on the sample of the given rank and on those above it."""
    chosen = np.argpartition(losses, rank, axis=-1)[..., rank : rank + len(shares)]
    weights = np.zeros(losses.shape)
    np.put_along_axis(weights, chosen, shares, axis=-1)
    return weights
