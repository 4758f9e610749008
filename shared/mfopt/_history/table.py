"""Earlier runs from a data frame. The whole table is checked before any of it is used."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation, final_state
from mfopt._space.variables import Choice, Number, Variable
from mfopt._util.limits import check_size

_LEVEL = "fidelity"


def read_table(
    table: Any,
    campaign: Campaign,
    variables: Sequence[Variable],
    *,
    objectives: Sequence[str] | None,
    constraints: Mapping[str, str],
    conditional: Collection[str] = (),
    convert: Callable[[dict[str, float]], dict[str, float]] = dict,
) -> list[Evaluation]:
    """The rows that are not in the campaign yet, as evaluations that cost nothing.

    Args:
        objectives: The column of each value; by default "value", or "value_0", "value_1" and so on.
        constraints: The column of each constraint, by its name.
        conditional: Variables whose cell is empty where a design does not use them.
        convert: Turns a row's constraint cells into the host's constraints.
    """
    check_size("variables", len(variables))
    levels, robustness = campaign.settings.levels, campaign.settings.robustness
    objectives = _objective_columns(objectives, len(campaign.maximize))
    inputs = robustness.names if robustness else ()
    names = [*(variable.name for variable in variables), *inputs, *objectives, *constraints.values()]
    labelled = (_LEVEL in column_names(table) and _LEVEL not in names) or len(levels) > 1
    rows = _rows(table, [*names, _LEVEL] if labelled else names)
    check_size("evaluations", len(campaign.evaluations) + len(rows))
    if labelled and not levels.named and len({_plain(row.cells[_LEVEL]) for row in rows}) > 1:
        raise ValueError("The table has several fidelities, but this run has none; give it fidelities=.")

    seen, new = {_identity(run) for run in campaign.evaluations}, []
    for row in rows:
        used = [v for v in variables if v.name not in conditional or row.cells[v.name] is not None]
        values = tuple(row.read(name, _result) for name in objectives)
        excess = {name: row.read(column, _result) for name, column in constraints.items()}
        done = final_state(values, excess) == "done"
        run = Evaluation(
            params={variable.name: row.read(variable.name, partial(_value, variable)) for variable in used},
            level=row.read(_LEVEL, partial(_position, levels.labels)) if labelled and levels.named else 0,
            state="done" if done else "failed",
            uncertain={name: row.read(name, _finite) for name in inputs},
            values=values if done else (),
            constraints=convert(excess) if done else {},
            imported=True,
        )
        if _identity(run) not in seen:
            seen.add(_identity(run))
            new.append(run)
    return new


def column_names(table: Any) -> list[str]:
    if not all(hasattr(table, name) for name in ("columns", "iloc", "isna")):
        raise TypeError(f"table must be a pandas DataFrame, but is a {type(table).__name__}.")
    return [plain_name(name) for name in table.columns]


def plain_name(name: Any) -> str:
    """The same for "Constraint Lift", "constraint-lift" and "constraint_lift"."""
    return re.sub(r"[\s_-]+", "_", _plain(name))


class _Row:
    """Its cells by the names that were asked for. An empty one is None."""

    def __init__(self, label: Any, cells: dict[str, Any]) -> None:
        self.label, self.cells = label, cells

    def read(self, name: str, convert: Callable[[Any], Any]) -> Any:
        try:
            return convert(self.cells[name])
        except ValueError as error:
            problem = "the cell is empty; fill it, or drop the row" if self.cells[name] is None else error
            raise ValueError(
                f"Row {self.label!r}, column {name!r}: {problem}. Nothing was imported."
            ) from None


def _rows(table: Any, names: Sequence[str]) -> list[_Row]:
    """The rows that have anything in these columns."""
    columns = []
    for name in names:
        found = _alike(name, table.columns, plain_name)
        if len(found) != 1:
            problem = f"{len(found)} columns named" if found else "no column"
            hint = (
                " Check sep= and header= where the file is read." if len(table.columns) < len(names) else ""
            )
            raise ValueError(
                f"The table has {problem} {name!r}; its columns are {list(table.columns)}.{hint}"
            )
        column = table.iloc[:, found[0]]
        cells = zip(column.tolist(), column.isna(), strict=True)
        columns.append([None if gap or not _plain(cell) else cell for cell, gap in cells])
    return [
        _Row(label, dict(zip(names, cells, strict=True)))
        for label, *cells in zip(table.index.tolist(), *columns, strict=True)
        if any(cell is not None for cell in cells)
    ]


def _objective_columns(given: Sequence[str] | None, count: int) -> Sequence[str]:
    if given is None:
        return ["value"] if count == 1 else [f"value_{index}" for index in range(count)]
    if isinstance(given, str) or len(given) != count:
        raise ValueError(f"objectives must list {count} column(s), one for each objective; got {given!r}.")
    return given


def _plain(cell: Any) -> str:
    """A cell or a name without what spreadsheets and typists vary: case, spaces, how accents are encoded."""
    text = unicodedata.normalize("NFKC", str(cell)).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split()).casefold()


def _alike(wanted: Any, options: Iterable[Any], plain: Callable[[Any], str]) -> list[int]:
    """The positions of the options that equal `wanted`, or else of those that do so once made plain."""
    numbered = list(enumerate(options))
    exact = [index for index, option in numbered if option == wanted]
    return exact or [index for index, option in numbered if plain(option) == plain(wanted)]


def _position(options: Sequence[Any], cell: Any) -> int:
    found = _alike(cell, options, _plain)
    if not found and isinstance(cell, str | int | float) and _is_number(cell):  # "1.0" for 1, or 1.0 for "1"
        found = [k for k, option in enumerate(options) if _is_number(option) and float(option) == float(cell)]
    if len(found) != 1 or (cell is None and options[found[0]] is not None):
        raise ValueError(f"{cell!r} is not one of {list(options)}")
    return found[0]


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def _result(cell: Any) -> float:
    """NaN for an empty cell: the run failed."""
    if cell is None:
        return math.nan
    number = _plain(cell).replace("\N{MINUS SIGN}", "-") if isinstance(cell, str) else cell
    if isinstance(cell, bool) or not _is_number(number):
        hint = "; read the file with decimal=',' or thousands=','" if "," in str(cell) else ""
        raise ValueError(f"{cell!r} is not a number{hint}")
    return float(number)


def _finite(cell: Any) -> float:
    if not math.isfinite(number := _result(cell)):
        raise ValueError(f"{cell!r} is not a finite number")
    return number


def _value(variable: Variable, cell: Any) -> Any:
    if isinstance(variable, Choice):
        return variable.choices[_position(variable.choices, cell)]
    return _allowed_number(variable, cell)


def _allowed_number(variable: Number, cell: Any) -> float:
    low, high, number = variable.low, variable.high, _finite(cell)
    nearest = min(max(number, low), high)
    if not math.isclose(number, nearest, rel_tol=1e-12):  # A file may hold a bound to 15 digits.
        raise ValueError(f"{cell!r} is outside the bounds [{low:g}, {high:g}]; widen them, or drop the row")
    steps = (nearest - low) / variable.step if variable.step else 0.0
    if abs(steps - round(steps)) > 1e-8:
        raise ValueError(f"{cell!r} is not {low:g} plus a multiple of {variable.step:g}")
    return variable.value(nearest)


def _identity(run: Evaluation) -> tuple[Any, ...]:
    """Equal for the same run, even after a trip through a file that keeps 15 digits."""
    parts = (run.params, run.uncertain, run.constraints, dict(enumerate(run.values)))
    return run.level, *(tuple(sorted((key, _rounded(x)) for key, x in part.items())) for part in parts)


def _rounded(value: Any) -> str:
    return f"{value + 0.0:.12g}" if isinstance(value, float) else str(value)
