"""For checking what users give, and for showing it in an error."""

import math
from numbers import Real

_LONGEST = 120  # An error shows so many characters of a value.


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def brief(value: object) -> str:
    """Its `repr` on one line, without the middle if it is long."""
    text = " ".join(repr(value).split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 30]} ... {text[-25:]}"
