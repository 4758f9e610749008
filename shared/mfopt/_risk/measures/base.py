"""What a risk measure is."""

import math
from abc import ABC, abstractmethod
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mfopt._util.checks import brief
from mfopt._util.pickles import public
from mfopt._util.types import Array

# The default gradient moves the samples in groups, which end at these shares from the worst outcome.
_GROUP_ENDS = np.concatenate([[0.0], np.geomspace(1e-7, 0.1, 25), np.linspace(0.2, 0.9, 8)])


@public("mfopt")
class RiskMeasure(ABC):
    """One number that stands for a distribution of outcomes. Subclass it to write a measure of your own.

    A subclass defines `value`. If only the worst outcomes decide it, it also defines `tail`, so that
    scenarios and simulations are aimed there. Its `repr` names it in reports and in a stored study, so make
    it a frozen dataclass. The measure should be in the outcome's units.

    Example:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from mfopt import RiskMeasure
        >>> @dataclass(frozen=True)
        ... class MeanPlusExcess(RiskMeasure):
        ...     def value(self, losses, probabilities):
        ...         mean = losses @ probabilities
        ...         return mean + np.maximum(losses - mean[..., None], 0) @ probabilities
        >>> MeanPlusExcess()([1, 3])
        2.5
    """

    @abstractmethod
    def value(self, losses: Array, probabilities: Array) -> Array:
        """The measure of each row of `losses`, of which high ones are bad.

        Args:
            losses: Shape (rows, n).
            probabilities: Shape (n,). They add up to 1, and are far from equal where a tail is sampled.

        Returns:
            Shape (rows,).
        """

    def gradient(self, losses: Array, probabilities: Array) -> Array:
        """The derivative of `value` by each loss, shape (rows, n). By default it is found numerically."""
        order = np.argsort(-losses, axis=-1)
        groups = np.empty(losses.shape, dtype=int)
        ahead = probabilities[order].cumsum(axis=-1) - probabilities[order]
        np.put_along_axis(groups, order, np.searchsorted(_GROUP_ENDS, ahead), axis=-1)
        step = 1e-6 * np.ptp(losses, axis=-1) + 1e-9 * np.abs(losses).max(axis=-1) + 1e-150
        unmoved, found = self.value(losses, probabilities), np.zeros(losses.shape)
        for group in np.unique(groups):
            moved = groups == group
            slope = (self.value(losses + step[:, None] * moved, probabilities) - unmoved) / step
            found += moved * probabilities * (slope / np.maximum(moved @ probabilities, 1e-150))[:, None]
        return found

    @property
    def tail(self) -> float:
        """The share of the probability, counted from the worst end, that decides the measure."""
        return 1.0

    def __call__(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> float:
        """The measure of a one-dimensional sequence of samples.

        Args:
            samples: The outcomes.
            maximize: Whether low outcomes are the bad ones.
            probabilities: A weight for each sample. By default they are equally likely.
        """
        if np.ndim(samples) != 1:
            raise ValueError(
                f"samples must be one-dimensional, got shape {np.shape(samples)}; "
                "use .along(samples) to measure each row."
            )
        return float(self.along(samples, maximize, probabilities))

    def along(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        """The measure over the last axis: shape (..., n) gives shape (...). A NaN sample gives NaN."""
        rows, shares = _checked(samples, probabilities)
        found = np.asarray(self.value(-rows if maximize else rows, shares), dtype=float)
        if found.shape != (len(rows),):
            raise ValueError(
                f"{type(self).__name__}.value must give one number for each row of losses, shape "
                f"{(len(rows),)}, but gave shape {found.shape}; reduce over axis=-1."
            )
        found = np.where(np.isnan(rows).any(axis=-1), np.nan, -found if maximize else found)
        return found.reshape(np.shape(samples)[:-1])

    def weights(
        self, samples: ArrayLike, maximize: bool = False, probabilities: ArrayLike | None = None
    ) -> Array:
        """The gradient of `along` with respect to each sample, in the shape of `samples`."""
        rows, shares = _checked(samples, probabilities)
        return self.gradient(-rows if maximize else rows, shares).reshape(np.shape(samples))


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _checked(samples: ArrayLike, probabilities: ArrayLike | None) -> tuple[Array, Array]:
    """The samples as rows, and probabilities that add up to 1."""
    y = np.asarray(samples, dtype=float)
    if y.ndim == 0 or y.shape[-1] == 0:
        raise ValueError(f"samples must hold at least one value along the last axis, got shape {y.shape}.")
    count = y.shape[-1]
    shares = np.ones(count) if probabilities is None else np.asarray(probabilities, dtype=float)
    if shares.shape != (count,) or not (shares.min() >= 0 and 0 < shares.sum() < np.inf):
        raise ValueError(
            f"probabilities must be {count} numbers, one for each sample, none negative and not all 0; "
            f"got {brief(probabilities)}."
        )
    return y.reshape(-1, count), shares / shares.sum()
