"""Fidelity as a number."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfopt._util.checks import brief, is_positive
from mfopt._util.limits import OVERHEAD
from mfopt._util.pickles import check_format, public
from mfopt._util.types import Array

_FORMAT = 1
_VALUES = 65  # The cost is tabulated at this many values at most, and the optimiser picks among them.
_MOST_USUAL_COST = 0.12  # This is a share of the top level's cost.
_REFINEMENT = 4.0  # The usual value costs this many times the coarse one.
_ROUNDING = 1e-9  # A value this close to an end, as a share of it, is that end.


@public("mfopt")
class FidelityRange:
    """As `fidelities=`: a fidelity that is a number, such as a mesh size, a tolerance or a count of epochs.

    The optimiser picks each evaluation's value by its worth for its cost. Its model knows that nearby
    values give similar results, and that the error shrinks towards `high`. Answers come from `high` alone.

    Args:
        low: The cheapest value.
        high: The top level, which may be the smaller number. If both ends are ints, so is every value.
        cost: The cost of one evaluation at a value, in the unit of the budget. With `staged=True` it is
            the cost from the beginning, and going on pays the difference. By default it is the value
            itself, which needs `0 < low < high`. Costs that the objective reports correct it.

    Example:
        >>> from mfopt import FidelityRange
        >>> FidelityRange(1, 50).cost(10)
        10.0
        >>> mesh_size = FidelityRange(0.2, 0.01, cost=lambda h: (0.01 / h) ** 2)
        >>> round(mesh_size.cost(0.05), 3)
        0.04
    """

    def __init__(self, low: float, high: float, cost: Callable[[Any], float] | None = None) -> None:
        self._set_ends(low, high)
        if cost is None and not 0 < low < high:
            raise ValueError(
                f"FidelityRange({low}, {high}) needs cost=: the default is the value itself, which needs "
                "0 < low < high. For a mesh size h, it might be cost=lambda h: 1 / h**2."
            )
        if cost is not None and not callable(cost):
            raise TypeError(
                f"cost must be a function of the fidelity, as in lambda s: s**2; got {brief(cost)}."
            )
        self._costs = np.array([_checked_cost(cost or float, value) for value in self.values])
        falls = np.flatnonzero(self._costs[1:] < self._costs[:-1] * (1 - _ROUNDING)).tolist()
        if falls or self._costs[0] >= self._costs[-1]:
            first, second = (falls[0], falls[0] + 1) if falls else (0, -1)
            raise ValueError(
                f"cost must rise from low={low} to high={high}, but cost({self.values[first]}) is "
                f"{self._costs[first]:g} and cost({self.values[second]}) is {self._costs[second]:g}. "
                "Give the cheapest value first, and the top level second."
            )

    def _set_ends(self, low: Any, high: Any) -> None:
        for name, end in (("low", low), ("high", high)):
            if isinstance(end, bool) or not isinstance(end, Real) or not math.isfinite(end):
                raise ValueError(f"FidelityRange's {name} must be a finite number; got {brief(end)}.")
        if low == high:
            raise ValueError(
                f"FidelityRange's low and high are both {low}; for one level, give no fidelities."
            )
        self._kind = int if isinstance(low, Integral) and isinstance(high, Integral) else float
        self.low, self.high = self._kind(low), self._kind(high)
        self._log = min(self.low, self.high) > 0
        if self._kind is int and abs(self.high - self.low) < _VALUES:
            numbers = np.linspace(self.low, self.high, int(abs(self.high - self.low)) + 1)
        else:
            numbers = (np.geomspace if self._log else np.linspace)(self.low, self.high, _VALUES)
        # The objective may name files by the value, so it gets no more digits than tell the values apart.
        digits = 3 + max(0, math.ceil(math.log10(max(abs(low), abs(high)) / abs(high - low))))
        between = [
            round(x) if self._kind is int else float(f"{x:.{digits}g}") for x in numbers[1:-1].tolist()
        ]
        between = [value for value in between if min(low, high) < value < max(low, high)]
        self.values: tuple[Any, ...] = tuple(dict.fromkeys([self.low, *between, self.high]))
        self.depths = self.depth(self.values)

    def cost(self, value: float) -> float:
        """The declared cost of one evaluation at `value`, from the beginning."""
        return float(self.cost_at(self.depth(value)))

    def cost_at(self, depths: ArrayLike) -> Array:
        """`cost` at each depth. Between two tabulated values it follows a power law."""
        rising = -np.asarray(depths, dtype=float)
        nearest = np.minimum(np.searchsorted(-self.depths, rising), len(self.values) - 1)
        between = np.exp(np.interp(rising, -self.depths, np.log(self._costs)))
        return np.where(self.depths[nearest] == -rising, self._costs[nearest], between)

    def depth(self, values: Any) -> Array:
        """How far below the top each value is: 0 at `high` and 1 at `low`, on a log scale if it can be."""
        scale = np.log if self._log else np.asarray
        value, low, high = (scale(np.asarray(x, dtype=float)) for x in (values, self.low, self.high))
        return np.abs((value - high) / (low - high))

    @cached_property
    def coarse(self) -> Any:
        """The cheapest value that is worth using."""
        return self._costing(OVERHEAD)

    @cached_property
    def usual(self) -> Any:
        """The value that stands for those below the top, once `coarse` has shown where to look."""
        return self._costing(min(_REFINEMENT * self.cost(self.coarse) / self._costs[-1], _MOST_USUAL_COST))

    def _costing(self, share: float) -> Any:
        """The value below the top whose cost is nearest to that share of the top's."""
        return self.values[int(np.abs(np.log(self._costs[:-1] / self._costs[-1] / share)).argmin())]

    @property
    def span(self) -> float:
        """The log of the ratio of the ends, or 1 if they have none."""
        return abs(math.log(self.high / self.low)) if self._log else 1.0

    def find(self, value: Any) -> Any:
        """`value` as the objective gets it, or None if it is not in the range."""
        if isinstance(value, bool) or not isinstance(value, Real):
            return None
        for end in (self.high, self.low):
            if math.isclose(value, end, rel_tol=_ROUNDING):
                return end
        inside = min(self.low, self.high) < float(value) < max(self.low, self.high)
        return self._kind(value) if inside and self._kind(value) == value else None  # type: ignore[call-overload]

    def stored(self) -> dict[str, Any]:
        """The range as JSON data. The cost function goes as its table, so it need not be picklable."""
        return {"format": _FORMAT, "low": self.low, "high": self.high, "costs": self._costs.tolist()}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> FidelityRange:
        restored = cls.__new__(cls)
        restored.__setstate__(stored)
        return restored

    def __getstate__(self) -> dict[str, Any]:
        return self.stored()

    def __setstate__(self, stored: Mapping[str, Any]) -> None:
        check_format("fidelity range", stored["format"], _FORMAT)
        self._set_ends(stored["low"], stored["high"])
        self._costs = np.array(stored["costs"])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FidelityRange):
            return NotImplemented
        # Another machine may round the cost function differently.
        return self is other or (
            self.values == other.values and np.allclose(self._costs, other._costs, rtol=_ROUNDING, atol=0)
        )

    def __hash__(self) -> int:
        return hash(self.values)

    def __repr__(self) -> str:
        return f"FidelityRange({self.low}, {self.high}, costing {self._costs[0]:g} to {self._costs[-1]:g})"


def _checked_cost(cost: Callable[[Any], Any], value: float) -> float:
    try:
        found = cost(value)
    except Exception as error:
        raise ValueError(
            f"cost({value}) raised {error!r}; it must work for every value in the range."
        ) from error
    if not is_positive(found.item() if isinstance(found, np.ndarray) and found.size == 1 else found):
        raise ValueError(f"cost({value}) is {brief(found)}; a cost must be a positive, finite number.")
    return float(np.ravel(found)[0])
