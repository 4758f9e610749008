"""Which column of a table holds what, and one row as an evaluation."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mfopt._history import cells
from mfopt._history.campaign import Campaign
from mfopt._history.cells import plain_name
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Levels
from mfopt._history.tables.columns import Row, column_names, columns_like, free_name, is_spare
from mfopt._space.variables import Choice, Variable
from mfopt._util.checks import brief
from mfopt._util.limits import check_size

_CONSTRAINT = re.compile(r"\s*constraint[\s_-]+(.*\S)\s*", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Schema:
    """What a host knows of its tables.

    Attributes:
        conditional: Variables whose cell is empty where a design does not use them.
        declared: The constraints' names, in order, if the host knows them. Otherwise columns name them.
        computed: Says which constraints can be computed, and so need no column.
        convert: Turns a row's constraint cells into the host's constraints.
    """

    variables: Sequence[Variable]
    conditional: Collection[str] = ()
    declared: Sequence[str] | None = None
    computed: Callable[[str], bool] = lambda name: False
    convert: Callable[[dict[str, float]], dict[str, float]] = dict


class Layout:
    """The columns' names. Without a table, those that `history` would write.

    Args:
        objectives: The column of each value; by default "value", or "value_0", "value_1" and so on.
        constraints: Their columns, in order or by name; by default, each "constraint_<name>".
    """

    def __init__(
        self, campaign: Campaign, schema: Schema, table: Any, objectives: Any, constraints: Any
    ) -> None:
        check_size("variables", len(schema.variables))
        self._campaign, self._schema, self._table = campaign, schema, table
        taken = [variable.name for variable in schema.variables]
        self.inputs = {name: free_name(name, taken) for name in campaign.settings.uncertain_names}
        self.design = [*taken, *self.inputs.values()]
        self.objectives = _objective_columns(objectives, len(campaign.maximize), self.design)
        self.limits = self._constraint_columns([*self.design, *self.objectives], constraints)
        self.outputs = [*self.objectives, *self.limits.values()]
        self.level, self.failed, self.pruned, self.cost, self.key = (
            free_name(name, [*self.design, *self.outputs])
            for name in ("fidelity", "failed", "pruned", "cost", "run")
        )
        self._names = schema.convert(dict.fromkeys(schema.declared or self.limits, 0.0)).keys()
        if schema.declared is not None and table is not None:
            _check_spare_columns(table, [*self.design, *self.outputs], campaign)

    def present(self, *names: str) -> list[str]:
        """Those of these further columns that the table has."""
        return [name for name in names if is_spare(self._table, name, [*self.design, *self.outputs])]

    def point(self, row: Row, *, beyond_bounds: bool = False) -> tuple[dict[str, Any], dict[str, Any]]:
        """A row's parameters and its uncertain inputs."""
        schema = self._schema
        used = [
            v for v in schema.variables if v.name not in schema.conditional or row.cells[v.name] is not None
        ]
        params = {v.name: row.read(v.name, reader(v, beyond_bounds)) for v in used}
        return params, {
            name: row.read(column, _input_reader(self._campaign, name))
            for name, column in self.inputs.items()
        }

    def evaluation(self, row: Row, *, beyond_bounds: bool = False) -> Evaluation:
        """At the top level, unless the row names another."""
        schema, settings = self._schema, self._campaign.settings
        params, uncertain = self.point(row, beyond_bounds=beyond_bounds)
        values = [row.read(column, cells.result) for column in self.objectives]
        excess = dict.fromkeys(schema.declared or (), math.nan)
        excess |= {name: row.read(column, cells.result) for name, column in self.limits.items()}
        if row.says(self.failed) and any(map(math.isfinite, values)):
            self._campaign.warn(
                "failed row",
                f"rows whose {self.failed!r} is true count as failed, whatever values they have.",
            )
            values, excess = [], dict.fromkeys(excess, math.nan)
        run = Evaluation(params, settings.levels.top, uncertain=uncertain).finished(
            values, schema.convert(excess)
        )
        is_placed = settings.levels.named and self.level in row.cells
        return row.read(self.level, partial(placed, settings.levels, run)) if is_placed else run

    def identity(self, run: Evaluation) -> tuple[Any, ...]:
        """Equal for the same evaluation, even after a trip through a file that keeps 15 digits."""
        names = self._names if len(self.limits) == len(self._schema.declared or self.limits) else self.limits
        outputs = [*(item for item in run.constraints.items() if item[0] in names), *enumerate(run.values)]
        return *self.place(run), frozenset((k, _rounded(x)) for k, x in outputs if math.isfinite(x))

    @staticmethod
    def place(run: Evaluation) -> tuple[Any, ...]:
        """Equal for evaluations of one point at one level."""
        parts = (frozenset((k, _rounded(x)) for k, x in part.items()) for part in (run.params, run.uncertain))
        return run.level, _rounded(run.fidelity), *parts

    def _constraint_columns(self, taken: Sequence[str], given: Any) -> dict[str, str]:
        """The campaign's constraints need their columns, or their rows would pass as feasible."""
        table, declared, computed = self._table, self._schema.declared, self._schema.computed
        if isinstance(given, str):
            raise ValueError(f"constraints must list columns, as in [{given!r}]; got {brief(given)}.")
        if isinstance(given, Mapping):
            if declared is not None and (strangers := {*map(str, given)} - {*declared}):
                raise ValueError(f"constraints names {sorted(strangers)}, but the problem's are {declared}.")
            return {str(name): column for name, column in given.items()}
        if given is not None and declared is not None and len(given) != len(declared):
            raise ValueError(f"constraints must list {len(declared)} columns, G then H; got {brief(given)}.")
        if given is not None:
            return dict(zip(declared or given, given, strict=True))
        known = sorted({name for run in self._campaign.evaluations for name in run.constraints})
        columns = {
            name: free_name(f"constraint_{name}", taken) for name in (known if declared is None else declared)
        }
        columns = {
            name: column
            for name, column in columns.items()
            if not computed(name) or (table is not None and columns_like(table, column))
        }
        for column in map(str, table.columns if declared is None and table is not None else ()):
            match = _CONSTRAINT.fullmatch(column.replace("\ufeff", ""))
            if match and is_spare(table, column, [*taken, *columns.values()]):
                name = (
                    match[1].rstrip("_") if column.endswith("_") and column.rstrip("_") in taken else match[1]
                )
                columns[name] = column
        return columns


def _objective_columns(given: Sequence[str] | None, count: int, taken: Collection[str]) -> Sequence[str]:
    if given is None:
        return [free_name("value" if count == 1 else f"value_{index}", taken) for index in range(count)]
    if isinstance(given, str) or len(given) != count:
        raise ValueError(
            f"objectives must list {count} column(s), one for each objective; got {brief(given)}."
        )
    return given


def _check_spare_columns(table: Any, used: Sequence[str], campaign: Campaign) -> None:
    """A further numbered variable or constraint suggests that the table is of another problem."""
    known = {plain_name(name).rstrip("_") for name in used}
    pattern = r"x\d+|constraint_\d+" if "x0" in known else r"constraint_\d+"
    if spare := [name for name in column_names(table) if re.fullmatch(pattern, name) and name not in known]:
        campaign.warn(
            "spare columns", f"the table's columns {spare} match nothing in the problem, and are ignored."
        )


def placed(levels: Levels, run: Evaluation, cell: Any) -> Evaluation:
    if cell is None:
        raise ValueError
    label = cells.choice(levels.labels, cell) if levels.range is None else cells.finite(cell)
    if not levels.has(label):
        raise ValueError(f"{cell!r} is not a value of {levels.range}")
    return levels.placed(run, label)


def _input_reader(campaign: Campaign, name: str) -> Callable[[Any], Any]:
    labels = campaign.settings.robustness.labels if campaign.settings.robustness else {}
    return partial(cells.choice, labels[name]) if name in labels else cells.finite


def reader(variable: Variable, beyond_bounds: bool) -> Callable[[Any], Any]:
    if isinstance(variable, Choice):
        return partial(cells.choice, variable.choices)
    return partial(cells.value_of, variable, beyond_bounds=beyond_bounds)


def _rounded(value: Any) -> tuple[bool, str]:
    return value is None, f"{value + 0.0:.12g}" if isinstance(value, float) else str(value)
