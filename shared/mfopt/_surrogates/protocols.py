"""What a fitted model may offer beyond `Fit`. Parts ask for these abilities, never for a class."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from mfopt._util.types import Array

Moments = Callable[[Array], tuple[Array, Array, Array]]


@runtime_checkable
class SupportsCrossCovariance(Protocol):
    def against(self, anchors: Array) -> tuple[Moments, float]:
        """A function that gives the top level's mean, variance and covariance with `anchors`; their unit.

        The means may all be off by one constant.
        """


@runtime_checkable
class SupportsPriorCorrelation(Protocol):
    def prior_correlation(self, a: Array, b: Array) -> Array:
        """The top level's kernel between the rows of `a` and of `b`, scaled to 1 at distance 0."""


@runtime_checkable
class SupportsNestedUncertainty(Protocol):
    def uncertainty_removed(self, x: Array) -> Array:
        """What runs at a level and at all below it remove from a 95% half-width, shape (n, levels)."""


@runtime_checkable
class SupportsInputMoments(Protocol):
    def input_moments(self, deviations: Array) -> Moments:
        """Under normal input noise: the prediction's mean and variance, and the model's mean variance."""


@runtime_checkable
class SupportsDepths(Protocol):
    def shares_removed(self, point: Array, depths: Array) -> Array:
        """The share of the top level's variance at `point` that a run at each depth of a range removes."""
