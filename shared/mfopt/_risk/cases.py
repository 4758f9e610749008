"""`Cases`: a few load cases or operating points, over which a risk is an exact sum."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.limits import check_size
from mfopt._util.pickles import public
from mfopt._util.types import Array, Indices

_WEIGHTS = ("weight", "weights", "probability", "probabilities")


@public("mfopt")
class Cases:
    """As `uncertain=`: a few load cases or operating points, a row each.

    Risks over them are exact sums. Each case is run at the top level near the answer, and by `verify`.

    Args:
        table: A data frame, or a mapping of names to columns. A column may hold labels, such as "gust".
        weights: How much each case counts, or the name of the column that says so. They need not add up to 1.
            By default, all count alike.

    Example:
        >>> from mfopt import Cases
        >>> Cases({"phase": ["climb", "cruise"], "mach": [0.5, 0.8], "hours": [1, 3]}, weights="hours")
        Cases({'phase': ['climb', 'cruise'], 'mach': [0.5, 0.8]}, weights=[0.25, 0.75])
    """

    def __init__(self, table: Any, weights: Any = None) -> None:
        is_table = isinstance(table, Mapping) or hasattr(table, "columns")
        if not is_table or not all(isinstance(name, str) and np.ndim(table[name]) == 1 for name in table):
            raise TypeError(f"table must be a data frame, or map names to columns; got {brief(table)}.")
        self.table = {name: [_cell(name, row, x) for row, x in enumerate(table[name])] for name in table}
        if isinstance(weights, str):
            if weights not in self.table:
                raise ValueError(f"weights={weights!r} is not among the table's columns, {list(self.table)}.")
            weights = self.table.pop(weights)
        elif weights is None:
            warn_of_weights(self.table, "Cases")
        elif hasattr(weights, "loc") and hasattr(table, "loc") and {*weights.index} == {*table.index}:
            weights = weights if weights.index.equals(table.index) else weights.loc[table.index]
        lengths = set(map(len, self.table.values()))
        if len(lengths) != 1 or lengths == {0}:
            raise ValueError(f"table needs one case or more, in columns of one length; got {brief(table)}.")
        check_size("cases", count := lengths.pop())
        given = [1.0] * count if weights is None else list(weights) if np.ndim(weights) == 1 else []
        if len(given) != count or not all(isinstance(x, Real) and 0 < float(x) < math.inf for x in given):
            raise ValueError(
                f"weights must be a positive number for each of the {count} cases; got {brief(weights)}. "
                "Leave out a case that does not count."
            )
        self.weights = [float(weight) / math.fsum(given) for weight in given]

    def __repr__(self) -> str:
        return f"Cases({self.table!r}, weights={self.weights!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.table, self.weights)


class CaseSet(NamedTuple):
    """All that some columns of the inputs can be together, shape (cases, columns), and the probabilities."""

    columns: Indices
    values: Array
    probabilities: Array


def warn_of_weights(columns: Iterable[str], where: str) -> None:
    if names := [name for name in columns if name.lower() in _WEIGHTS]:
        Warner()(
            "weights",
            f"the column {names[0]!r} of {where} is taken for an input, and all rows count alike. If it "
            f"holds their weights, give mfopt.Cases(table, weights={names[0]!r}).",
        )


def _cell(name: str, row: int, cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if not isinstance(cell, str) and not (isinstance(cell, Real) and math.isfinite(cell)):
        raise ValueError(f"table[{name!r}] is {brief(cell)} in row {row}; give a finite number or a label.")
    return cell
