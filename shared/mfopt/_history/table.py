"""Earlier evaluations from a data frame. The whole table is checked before any of it is used."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from mfopt._history import cells
from mfopt._history.campaign import Campaign
from mfopt._history.cells import plain_name
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Levels
from mfopt._space.variables import Choice, Variable
from mfopt._util.limits import check_size

_CONSTRAINT = re.compile(r"\s*constraint[\s_-]+(.*\S)\s*", re.IGNORECASE | re.DOTALL)
_TRUE = frozenset(("true", "yes", "1", "1.0"))  # A database gives a flag back as a number.
_TITLE_ROWS = 10  # How far down a header is looked for.


class Imported(NamedTuple):
    """`label` is the table's only fidelity, if the study has no levels yet. It may declare them later."""

    runs: list[Evaluation]
    label: Any


def read_table(
    campaign: Campaign,
    table: Any,
    variables: Sequence[Variable],
    *,
    objectives: Sequence[str] | None = None,
    constraints: Sequence[str] | None = None,
    declared: Sequence[str] | None = None,
    computed: Callable[[str], bool] = lambda name: False,
    conditional: Collection[str] = (),
    beyond_bounds: bool = False,
    convert: Callable[[dict[str, float]], dict[str, float]] = dict,
) -> Imported:
    """The rows that are not in the campaign yet, as evaluations that cost nothing.

    Args:
        objectives: The column of each value; by default "value", or "value_0", "value_1" and so on.
        constraints: Their columns; by default, each "constraint_<name>".
        declared: The constraints' names, in order, if the host knows them. Otherwise columns name them.
        computed: Says which constraints the host can compute, if the table has none of those.
        conditional: Variables whose cell is empty where a design does not use them.
        beyond_bounds: Whether to accept numbers outside a variable's bounds.
        convert: Turns a row's constraint cells into the host's constraints.
    """
    column_names(table)
    check_size("variables", len(variables))
    levels, robustness = campaign.settings.levels, campaign.settings.robustness
    taken = [variable.name for variable in variables]
    inputs = {name: free_name(name, taken) for name in (robustness.names if robustness else ())}
    taken += inputs.values()
    objectives = _objective_columns(objectives, len(campaign.maximize), taken)
    limits = _constraint_columns(table, campaign, [*taken, *objectives], constraints, declared, computed)
    outputs = [*objectives, *limits.values()]
    if declared is not None:
        _check_spare_columns(table, [*taken, *outputs], campaign)
    level, failed, pruned = (free_name(name, [*taken, *outputs]) for name in ("fidelity", "failed", "pruned"))
    optional = [name for name in (level, failed, pruned) if _is_spare(table, name, [*taken, *outputs])]
    required = [level] if len(levels) > 1 and level not in optional else []
    rows = [row for row in _rows(table, [*taken, *outputs, *required, *optional]) if not row.says(pruned)]
    check_size("evaluations", len(campaign.evaluations) + len(rows))
    label = _sole_level(rows, level, campaign) if not levels.named and level in optional else None

    names = convert(dict.fromkeys(limits, 0.0)).keys()
    seen, new = {_identity(run, names) for run in campaign.evaluations}, []
    for row in rows:
        used = [v for v in variables if v.name not in conditional or row.cells[v.name] is not None]
        if row.says(failed) and any(row.cells[v.name] is None for v in used):
            continue  # It failed before it had a whole design.
        params = {v.name: row.read(v.name, _reader(v, beyond_bounds)) for v in used}
        values = tuple(row.read(column, cells.result) for column in objectives)
        excess = {name: row.read(column, cells.result) for name, column in limits.items()}
        if row.says(failed) and any(map(math.isfinite, values)):
            campaign.warn(
                "failed row", f"rows whose {failed!r} is true count as failed, whatever values they have."
            )
            values, excess = (), dict.fromkeys(excess, math.nan)
        uncertain = {name: row.read(column, _input_reader(campaign, name)) for name, column in inputs.items()}
        run = Evaluation(params, 0, uncertain=uncertain, imported=True).finished(values, convert(excess))
        if levels.named and level in row.cells:
            run = row.read(level, partial(_placed, levels, run))
        if (identity := _identity(run, names)) not in seen:
            seen.add(identity)
            new.append(run)
    return Imported(new, label)


def free_name(name: str, taken: Collection[str]) -> str:
    """A column gets trailing underscores while a variable has its name, in writing and in reading."""
    while name in taken:
        name += "_"
    return name


def column_names(table: Any) -> list[str]:
    if not all(hasattr(table, name) for name in ("columns", "iloc", "isna")):
        raise TypeError(f"table must be a pandas DataFrame, but is a {type(table).__name__}.")
    return [plain_name(name) for name in table.columns]


@dataclass(frozen=True)
class _Row:
    """A row's label in the data frame, its line in a spreadsheet, and its cells by the names asked for."""

    label: Any
    line: int
    cells: dict[str, Any]

    def read(self, name: str, convert: Callable[[Any], Any]) -> Any:
        try:
            return convert(self.cells[name])
        except ValueError as error:
            problem = "the cell is empty; fill it, or drop the row" if self.cells[name] is None else error
            raise ValueError(
                f"Row {self.label!r}, column {name!r}: {problem}. That is row {self.line} of a spreadsheet "
                "whose first row is the header. Nothing was imported."
            ) from None

    def says(self, flag: str) -> bool:
        return cells.plain(self.cells.get(flag)) in _TRUE


def _rows(table: Any, names: Sequence[str]) -> list[_Row]:
    """The rows that have anything in these columns."""
    places = [_place(table, name, names) for name in names]
    for name, place in zip(names, places, strict=True):
        first = names[places.index(place)]
        if places.count(place) > 1 and (first != name or names.count(name) > 1):
            raise ValueError(
                f"The column {table.columns[place]!r} could mean two things: it would be read both as "
                f"{first!r} and as {name!r}. Give each a column of its own."
            )
    columns = [
        [
            None if gap or not cells.plain(cell) else cell
            for cell, gap in zip(c.tolist(), c.isna(), strict=True)
        ]
        for c in (table.iloc[:, place] for place in places)
    ]
    labels = table.index.tolist()
    # The index that pandas gives a file counts its rows, also after some were dropped.
    counts = (
        table.index.name is None and table.index.is_unique and all(isinstance(k, Integral) for k in labels)
    )
    return [
        _Row(label, 2 + (label if counts else position), dict(zip(names, row, strict=True)))
        for position, (label, *row) in enumerate(zip(labels, *columns, strict=True))
        if any(cell is not None for cell in row)
    ]


def _place(table: Any, name: str, names: Sequence[str]) -> int:
    found = _columns_like(table, name)
    # pandas renames the second of two equal headers.
    repeats = [k for k, column in enumerate(table.columns) if column == f"{name}.1" and column not in names]
    if len(found) == 1 and not repeats:
        return found[0]
    problem = f"{len(found) + len(repeats)} columns named" if found else "no column"
    hint = "Keep one of them." if found else _hint(table, name, names)
    raise ValueError(
        f"The table has {problem} {name!r}; its columns are {list(table.columns)}. {hint}".strip()
    )


def _hint(table: Any, name: str, names: Sequence[str]) -> str:
    """Why a column may be missing."""
    for position, row in enumerate(table.iloc[:_TITLE_ROWS].itertuples(name=None)):
        index = row[0] if isinstance(row[0], tuple) else row[:1]  # Under a short title, cells join the index.
        if plain_name(name) in map(plain_name, (*index, *row[1:])):
            return f"The names seem to stand under a title; read the file with header={position + 1}."
    if name.endswith("_") and name.rstrip("_") in names:
        return f"The column {name.rstrip('_')!r} is a variable's, so this one needs the underscore."
    return "Check sep= and header= where the file is read." if len(table.columns) < len(names) else ""


def _columns_like(table: Any, name: str) -> list[int]:
    """The positions of the columns of that name, or else of those that have it once made plain."""
    alike = [k for k, column in enumerate(column_names(table)) if column == plain_name(name)]
    return [k for k in alike if table.columns[k] == name] or alike


def _is_spare(table: Any, name: str, others: Iterable[str]) -> bool:
    """Whether the table has such a column, apart from those of the other names."""
    return bool(
        set(_columns_like(table, name)) - {k for other in others for k in _columns_like(table, other)}
    )


def _objective_columns(given: Sequence[str] | None, count: int, taken: Collection[str]) -> Sequence[str]:
    if given is None:
        return [free_name("value" if count == 1 else f"value_{index}", taken) for index in range(count)]
    if isinstance(given, str) or len(given) != count:
        raise ValueError(f"objectives must list {count} column(s), one for each objective; got {given!r}.")
    return given


def _constraint_columns(
    table: Any,
    campaign: Campaign,
    taken: Sequence[str],
    given: Sequence[str] | None,
    declared: Sequence[str] | None,
    computed: Callable[[str], bool],
) -> dict[str, str]:
    """Each constraint's column. The campaign's need theirs, or their rows would pass as feasible."""
    if isinstance(given, str):
        raise ValueError(f"constraints must list columns, as in [{given!r}]; got {given!r}.")
    if given is not None and declared is not None and len(given) != len(declared):
        raise ValueError(f"constraints must list {len(declared)} columns, G then H; got {given!r}.")
    if given is not None:
        return dict(zip(declared or given, given, strict=True))
    known = sorted({name for run in campaign.evaluations for name in run.constraints})
    columns = {
        name: free_name(f"constraint_{name}", taken) for name in (known if declared is None else declared)
    }
    if declared is not None:
        return columns
    if not any(_columns_like(table, column) for name, column in columns.items() if computed(name)):
        columns = {name: column for name, column in columns.items() if not computed(name)}
    for column in map(str, table.columns):
        match = _CONSTRAINT.fullmatch(column.replace("\ufeff", ""))
        if match and _is_spare(table, column, [*taken, *columns.values()]):
            name = match[1].rstrip("_") if column.endswith("_") and column.rstrip("_") in taken else match[1]
            columns[name] = column
    return columns


def _check_spare_columns(table: Any, used: Sequence[str], campaign: Campaign) -> None:
    """A further numbered variable or constraint suggests that the table is of another problem."""
    known = {plain_name(name).rstrip("_") for name in used}
    pattern = r"x\d+|constraint_\d+" if "x0" in known else r"constraint_\d+"
    if spare := [name for name in column_names(table) if re.fullmatch(pattern, name) and name not in known]:
        campaign.warn(
            "spare columns", f"the table's columns {spare} match nothing in the problem, and are ignored."
        )


def _sole_level(rows: Sequence[_Row], level: str, campaign: Campaign) -> Any:
    labels = {cells.plain(row.cells[level]): row.cells[level] for row in rows}
    if len(labels) > 1:
        raise ValueError("The table has several fidelities, but this study has none; give it fidelities=.")
    for label in set(labels.values()) - {None}:
        campaign.warn(
            "table level",
            f"the table's fidelity is {label!r}, but this study knows no levels, so its rows count as "
            "top-level results. If they are not, give fidelities= before importing.",
        )
    return next(iter(labels.values()), None)


def _placed(levels: Levels, run: Evaluation, cell: Any) -> Evaluation:
    if cell is None:
        raise ValueError
    label = cells.choice(levels.labels, cell) if levels.range is None else cells.finite(cell)
    if not levels.has(label):
        raise ValueError(f"{cell!r} is not a value of {levels.range}")
    return levels.placed(run, label)


def _input_reader(campaign: Campaign, name: str) -> Callable[[Any], Any]:
    labels = campaign.settings.robustness.labels if campaign.settings.robustness else {}
    return partial(cells.choice, labels[name]) if name in labels else cells.finite


def _reader(variable: Variable, beyond_bounds: bool) -> Callable[[Any], Any]:
    if isinstance(variable, Choice):
        return partial(cells.choice, variable.choices)
    return partial(cells.value_of, variable, beyond_bounds=beyond_bounds)


def _identity(run: Evaluation, constraints: Collection[str]) -> tuple[Any, ...]:
    """Equal for the same evaluation, even after a trip through a file that keeps 15 digits."""
    outputs = [*(item for item in run.constraints.items() if item[0] in constraints), *enumerate(run.values)]
    parts = (run.params.items(), run.uncertain.items(), [item for item in outputs if math.isfinite(item[1])])
    return (
        run.level,
        _rounded(run.fidelity),
        *(frozenset((k, _rounded(x)) for k, x in part) for part in parts),
    )


def _rounded(value: Any) -> tuple[bool, str]:
    return value is None, f"{value + 0.0:.12g}" if isinstance(value, float) else str(value)
