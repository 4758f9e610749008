"""The built-in risk measures (Korondi et al. 2020, section 3).

"Worst" is high when minimising and low when maximising. A measure in the outcome's units therefore obeys
``measure(y, maximize=True) == -measure(-y)``. A spread and a probability are never negative.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from mfopt._risk.measures.base import RiskMeasure, is_number
from mfopt._util.checks import brief
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt")
@dataclass(frozen=True)
class Mean(RiskMeasure):
    """The expected outcome.

    Example:
        >>> from mfopt import Mean
        >>> Mean()([1, 2, 3, 6])
        3.0
    """

    def value(self, losses: Array, probabilities: Array) -> Array:
        return np.asarray(losses @ probabilities)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return np.tile(probabilities, (len(losses), 1))


@public("mfopt")
@dataclass(frozen=True)
class Std(RiskMeasure):
    """The standard deviation, with the samples taken as the whole distribution (divisor n).

    Example:
        >>> from mfopt import Std
        >>> Std()([1, 5])
        2.0
    """

    def along(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        return super().along(samples, False, probabilities)

    def weights(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        return super().weights(samples, False, probabilities)

    def value(self, losses: Array, probabilities: Array) -> Array:
        return np.asarray(np.sqrt(_centred(losses, probabilities) ** 2 @ probabilities))

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        deviation = self.value(losses, probabilities)[:, None]
        return probabilities * _centred(losses, probabilities) / np.where(deviation > 0, deviation, np.inf)


@public("mfopt")
@dataclass(frozen=True)
class MeanStd(RiskMeasure):
    """The mean, made worse by `k` standard deviations.

    Example:
        >>> from mfopt import MeanStd
        >>> MeanStd(2)([1, 5]), MeanStd(2)([1, 5], maximize=True)
        (7.0, -1.0)
    """

    k: float = 1.0

    def __post_init__(self) -> None:
        if not is_number(self.k) or self.k < 0:
            raise ValueError(
                f"k must be a finite number of standard deviations, 0 or more, got {brief(self.k)}."
            )
        object.__setattr__(self, "k", float(self.k))

    def value(self, losses: Array, probabilities: Array) -> Array:
        return Mean().value(losses, probabilities) + self.k * Std().value(losses, probabilities)

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        return probabilities + self.k * Std().gradient(losses, probabilities)


class _RankMeasure(RiskMeasure):
    """The mean outcome over a range of the probability, which is counted from the worst end."""

    @property
    def _range(self) -> tuple[float, float]:
        return self.tail, self.tail

    def value(self, losses: Array, probabilities: Array) -> Array:
        shares = self.gradient(losses, probabilities)
        return np.einsum("ij,ij->i", shares, np.where(shares > 0, losses, 0.0))

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        (start, end), order = self._range, np.argsort(-losses, axis=-1)
        reached, found = probabilities[order].cumsum(axis=-1), np.zeros(losses.shape)
        if start < end:
            shares = np.diff(reached.clip(start, end), axis=-1, prepend=start)
            np.put_along_axis(found, order, shares / shares.sum(axis=-1, keepdims=True), axis=-1)
        else:
            # The margin keeps 1 - 0.9 = 0.0999... from choosing the worst of ten samples.
            rank = (reached[:, :-1] <= start * (1 + 1e-9)).sum(axis=-1)
            rows = np.arange(len(losses))
            found[rows, order[rows, rank]] = 1.0
        return found


@dataclass(frozen=True)
class _TailMeasure(_RankMeasure):
    """A measure decided by the worst ``1 - alpha`` of the probability."""

    alpha: float

    def __post_init__(self) -> None:
        if not is_number(self.alpha) or not 0 <= self.alpha <= 1:
            raise ValueError(
                f"alpha must be a probability in [0, 1], got {brief(self.alpha)}; "
                f"for the worst 5% write {type(self).__name__}(0.95)."
            )
        object.__setattr__(self, "alpha", float(self.alpha))

    @property
    def tail(self) -> float:
        return 1 - self.alpha


@public("mfopt")
@dataclass(frozen=True)
class Quantile(_TailMeasure):
    """The outcome that is not exceeded with probability `alpha` (value at risk).

    It inverts the empirical distribution function, so it is one of the samples.

    Example:
        >>> from mfopt import Quantile
        >>> Quantile(0.9)(range(1, 11))
        9.0
    """


@dataclass(frozen=True)
class _SmoothQuantile(_TailMeasure):
    @property
    def _range(self) -> tuple[float, float]:
        half = 0.4 * min(self.alpha, self.tail)
        return self.tail - half, self.tail + half


def smoothed(measure: RiskMeasure) -> RiskMeasure:
    """For a search on few scenarios: a quantile becomes the mean of those around it, not one alone."""
    return _SmoothQuantile(measure.alpha) if type(measure) is Quantile else measure


@public("mfopt")
@dataclass(frozen=True)
class Superquantile(_TailMeasure):
    """The mean of the worst ``1 - alpha`` of the probability (conditional value at risk; Eq. 18).

    The boundary sample counts by its fraction. ``alpha = 0`` is the mean and ``alpha = 1`` the worst case.

    Example:
        >>> from mfopt import Superquantile
        >>> round(Superquantile(0.75)(range(1, 11)), 6)
        9.2
    """

    @property
    def _range(self) -> tuple[float, float]:
        return 0.0, self.tail


@public("mfopt")
@dataclass(frozen=True)
class WorstCase(_RankMeasure):
    """The worst sample. Under an unbounded distribution it grows with their number.

    Example:
        >>> from mfopt import WorstCase
        >>> WorstCase()([1, 5, 2])
        5.0
    """

    @property
    def tail(self) -> float:
        return 0.0


@public("mfopt")
@dataclass(frozen=True)
class FailureProbability(RiskMeasure):
    """The probability of an outcome worse than `threshold`. As an objective, it is always made small.

    Args:
        threshold: The worst outcome that is no failure.
        buffered: Give the probability of the tail whose mean is `threshold` (Rockafellar and Royset 2010).
            That is never less than the plain one, and grows with how badly the failures fail.

    Example:
        >>> from mfopt import FailureProbability
        >>> round(FailureProbability(7.5)(range(1, 11)), 6)
        0.3
        >>> round(FailureProbability(9, buffered=True)(range(1, 11)), 6)
        0.3
    """

    threshold: float = 0.0
    buffered: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not is_number(self.threshold):
            raise ValueError(f"threshold must be a finite outcome, such as 0, got {brief(self.threshold)}.")
        if not isinstance(self.buffered, bool | np.bool_):
            raise ValueError(f"buffered must be True or False, got {brief(self.buffered)}.")
        object.__setattr__(self, "threshold", float(self.threshold))
        object.__setattr__(self, "buffered", bool(self.buffered))

    def equivalent(self, probability: float) -> RiskMeasure:
        """The measure that is within `threshold` exactly when this one is at most `probability`."""
        return (Superquantile if self.buffered else Quantile)(1 - probability)

    def along(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        if maximize:
            return replace(self, threshold=-self.threshold).along(np.negative(samples), False, probabilities)
        return super().along(samples, False, probabilities)

    def weights(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        if maximize:
            mirrored = replace(self, threshold=-self.threshold)
            return -mirrored.weights(np.negative(samples), False, probabilities)
        return super().weights(samples, False, probabilities)

    def value(self, losses: Array, probabilities: Array) -> Array:
        if not self.buffered:
            return np.minimum((losses > self.threshold) @ probabilities, 1.0)
        order = np.argsort(-losses, axis=-1)
        shares, excess = probabilities[order], np.take_along_axis(losses, order, axis=-1) - self.threshold
        # The tail takes in safe outcomes, the worst first, for as long as the failures' excess pays for them.
        credit = (shares * excess).cumsum(axis=-1) - shares * excess
        affordable = np.divide(credit, -excess, out=np.where(credit + excess > 0, 1.0, 0.0), where=excess < 0)
        return np.minimum(affordable.clip(0.0, shares).sum(axis=-1), 1.0)


def _centred(losses: Array, probabilities: Array) -> Array:
    """Exactly 0 for equal losses, whatever the rounding of their mean."""
    shifted = losses - losses[:, :1]
    return shifted - (shifted @ probabilities)[:, None]
