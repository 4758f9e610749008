"""Tests of the numbers that users give as options."""

import math
from numbers import Real


def is_positive(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
