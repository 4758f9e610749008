"""The design space, and the map between a user's parameters and the unit box."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mfopt._space.conditions import Condition, learn_conditions
from mfopt._space.variables import Number, Variable
from mfopt._util.limits import check_size
from mfopt._util.types import Array, Mask

Params = dict[str, Any]

_UNUSED = 0.5  # Every column of a variable that is not in use.
_MOST_TO_LIST = 2000


@dataclass(frozen=True)
class Space:
    """Variables, and all that narrows the designs which can be built from them.

    Attributes:
        fixed: Values that the next design must have.
        repair: The user's map from designs to allowed designs.
    """

    variables: tuple[Variable, ...] = ()
    conditions: tuple[Condition, ...] = ()
    fixed: Params = field(default_factory=dict)
    repair: Callable[[list[Params]], list[Params]] | None = None

    def __post_init__(self) -> None:
        check_size("variables", len(self.variables))

    @cached_property
    def slices(self) -> list[slice]:
        """Each variable's columns."""
        ends = itertools.accumulate((variable.width for variable in self.variables), initial=0)
        return [slice(start, end) for start, end in itertools.pairwise(ends)]

    @cached_property
    def dim(self) -> int:
        return sum(variable.width for variable in self.variables)

    @cached_property
    def continuous(self) -> Mask:
        """The columns along which a design can move freely."""
        free = [v.size == math.inf and v.name not in self.fixed for v in self.variables]
        return np.repeat(free, [variable.width for variable in self.variables]).astype(bool)

    @cached_property
    def grid(self) -> Array | None:
        """Every design of a small discrete space; None for any other."""
        if math.prod(v.size for v in self.variables if v.name not in self.fixed) > _MOST_TO_LIST:
            return None
        options = [[self.fixed[v.name]] if v.name in self.fixed else v.options() for v in self.variables]
        names = [variable.name for variable in self.variables]
        designs = [dict(zip(names, values, strict=True)) for values in itertools.product(*options)]
        return np.unique(self.snap(self.encode(designs)), axis=0)

    def with_conditions(self, designs: Sequence[Params]) -> Space:
        """This space, with the rules by which `designs` leave variables out."""
        active = np.array([[variable.name in design for variable in self.variables] for design in designs])
        if active.all():
            return self
        return replace(self, conditions=learn_conditions(self.variables, self.encode(designs), active))

    def encode(self, designs: Sequence[Mapping[str, Any]]) -> Array:
        x = np.full((len(designs), self.dim), _UNUSED)
        for variable, columns in zip(self.variables, self.slices, strict=True):
            rows = [row for row, design in enumerate(designs) if variable.name in design]
            x[rows, columns] = variable.encode([designs[row][variable.name] for row in rows])
        return x

    def decode(self, x: Array) -> list[Params]:
        """The allowed designs nearest to `x`, without the variables that they do not use."""
        designs = self._decode(self._round(x))
        return self.repair(designs) if self.repair else designs

    def snap(self, x: Array) -> Array:
        """The allowed points nearest to `x`, shape (n, dim)."""
        return self.encode(self.decode(x)) if self.repair else self._round(x)

    def _round(self, x: Array) -> Array:
        x = np.clip(x, 0.0, 1.0)
        for variable, columns in self._rounded:
            fixed = variable.name in self.fixed
            x[:, columns] = (
                variable.encode([self.fixed[variable.name]]) if fixed else variable.snap(x[:, columns])
            )
        if self.conditions:
            x[~np.repeat(self.active(x), [variable.width for variable in self.variables], axis=1)] = _UNUSED
        return x

    @cached_property
    def _rounded(self) -> list[tuple[Variable, slice]]:
        return [
            (v, s) for v, s in zip(self.variables, self.slices, strict=True) if not self.continuous[s.start]
        ]

    def active(self, x: Array) -> Mask:
        """Which variables each design uses, shape (n, variables)."""
        active = np.ones((len(x), len(self.variables)), dtype=bool)
        for condition in self.conditions:
            active[:, condition.child] &= condition.holds(x, active)
        return active

    def _decode(self, x: Array) -> list[Params]:
        designs: list[Params] = [{} for _ in x]
        for variable, columns, used in zip(self.variables, self.slices, self.active(x).T, strict=True):
            for row, value in zip(np.flatnonzero(used), variable.decode(x[used, columns]), strict=True):
                designs[row][variable.name] = self.fixed.get(variable.name, value)
        return designs

    def number(self, name: str) -> tuple[Number, int] | None:
        """The continuous variable of that name, and its column."""
        for variable, columns in zip(self.variables, self.slices, strict=True):
            if variable.name == name and isinstance(variable, Number) and variable.step is None:
                return variable, columns.start
        return None
