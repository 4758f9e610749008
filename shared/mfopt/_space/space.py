"""The design space, and the map between a user's parameters and the unit box."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._space.allowed import allowed_pool, retreated
from mfopt._space.candidates import Candidates, Listing
from mfopt._space.conditions import Condition, learn_conditions
from mfopt._space.variables import Number, Variable
from mfopt._util.limits import check_size
from mfopt._util.types import Array, Mask

if TYPE_CHECKING:
    from mfopt._space.ranges import DependentRange

Params = dict[str, Any]

_UNUSED = 0.5  # Every column of a variable that is not in use.
_MOST_TO_LIST = 2000


@dataclass(frozen=True)
class Space:
    """Variables, and all that narrows the designs which can be built from them.

    Attributes:
        fixed: Values that the next design must have.
        repair: The user's map from designs to allowed designs.
        allowed: The user's rule, which says whether a (repaired) design may be simulated.
        ranges: Of the variables whose bounds depend on others, each after those that it depends on.
        examples: Designs that `allowed` may well accept, in case random ones hardly ever are.
        constants: Parameters that have only ever had one value. They have no columns.
        candidates: The only designs that may be simulated.
    """

    variables: tuple[Variable, ...] = ()
    conditions: tuple[Condition, ...] = ()
    fixed: Params = field(default_factory=dict)
    repair: Callable[[list[Params]], list[Params]] | None = None
    allowed: Callable[[Params], Any] | None = None
    ranges: tuple[DependentRange, ...] = ()
    examples: tuple[Params, ...] = ()
    constants: Params = field(default_factory=dict)
    candidates: Candidates | None = None

    def __post_init__(self) -> None:
        check_size("variables", len(self.variables))
        # A mistyped value is the host's to refuse, in the one trial that has it.
        readable = {name: value for name, value in self.fixed.items() if self.reads({name: value})}
        object.__setattr__(self, "fixed", readable)

    @property
    def unruled(self) -> Space:
        """Without the rules. Models and formulas have values at designs that the search may not choose."""
        return Space(self.variables, self.conditions)

    def refuses(self, design: Params) -> bool:
        return self.allowed is not None and not self.allowed(dict(design))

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
        held = {*self.fixed, *(self.candidates.columns if self.candidates else ())}
        free = [v.size == math.inf and v.name not in held for v in self.variables]
        return np.repeat(free, [variable.width for variable in self.variables]).astype(bool)

    @cached_property
    def listing(self) -> Listing | None:
        """The candidates that are in this space."""
        return None if self.candidates is None else self.candidates.listing(self.variables, self.fixed)

    @property
    def is_narrowed(self) -> bool:
        """Whether `snap` may move a continuous column that lies within its bounds."""
        return bool(self.repair or self.allowed or self.ranges or self.conditions)

    @cached_property
    def grid(self) -> Array | None:
        """Every design of a small discrete space; None for any other."""
        listed = self.candidates.columns if self.candidates else ()
        others = [v for v in self.variables if v.name not in self.fixed and v.name not in listed]
        count = len(self.listing.rows) if self.listing else 1
        if count * math.prod(v.size for v in others) > _MOST_TO_LIST:
            return None
        names, options = [v.name for v in others], itertools.product(*(v.options() for v in others))
        x = self.encode([self.fixed | dict(zip(names, values, strict=True)) for values in options])
        if self.listing:
            x = np.repeat(x, count, axis=0)
            x[:, self.listing.columns] = np.tile(self.listing.points, (len(x) // count, 1))
        permitted = self._permits(x)
        return np.unique(self.snap(x[permitted] if permitted.any() else x), axis=0)

    def with_history(self, designs: Sequence[Params], kept: Collection[str] = ()) -> Space:
        """This space without variables of one value, unless they are `kept` or there are no others.

        One that `designs` have varied is fixed within the range that they show. Any other is a constant.
        """
        variables, fixed, constants = [], Params(), Params()
        for variable in self.variables:
            if variable.size == 1:
                wider = variable.covering([one[variable.name] for one in designs if variable.name in one])
                is_constant = wider.size == 1 and variable.name not in kept
                (constants if is_constant else fixed)[variable.name] = variable.options()[0]
                variable = wider
            variables.append(variable)
        varying = tuple(variable for variable in variables if variable.name not in constants)
        return replace(
            self, variables=varying or self.variables, fixed=fixed | self.fixed, constants=constants
        )

    def with_conditions(self, designs: Sequence[Params]) -> Space:
        """This space, with the rules by which `designs` leave variables out."""
        designs = [design for design, gap in zip(designs, self.excess(designs), strict=True) if gap < np.inf]
        active = np.array([[variable.name in design for variable in self.variables] for design in designs])
        if active.all():
            return self
        return replace(self, conditions=learn_conditions(self.variables, self.encode(designs), active))

    def with_ranges(
        self, designs: Sequence[Params], ranges: Sequence[Mapping[str, tuple[float, float]]]
    ) -> Space:
        """This space, with the rules by which the bounds of some variables follow from earlier ones.

        Args:
            designs: Each with its parameters in the order in which they were chosen.
            ranges: For each design, the bounds that those variables had in it.
        """
        if not any(ranges):
            return self
        from mfopt._space.ranges import DependentRange

        owners = np.repeat([v.name for v in self.variables], [v.width for v in self.variables])
        readable, found = np.flatnonzero(np.isfinite(self.excess(designs))).tolist(), []
        for variable, columns in zip(self.variables, self.slices, strict=True):
            rows = [row for row in readable if variable.name in ranges[row]]
            if rows and variable.name not in self.fixed:
                order = list(designs[rows[-1]])
                parents = np.flatnonzero(np.isin(owners, order[: order.index(variable.name)]))
                bounds = variable.encode([ranges[row][variable.name] for row in rows])[..., 0]
                x = self.encode([designs[row] for row in rows])
                found.append((len(parents), DependentRange(columns.start, parents, x, bounds)))
        return replace(self, ranges=tuple(rule for _, rule in sorted(found, key=lambda item: item[0])))

    def excess(self, designs: Sequence[Mapping[str, Any]]) -> Array:
        """How far each design is beyond its farthest bound, in ranges; infinite if it cannot be encoded."""
        excess = np.zeros(len(designs))
        for variable in self.variables:
            name = variable.name
            rows = [row for row, design in enumerate(designs) if name in design]
            if name in self.fixed:  # The user may fix a variable beyond its bounds.
                rows = [row for row in rows if designs[row][name] != self.fixed[name]]
            excess[rows] = np.maximum(excess[rows], variable.excess([designs[row][name] for row in rows]))
        return excess

    def reads(self, design: Mapping[str, Any]) -> bool:
        """Whether a design can be encoded, be it within the bounds or not."""
        return all(np.isfinite(v.excess([design[v.name]])[0]) for v in self.variables if v.name in design)

    def holds(self, designs: Sequence[Params]) -> Mask:
        """Which designs are within the bounds, have the fixed values, and are allowed."""
        inside = self.excess(designs) == 0
        for name, value in self.fixed.items():
            inside &= np.array([design.get(name, value) in (value,) for design in designs], dtype=bool)
        if self.listing and inside.any():
            inside[inside] = self.listing.holds(self.encode(list(itertools.compress(designs, inside))))
        if self.allowed is not None:
            # The rule cannot judge a trial that stopped halfway through its parameters.
            rows = np.flatnonzero(inside).tolist()
            for row, used in zip(rows, self.active(self.encode([designs[row] for row in rows])), strict=True):
                if all(
                    variable.name in designs[row] for variable in itertools.compress(self.variables, used)
                ):
                    inside[row] = self.allowed(dict(designs[row]))
        return inside

    def contains(self, design: Params) -> bool:
        return bool(self.holds([design])[0])

    def encode(self, designs: Sequence[Mapping[str, Any]]) -> Array:
        x = np.full((len(designs), self.dim), _UNUSED)
        for variable, columns in zip(self.variables, self.slices, strict=True):
            rows = [row for row, design in enumerate(designs) if variable.name in design]
            x[rows, columns] = variable.encode([designs[row][variable.name] for row in rows])
        return x

    def decode(self, x: Array) -> list[Params]:
        """The allowed designs nearest to `x`, without the variables that they do not use."""
        return self._repaired(self._permitted(x))

    def snap(self, x: Array) -> Array:
        """The allowed points nearest to `x`, shape (n, dim)."""
        return self.encode(self.decode(x)) if self.repair else self._round(self._permitted(x))

    def spread(self, x: Array) -> Array:
        """`snap` for points that are to cover the space: refused ones go inside it, and not to its edge."""
        refused = ~self._permits(x)
        if refused.any():
            x = x.copy()
            x[refused] = self._pool[np.abs(x[refused, None] - self._pool).sum(axis=2).argmin(axis=1)]
        return self.snap(x)

    def _permits(self, x: Array) -> Mask:
        if self.allowed is None or not len(x):
            return np.ones(len(x), dtype=bool)
        return np.array([bool(self.allowed(design)) for design in self._repaired(x)])

    def _permitted(self, x: Array) -> Array:
        return x if self.allowed is None else retreated(self._permits, np.clip(x, 0.0, 1.0), self._pool)

    @cached_property
    def _pool(self) -> Array:
        examples = self.encode([design for design in self.examples if self.reads(design)])
        pool = allowed_pool(self._permits, np.clip(examples, 0.0, 1.0))
        if not len(pool):
            raise ValueError(
                f"allowed= refused every design that was tried{f' with {self.fixed}' if self.fixed else ''}. "
                "Check the rule, or give one design that it accepts as a guess. For a rule that next to no "
                "design meets, such as an equality, use repair= instead."
            )
        return pool

    def _repaired(self, x: Array) -> list[Params]:
        designs = self._decode(self._round(x))
        return self.repair(designs) if self.repair else designs

    def _round(self, x: Array) -> Array:
        x = self._on_grids(np.clip(x, 0.0, 1.0))
        if self.listing:
            x[:, self.listing.columns] = self.listing.points[self.listing.nearest(x)]
        for rule in self.ranges:
            x[:, rule.column] = rule.clipped(x)
            x = self._on_grids(x)
        if self.conditions:
            x[~np.repeat(self.active(x), [variable.width for variable in self.variables], axis=1)] = _UNUSED
        return x

    def _on_grids(self, x: Array) -> Array:
        for variable, columns in self._rounded:
            fixed = variable.name in self.fixed
            x[:, columns] = (
                variable.encode([self.fixed[variable.name]]) if fixed else variable.snap(x[:, columns])
            )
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
        if self.listing:
            for design, index in zip(designs, self.listing.nearest(x).tolist(), strict=True):
                design |= {name: x for name, x in self.listing.design(index).items() if name in design}
        return designs

    def number(self, name: str) -> tuple[Number, int] | None:
        """The continuous variable of that name, and its column."""
        for variable, columns in zip(self.variables, self.slices, strict=True):
            if variable.name == name and isinstance(variable, Number) and variable.step is None:
                return variable, columns.start
        return None

    def check_guess(self, guess: Params) -> None:
        """Raise, with the cause, unless the user's design is one that may be simulated."""
        for variable in self.variables:
            if variable.name in guess and variable.excess([guess[variable.name]])[0]:
                raise ValueError(
                    f"A guess has {variable.name}={guess[variable.name]!r}; it must be {variable.valid}."
                )
        if not self.contains(self.repair([guess])[0] if self.repair else guess):
            rule = "allowed= or candidates=" if self.candidates else "allowed="
            raise ValueError(f"{rule} refuses the guess {guess}; give a design that it accepts.")

    @staticmethod
    def is_same(design: Params, other: Params) -> bool:
        """Whether two designs differ only as rounding to seven digits would make them."""
        return design.keys() == other.keys() and all(
            math.isclose(value, other[name], rel_tol=1e-6, abs_tol=1e-12 * (0 in (value, other[name])))
            if isinstance(value, float) and isinstance(other[name], Real) and value == value
            else value in (other[name],)
            for name, value in design.items()
        )
