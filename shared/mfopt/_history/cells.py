"""A table's cells as numbers and choices. Each reader raises a `ValueError` that says what is wrong.

An empty cell is None.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from mfopt._space.variables import Number

# The choices that pandas reads from a file as an empty cell, made plain.
_READ_AS_EMPTY = frozenset(("", "none", "null", "nan", "na", "n/a", "<na>", "#n/a"))
_NONE_APART = "<None>"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")  # A spreadsheet would compute text that begins so, without a quote.
# A database gives a flag back as a number.
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "0.0"), False
)


def plain(cell: Any) -> str:
    """A cell or a name without what spreadsheets and typists vary: case, spaces, how accents are encoded."""
    text = unicodedata.normalize("NFKC", str(cell)).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split()).casefold()


def plain_name(name: Any) -> str:
    """The same for "Constraint Lift", "constraint-lift" and "constraint_lift"."""
    return re.sub(r"[\s_-]+", "_", plain(name))


def written(rows: Sequence[dict[str, Any]], name: str) -> list[Any]:
    """One variable's column. None is a legal choice, so it is written as text that reads back as itself."""
    confusable = any(name not in row or (isinstance(row[name], str) and row[name] == "None") for row in rows)
    none = _NONE_APART if confusable else "None"
    return [none if (cell := row.get(name, math.nan)) is None else cell for row in rows]


def for_sheet(cell: Any) -> Any:
    """Text that looks like a formula gets a leading quote, which keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and _number(cell) is None else cell


def from_sheet(cell: Any) -> Any:
    text = cell.lstrip() if isinstance(cell, str) else ""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else cell


def flag(cell: Any) -> bool:
    if plain(cell) not in _FLAGS:
        raise ValueError(f"{cell!r} is neither true nor false")
    return _FLAGS[plain(cell)]


def is_rounding_of(cell: Any, exact: Any) -> bool:
    """Whether a cell is what a spreadsheet might show of a float, with the digits that the cell has."""
    number = _number(cell)
    if number is None or not isinstance(exact, float) or not math.isfinite(number):
        return False
    last_place = int(Decimal(repr(number)).normalize().as_tuple().exponent)
    # No format drops the first digit before the point: 70 is never shown as 100.
    return abs(number - exact) <= 0.5000001 * 10.0 ** min(last_place, max(Decimal(exact).adjusted(), 0))


def is_misread(cell: Any, label: Any) -> bool:
    """Whether a cell is what pandas makes of a label in a file: a number of "01", or nothing of "NA"."""
    if not isinstance(label, str) or isinstance(cell, str):
        return False
    return plain(label) in _READ_AS_EMPTY if cell is None else _number(label) == cell


def choice(options: Sequence[Any], cell: Any) -> Any:
    """The option that the cell names, by the strictest comparison that any option passes."""
    if cell is None:
        found = [option for option in options if option is None]
        found = found or [option for option in options if plain(option) in _READ_AS_EMPTY]
    else:
        number = _number(cell)
        found = (
            [option for option in options if type(option) is type(cell) and option == cell]
            or [option for option in options if option == cell or (option is None and cell == _NONE_APART)]
            or [option for option in options if str(option) == str(cell)]
            or [option for option in options if number is not None and _number(option) == number]
            or [option for option in options if _number(option) is None and plain(option) == plain(cell)]
        )
    if len(found) != 1:
        raise ValueError(f"{cell!r} is {'more than' if found else 'not'} one of {list(options)}")
    return found[0]


def result(cell: Any) -> float:
    """NaN for an empty cell, as that output was not measured."""
    number = math.nan if cell is None else _number(cell)
    if number is None:
        hint = "; read the file with decimal=',' or thousands=','" if "," in str(cell) else ""
        raise ValueError(f"{cell!r} is not a number{hint}")
    return number


def finite(cell: Any) -> float:
    if not math.isfinite(number := result(cell)):
        raise ValueError(f"{cell!r} is not a finite number")
    return number


def value_of(variable: Number, cell: Any, *, beyond_bounds: bool) -> float:
    low, high, number = variable.low, variable.high, finite(cell)
    nearest = min(max(number, low), high)
    inside = math.isclose(number, nearest, rel_tol=1e-12)  # A file may hold a bound to 15 digits.
    if not inside and not beyond_bounds:
        raise ValueError(
            f"{cell!r} is outside the bounds [{low:g}, {high:g}]; widen them, drop the row, or give "
            "beyond_bounds=True to let such rows teach the model"
        )
    if variable.log and number <= 0:
        raise ValueError(f"{cell!r} must be positive, as the variable has a log scale")
    steps = (number - low) / variable.step if variable.step else 0.0
    if not math.isclose(steps, round(steps), rel_tol=1e-12, abs_tol=1e-8):
        raise ValueError(f"{cell!r} is not {low:g} plus a multiple of {variable.step:g}")
    return variable.value(nearest) if inside else round(number) if variable.integer else number


def _number(cell: Any) -> float | None:
    """None for what is no number, or might be misread as another, such as True, "10³" or "1_0"."""
    if isinstance(cell, str):
        if "_" in cell or any(sign.isnumeric() and not sign.isdecimal() for sign in cell):
            return None
        cell = plain(cell).replace("\N{MINUS SIGN}", "-")
    try:
        return None if isinstance(cell, bool) else float(cell)
    except (TypeError, ValueError):
        return None
