"""For checking what users give, and for showing it in an error."""

import math
from numbers import Real


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


def brief(value: object, most: int = 120) -> str:
    """Its `repr` on one line, without the middle if it is long."""
    text = " ".join(repr(value).split())
    return text if len(text) <= most else f"{text[: most - 30]} ... {text[-25:]}"
