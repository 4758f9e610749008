"""What the built-in surrogates share.

A `Surrogate` holds options, and faces the user. What it learns is a `Fit`, which lives on the unit
box and never changes, so threads can share it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mfopt._space.variables import Variable
from mfopt._surrogates.data import LevelData, as_points, checked_levels, student_factor
from mfopt._util.pickles import check_format
from mfopt._util.types import Array, Mask

_FORMAT = 2
_Self = TypeVar("_Self", bound="Surrogate")


class Fit(ABC):
    """A trained model of one output at every level.

    Attributes:
        noise: Each level's estimated noise deviation, beyond what was reported; 0 if it has none.
        warm_start: JSON data from which the next fit starts. It is stored with the history.
        freedom: If given, each level's degrees of freedom, by which a reported deviation is widened.
    """

    noise: Array
    warm_start: Any = None
    freedom: Sequence[int] = ()

    @abstractmethod
    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """Mean and standard deviation of a level's noise-free value, each of shape (n,)."""

    @abstractmethod
    def variance_removed(self, x: Array) -> Array:
        """Top-level variance at `x` that one run there would remove, shape (n, levels)."""

    def reported(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """`predict` for the user's eyes: a model may take longer here, to give a more honest deviation."""
        mean, deviation = self.predict(x, level)
        return mean, deviation * (student_factor(self.freedom[level]) if self.freedom else 1.0)

    def uncalibrated(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        """`reported`, as it was for a surrogate that was pickled before its bands were calibrated."""
        return self.reported(x, level)

    def quantile(self, x: Array, z: Array | float) -> Array:
        """The top level's value `z` deviations above its mean."""
        mean, deviation = self.predict(x)
        return mean + z * deviation

    def noise_at(self, x: Array) -> Array:
        """The deviation of the top level's estimated noise at each point."""
        return np.full(len(x), self.noise[-1])

    def mean(self, x: Array) -> Array:
        """The top level's mean, for models that find it faster without the deviation."""
        return self.predict(x)[0]

    def covariance(self, x: Array) -> Array:
        """The top level's covariance. Errors count as fully correlated unless the model knows better."""
        deviation = self.predict(x)[1]
        return np.outer(deviation, deviation)

    def log_evidence(self) -> float:
        """The log density of the data in their own units, for models that have one."""
        raise NotImplementedError

    def is_outlier(self, y: Array, level: int) -> Mask:
        """Which of a level's observed values the model set aside as outliers."""
        return np.zeros(len(y), dtype=bool)


class Surrogate(ABC):
    """A model of the top level that learns from all levels."""

    _fit: Fit | None = None
    _training: dict[str, Any] | None = None
    _is_calibrated = False  # Training sets it, so it stays False in a model that an earlier release pickled.
    _gives_evidence = False  # This says whether its fits have `log_evidence`.
    _fewest_points = 1  # The start design gives each level this many.
    _has_stand_in = False  # This says whether another model stands in for it while a level has fewer.

    @abstractmethod
    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        """Train on the unit box, leaving `self` as it is.

        Args:
            levels: Cheapest first, none empty.
            warm_start: An earlier fit's warm start for the same levels and variables, to start from.
            frozen: Keep the warm start's hyperparameters.
        """

    def fit(
        self: _Self,
        xs: Sequence[ArrayLike],
        ys: Sequence[ArrayLike],
        *,
        variances: Sequence[ArrayLike] | None = None,
    ) -> _Self:
        """Train on one array a level, cheapest first, and return the model.

        Args:
            xs: Each level's points, shape (n, d). The levels need not share points.
            ys: Each level's values, shape (n,).
            variances: Each level's known noise variance: one number, or one for each value.
        """
        self._fit_levels(checked_levels(xs, ys, variances))
        return self

    def predict(self, x: ArrayLike, level: int = -1) -> tuple[Array, Array]:
        """Mean and standard deviation of the noise-free top level (or `level`), each of shape (n,)."""
        fit = self._fitted()
        if not -len(fit.noise) <= level < len(fit.noise):
            raise ValueError(f"level must be from 0 to {len(fit.noise) - 1}, but is {level}.")
        return (fit.reported if self._is_calibrated else fit.uncalibrated)(self._to_unit(x), level)

    @property
    def noise(self) -> Array:
        """Each level's estimated noise, as a standard deviation."""
        return self._fitted().noise

    def __getstate__(self) -> dict[str, Any]:
        """A fit is stored as its data and its warm start. One from format 1 lacks them, and stays whole."""
        state = vars(self) | {"format": _FORMAT}
        if self._training is not None:
            del state["_fit"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("surrogate", state.pop("format", 1), _FORMAT)
        vars(self).update(state)
        if self._training is not None:
            self._condition(self._training)

    def _check_options(self) -> None:  # noqa: B027
        """Raise if an option was set that would have no effect."""

    def _check_levels(self, count: int) -> None:  # noqa: B027
        """Raise if the options do not suit a run with `count` levels."""

    def _unheeded(self, variables: Sequence[Variable]) -> str | None:
        """What the user has asked of the model in vain, given a study's variables; None if nothing."""
        return None

    def _is_default(self) -> bool:
        return False

    def _identity(self) -> str:
        """Surrogates with the same identity can read each other's warm starts."""
        return type(self).__name__

    def _fit_levels(self, levels: Sequence[LevelData]) -> None:
        self._low, self._width = self._box(np.vstack([level.x for level in levels]))
        levels = [replace(level, x=self._to_unit(level.x)) for level in levels]
        arrays = [(level.x, level.y, level.variance) for level in levels]
        self._condition({"levels": arrays, "warm_start": self._learn(levels).warm_start})
        self._is_calibrated = True

    def _condition(self, training: dict[str, Any]) -> None:
        """Training and unpickling both end here, so that they give the very same numbers."""
        levels = [LevelData(*arrays) for arrays in training["levels"]]
        self._fit, self._training = self._learn(levels, training["warm_start"], frozen=True), training

    def _box(self, x: Array) -> tuple[Array, Array]:
        """Corner and widths of the box that becomes the unit box."""
        width = np.ptp(x, axis=0)
        return x.min(axis=0), np.where(width > 0, width, 1.0)

    def _to_unit(self, x: ArrayLike) -> Array:
        return (as_points(x, "x", len(self._low)) - self._low) / self._width

    def _fitted(self) -> Fit:
        if self._fit is None:
            raise RuntimeError(f"This {type(self).__name__} is not trained; call fit(xs, ys) first.")
        return self._fit
