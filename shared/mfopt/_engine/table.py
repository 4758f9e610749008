"""Earlier runs from a data frame. The whole table is checked before any of it is used."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from mfopt._engine.campaign import Campaign
from mfopt._engine.history import Evaluation, final_state
from mfopt._engine.limits import check_size
from mfopt._engine.variables import Choice, Number, Variable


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
    columns, levels, robustness = Columns(table), campaign.settings.levels, campaign.settings.robustness
    count = len(campaign.maximize)
    if objectives is None:
        objectives = ["value"] if count == 1 else [f"value_{index}" for index in range(count)]
    if isinstance(objectives, str) or len(objectives) != count:
        raise ValueError(
            f"objectives must list {count} column(s), one for each objective; got {objectives!r}."
        )
    check_size("evaluations", len(campaign.evaluations) + len(columns.rows))
    params = {v.name: columns.read(v.name, _reader(v), required=v.name not in conditional) for v in variables}
    uncertain = {name: columns.read(name, _number) for name in (robustness.names if robustness else ())}
    values = [columns.read(name, _number, required=False) for name in objectives]
    limits = {name: columns.read(column, _number, required=False) for name, column in constraints.items()}
    if len(levels) > 1 or (levels.named and columns.has("fidelity")):
        level = columns.read("fidelity", lambda cell: levels.labels.index(_choice(cell, levels.labels)))
    elif columns.has("fidelity") and len(set(columns.read("fidelity", _plain, required=False))) > 1:
        raise ValueError(
            "The table has several fidelities, but this run has none; declare them with fidelities=."
        )
    else:
        level = [0] * len(columns.rows)

    seen, new = {_identity(run) for run in campaign.evaluations}, []
    for row in range(len(columns.rows)):
        outcome = tuple(math.nan if column[row] is _EMPTY else column[row] for column in values)
        excess = {name: math.nan if column[row] is _EMPTY else column[row] for name, column in limits.items()}
        state = final_state(outcome, excess)
        run = Evaluation(
            params={name: column[row] for name, column in params.items() if column[row] is not _EMPTY},
            level=level[row],
            state=state,
            uncertain={name: column[row] for name, column in uncertain.items()},
            values=outcome if state == "done" else (),
            constraints=convert(excess) if state == "done" else {},
            imported=True,
        )
        if _identity(run) not in seen:
            seen.add(_identity(run))
            new.append(run)
    return new


_EMPTY: Any = object()


class Columns:
    """A data frame's columns by forgiving names, without its empty rows."""

    def __init__(self, table: Any) -> None:
        if not all(hasattr(table, name) for name in ("columns", "iloc", "isna")):
            raise TypeError(f"table must be a pandas DataFrame, but is a {type(table).__name__}.")
        self.names = [str(name).strip(" \t\u00a0\ufeff") for name in table.columns]
        missing = table.isna().to_numpy().T
        self._cells = [
            [
                _EMPTY if gap or _plain(cell) == "" else cell
                for cell, gap in zip(table.iloc[:, k].tolist(), gaps, strict=True)
            ]
            for k, gaps in enumerate(missing)
        ]
        self.rows = [
            row
            for row, cells in enumerate(zip(*self._cells, strict=True))
            if any(c is not _EMPTY for c in cells)
        ]
        self._labels = table.index.tolist()

    def has(self, name: str) -> bool:
        return bool(_alike(name, self.names))

    def read(self, name: str, convert: Callable[[Any], Any], *, required: bool = True) -> list[Any]:
        found = _alike(name, self.names)
        if len(found) != 1:
            problem = "no column" if not found else f"{len(found)} columns named"
            raise ValueError(
                f"The table has {problem} {name!r}, and needs one; its columns are {self.names}."
            )
        converted = []
        for row in self.rows:
            cell = self._cells[found[0]][row]
            try:
                if cell is _EMPTY and required:
                    raise ValueError("the cell is empty; fill it, or drop the row")
                converted.append(cell if cell is _EMPTY else convert(cell))
            except ValueError as error:
                raise ValueError(
                    f"Row {self._labels[row]!r}, column {self.names[found[0]]!r}: {error}. Nothing was imported."
                ) from None
        return converted


def _plain(cell: Any) -> str:
    """A cell or a name without what spreadsheets and typists vary: case, spaces, 1.0 for 1."""
    whole = isinstance(cell, float) and cell.is_integer()
    return " ".join(str(int(cell) if whole else cell).split()).casefold()


def _alike(wanted: Any, options: Iterable[Any]) -> list[int]:
    """The positions of the options that equal `wanted`, or else of those that do so once made plain."""
    numbered = list(enumerate(options))
    exact = [index for index, option in numbered if option == wanted]
    return exact or [index for index, option in numbered if _plain(option) == _plain(wanted)]


def _choice(cell: Any, options: Sequence[Any]) -> Any:
    found = _alike(cell, options)
    if len(found) != 1:
        raise ValueError(f"{cell!r} is not one of {list(options)}")
    return options[found[0]]


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        hint = "; for decimal commas, read the file with decimal=','" if "," in str(cell) else ""
        raise ValueError(f"{cell!r} is not a number{hint}") from None


def _reader(variable: Variable) -> Callable[[Any], Any]:
    if isinstance(variable, Choice):
        return lambda cell: _choice(cell, variable.choices)
    return lambda cell: _allowed_number(cell, variable)


def _allowed_number(cell: Any, variable: Number) -> float:
    number = _number(cell)
    if not variable.low <= number <= variable.high:
        raise ValueError(
            f"{cell!r} is outside the bounds [{variable.low:g}, {variable.high:g}]; widen them, or drop the row"
        )
    steps = (number - variable.low) / variable.step if variable.step else 0.0
    if abs(steps - round(steps)) > 1e-8:
        raise ValueError(f"{cell!r} is not {variable.low:g} plus a multiple of {variable.step:g}")
    return variable.value(number)


def _identity(run: Evaluation) -> str:
    parts = (sorted(mapping.items()) for mapping in (run.params, run.uncertain, run.constraints))
    return repr((*parts, run.level, run.values))
