"""Design variables, and their columns on the unit box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from mfopt._util.types import Array, Indices

_ROUNDING = 1e-9  # A value this close to an allowed one, as a share of the range, is that value.


@dataclass(frozen=True)
class Number:
    """A float or an integer. With a step, every value gets a cell of its own, the two ends included."""

    name: str
    low: float
    high: float
    step: float | None = None
    log: bool = False
    integer: bool = False

    width = 1

    @property
    def size(self) -> float:
        if self.low == self.high:
            return 1
        return math.inf if self.step is None else math.floor((self.high - self.low) / self.step + 1e-9) + 1

    @property
    def valid(self) -> str:
        """What a value must be, for an error's message."""
        return f"a value from {self.low} to {self.high}" + (f" in steps of {self.step}" if self.step else "")

    def covering(self, values: Sequence[Any]) -> Number:
        """This variable, with bounds that hold every number among `values`, on the same steps."""
        numbers: list[Any] = [
            value for value in values if isinstance(value, Real) and (float(value) > 0 or not self.log)
        ]
        below, above = self.low - min([self.low, *numbers]), max([self.high, *numbers]) - self.high
        if self.step:
            below, above = (math.floor(gap / self.step + _ROUNDING) * self.step for gap in (below, above))
        return replace(self, low=self.low - below, high=self.high + above)

    def options(self) -> list[Any]:
        return [self.value(self.low + k * (self.step or 0)) for k in range(int(self.size))]

    def encode(self, values: Sequence[Any] | Array) -> Array:
        start, length = self._span()
        numbers = np.asarray(values, dtype=float)
        return (((np.log(numbers) if self.log else numbers) - start) / length)[..., None]

    def excess(self, values: Sequence[Any]) -> Array:
        """How far each value is from the nearest allowed one, in ranges; infinite if it cannot be encoded."""
        if not all(issubclass(kind, Real) for kind in set(map(type, values))):
            values = [value if isinstance(value, Real) else math.nan for value in values]
        with np.errstate(all="ignore"):
            columns = self.encode(values)
            gaps = np.abs(columns - self.snap(columns))[:, 0]
        return np.where(gaps <= _ROUNDING, 0.0, np.where(np.isnan(gaps), np.inf, gaps))

    def numbers(self, column: Array) -> Array:
        """The nearest allowed values, in the user's units."""
        start, length = self._span()
        numbers = np.exp(start + length * column) if self.log else start + length * column
        if self.step is not None:
            numbers = self.low + self.step * np.clip(
                np.round((numbers - self.low) / self.step), 0, self.size - 1
            )
        return np.clip(numbers, self.low, self.high)

    def stretch(self, column: Array) -> Array:
        """The change in the user's units for a unit change in the column."""
        start, length = self._span()
        return length * (np.exp(start + length * column) if self.log else np.ones(len(column)))

    def decode(self, columns: Array) -> list[Any]:
        return [self.value(number) for number in self.numbers(columns[:, 0]).tolist()]

    def snap(self, columns: Array) -> Array:
        return self.encode(self.numbers(columns[:, 0]))

    def value(self, number: float) -> float:
        if self.integer:
            return round(number)
        # Steps of 0.1 should give 0.3, not 0.30000000000000004.
        return float(min(max(float(f"{number:.15g}"), self.low), self.high) if self.step else number)

    def _span(self) -> tuple[float, float]:
        margin = (self.step or 0.0) / 2
        start, end = self.low - margin, self.high + margin
        if self.log:
            start, end = math.log(start), math.log(end)
        return start, (end - start) or 1.0


@dataclass(frozen=True)
class Choice:
    """One column for each choice. Two choices share a column, and so do numbers, which keep their order."""

    name: str
    choices: tuple[Any, ...]

    @property
    def size(self) -> float:
        return len(self.choices)

    @property
    def width(self) -> int:
        return len(self.choices) if len(self.choices) > 2 and self._order is None else 1

    @property
    def valid(self) -> str:
        return f"one of {list(self.choices)}"

    def covering(self, values: Sequence[Any]) -> Choice:
        """Designs with a choice that is gone say nothing about those that remain."""
        return self

    def options(self) -> list[Any]:
        return list(self.choices)

    def encode(self, values: Sequence[Any]) -> Array:
        return self._columns(np.array([self._index(value) for value in values], dtype=int))

    def excess(self, values: Sequence[Any]) -> Array:
        """0 for each value that is a choice, and infinite for any other."""
        return np.array([0.0 if self._find(value) is not None else math.inf for value in values])

    def decode(self, columns: Array) -> list[Any]:
        return [self.choices[index] for index in self._indices(columns)]

    def snap(self, columns: Array) -> Array:
        return self._columns(self._indices(columns))

    @cached_property
    def _order(self) -> Indices | None:
        """The choices in rising order, if they are three numbers or more, such as standard sizes."""
        is_numeric = all(
            isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in self.choices
        )
        return np.argsort(self.choices, kind="stable") if is_numeric and len(self.choices) > 2 else None

    def _columns(self, indices: Indices) -> Array:
        if self._order is not None:
            return (self._order.argsort()[indices, None] + 0.5) / len(self.choices)
        return np.eye(len(self.choices))[indices, -self.width :]

    def _indices(self, columns: Array) -> Indices:
        if self._order is not None:
            return self._order[
                np.clip(columns[:, 0] * len(self.choices), 0, len(self.choices) - 1).astype(int)
            ]
        if self.width > 1:
            return columns.argmax(axis=1)
        return np.minimum(columns[:, 0] > 0.5, len(self.choices) - 1).astype(int)

    def _index(self, value: Any) -> int:
        index = self._find(value)
        if index is None:
            raise ValueError(f"{self.name}={value!r} is not one of the choices {list(self.choices)}.")
        return index

    def _find(self, value: Any) -> int | None:
        if value in self.choices:
            return self.choices.index(value)
        for index, choice in enumerate(self.choices):
            if choice != choice and value != value:  # NaN is a legal choice, and equals nothing.
                return index
        return None


Variable = Number | Choice
