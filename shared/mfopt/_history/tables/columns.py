"""Finding a table's columns by names as people type them, and reading its rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mfopt._history import cells
from mfopt._history.cells import plain_name
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner

_TITLE_ROWS = 10  # A header is looked for so far down.


def free_name(name: str, taken: Collection[str]) -> str:
    """A column gets trailing underscores while a variable has its name, in writing and in reading."""
    while name in taken:
        name += "_"
    return name


def column_names(table: Any) -> list[str]:
    if not all(hasattr(table, name) for name in ("columns", "iloc", "isna")):
        raise TypeError(f"table must be a pandas DataFrame, but is a {type(table).__name__}.")
    return [plain_name(cells.from_sheet(name)) for name in table.columns]


@dataclass(frozen=True)
class Row:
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
                "whose first row is the header. Nothing was recorded."
            ) from None

    def says(self, flag: str) -> bool:
        return self.cells.get(flag) is not None and self.read(flag, cells.flag)


def rows_of(table: Any, names: Sequence[str]) -> list[Row]:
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
            None if gap or not cells.plain(cell) else cells.from_sheet(cell)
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
        Row(label, 2 + (label if counts else position), dict(zip(names, row, strict=True)))
        for position, (label, *row) in enumerate(zip(labels, *columns, strict=True))
        if any(cell is not None for cell in row)
    ]


def check_unshifted(table: Any, needed: Sequence[str], warn: Warner) -> None:
    """If a file's rows end in a comma, pandas takes the first column for the index and shifts the rest.

    A table that was sorted or joined, and whose last column is empty, can look the same.
    """
    index = table.index
    if not table.size or index.name is not None or not table.iloc[:, -1].isna().all():
        return
    places = [k for name in needed for k in columns_like(table, name)]
    is_plain, is_needed = index.tolist() == list(range(len(table))), len(table.columns) - 1 in places
    hides_numbering = 0 not in places and table.dtypes.iloc[0].kind == "f"
    signs = (
        f"the table's last column {table.columns[-1]!r} is empty, and its index is {brief(index.tolist())}"
    )
    remedy = "Read the file with index_col=False; or if the table is right, drop that column."
    if index.dtype.kind == "f" or (is_needed and not is_plain):
        raise ValueError(f"Nothing was recorded: {signs}, as when a file's rows end in a comma. {remedy}")
    if is_needed or hides_numbering or not is_plain:
        warn("shifted table", f"{signs}, as when a file's rows end in a comma. {remedy}")


def _place(table: Any, name: str, names: Sequence[str]) -> int:
    found = columns_like(table, name)
    # pandas renames the second of two equal headers.
    repeats = [k for k, column in enumerate(table.columns) if column == f"{name}.1" and column not in names]
    if len(found) == 1 and not repeats:
        return found[0]
    problem = f"{len(found) + len(repeats)} columns named" if found else "no column"
    hint = "Keep one of them." if found else _hint(table, name, names)
    raise ValueError(
        f"The table has {problem} {name!r}; its columns are {brief(list(table.columns), 400)}. {hint}".strip()
    )


def _hint(table: Any, name: str, names: Sequence[str]) -> str:
    """Why a column may be missing."""
    for position, row in enumerate(table.iloc[:_TITLE_ROWS].itertuples(name=None)):
        index = row[0] if isinstance(row[0], tuple) else row[:1]  # Under a short title, cells join the index.
        if plain_name(name) in map(plain_name, (*index, *row[1:])):
            return f"The names seem to stand under a title; read the file with header={position + 1}."
    if name.endswith("_") and name.rstrip("_") in names:
        return f"The column {name.rstrip('_')!r} is a variable's, so this one needs the underscore."
    if plain_name(name).startswith("value") and len(table.columns) > 1:
        return (
            "Name it with objectives=[...]; or with a column for each level, objectives={level: column, ...}."
        )
    if plain_name(name).startswith("fidelity") and len(table.columns) > 1:
        return "If all its rows are of one level, name that with fidelity=."
    return "Check sep= and header= where the file is read." if len(table.columns) < len(names) else ""


def columns_like(table: Any, name: str) -> list[int]:
    """The positions of the columns of that name, or else of those that have it once made plain."""
    alike = [k for k, column in enumerate(column_names(table)) if column == plain_name(name)]
    return [k for k in alike if table.columns[k] == name] or alike


def is_spare(table: Any, name: str, others: Iterable[str]) -> bool:
    """Whether the table has such a column, apart from those of the other names."""
    return bool(set(columns_like(table, name)) - {k for other in others for k in columns_like(table, other)})
