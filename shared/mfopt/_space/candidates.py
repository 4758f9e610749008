"""`candidates=`: a table of the only designs that may be run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from mfopt._space.variables import Choice, Variable
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.limits import check_size
from mfopt._util.types import Array, Indices, Mask

_SAME = 1e-6  # Numbers that differ by a smaller share are equal, as in `Space.is_same`.
_KEPT = 8  # So many listings are remembered, as each takes a pass over the table.


class Candidates:
    """Columns that are no variable, such as a name, are ignored. A variable without a column is free.

    Attributes:
        labels: What the user calls each row.
    """

    def __init__(self, table: Any) -> None:
        self.columns = _columns(table)
        lengths = set(map(len, self.columns.values()))
        if len(lengths) != 1 or lengths == {0}:
            raise ValueError(f"candidates needs a row or more, in columns of one length; got {brief(table)}.")
        self.labels = table.index.tolist() if hasattr(table, "columns") else range(lengths.pop())
        self._listings: dict[str, Listing] = {}

    def listing(self, variables: Sequence[Variable], fixed: Mapping[str, Any]) -> Listing:
        key = repr((variables, fixed))
        if key not in self._listings:
            kept = dict(list(self._listings.items())[-_KEPT:])
            self._listings = kept | {key: Listing(self, variables, fixed)}
        return self._listings[key]

    def check_fit(self, variables: Sequence[Variable], warn: Warner) -> None:
        if free := [variable.name for variable in variables if variable.name not in self.columns]:
            warn("free candidates", f"candidates= has no column for {free}, so those are chosen freely.")
        if unusable := len(self.labels) - len(self.listing(variables, {}).rows):
            warn(
                "unusable candidates",
                f"{unusable} row(s) of candidates= are left out, as a cell is empty, or is no value that its "
                "variable can take.",
            )

    def like(self, design: Mapping[str, Any]) -> Mask:
        """The rows that agree with `design` in each column that it has."""
        alike = np.ones(len(self.labels), dtype=bool)
        for name in design.keys() & self.columns.keys():
            column, value = self.columns[name], design[name]
            if column.dtype.kind == "f" and isinstance(value, Real):
                least = np.abs(column).min(where=np.abs(column) > 0, initial=1.0)
                alike &= np.isclose(column, float(value), rtol=_SAME, atol=_SAME * least)
            else:
                alike &= np.array([cell in (value,) for cell in column.tolist()])
        return alike

    def values_near(
        self, variable: Variable, wish: Any, design: Mapping[str, Any]
    ) -> Iterator[dict[str, Any]]:
        """The rows that agree with half a design and suit one more variable, the nearest to `wish` first."""
        own = self.listing([variable], {})
        order = np.abs(own.points - variable.encode([wish])).sum(axis=1).argsort(kind="stable")
        for index in order[self.like(design)[own.rows[order]]].tolist():
            row = own.rows[index]
            yield {name: cells[[row]].tolist()[0] for name, cells in self.columns.items()} | own.design(index)


class Listing:
    """The candidates that some variables can take, on the unit box.

    Attributes:
        rows: Their places in the table.
        columns: The columns of a design that the table decides.
        points: Their values in those columns.
    """

    def __init__(self, table: Candidates, variables: Sequence[Variable], fixed: Mapping[str, Any]) -> None:
        self._table, self._variables = table, [v for v in variables if v.name in table.columns]
        if not self._variables:
            raise ValueError(
                f"candidates= has the columns {brief(list(table.columns))}, but the variables are "
                f"{brief([v.name for v in variables])}. Name its columns after them."
            )
        self.columns = np.repeat([v.name in table.columns for v in variables], [v.width for v in variables])
        usable = table.like(fixed)
        for variable in self._variables:
            usable &= variable.excess(table.columns[variable.name].tolist()) == 0
        self.rows = np.flatnonzero(usable)
        if not len(self.rows):
            raise ValueError(
                "No row of candidates= has values that the variables can "
                f"take{f', with {fixed}' if fixed else ''}. Widen their ranges, or add such a row."
            )
        self.points = np.hstack(
            [v.encode(table.columns[v.name][self.rows].tolist()) for v in self._variables]
        )

    def nearest(self, designs: Array) -> Indices:
        return self._tree.query(designs[:, self.columns])[1]

    def holds(self, designs: Array) -> Mask:
        return np.abs(self.points[self.nearest(designs)] - designs[:, self.columns]).max(axis=1) < _SAME

    def design(self, index: int) -> dict[str, Any]:
        """A row's very numbers, which the way through the unit box would round."""
        cells = {v.name: self._table.columns[v.name][self.rows[index]] for v in self._variables}
        return {
            v.name: v.decode(v.encode([cells[v.name]]))[0]
            if isinstance(v, Choice)
            else v.value(float(cells[v.name]))
            for v in self._variables
        }

    def label(self, design: Array) -> Any:
        """What the user calls a design's row; None if it has none."""
        is_listed = self.holds(design[None])[0]
        return self._table.labels[self.rows[self.nearest(design[None])[0]]] if is_listed else None

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)


def _columns(table: Any) -> dict[str, Any]:
    """Each as an array of floats if it can be, and otherwise of objects."""
    if isinstance(table, np.ndarray) and table.ndim == 2:
        table = {f"x{k}": column for k, column in enumerate(table.T)}
    elif isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        table = {name: [row.get(name, math.nan) for row in table] for name in table[0]}
    if not (isinstance(table, Mapping) or hasattr(table, "columns")) or not all(
        np.ndim(table[name]) == 1 for name in table
    ):
        raise TypeError(
            f"candidates must be a data frame with a column for each variable; got {brief(table)}."
        )
    columns = {}
    for name in table:
        check_size("candidates", len(table[name]))
        cells = table[name].tolist() if hasattr(table[name], "tolist") else list(table[name])
        is_numeric = set(map(type, cells)) <= {int, float}
        columns[str(name)] = np.array(cells, dtype=float if is_numeric else object)
    return columns
