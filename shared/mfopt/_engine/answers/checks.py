"""The plan of a verification."""

from typing import NamedTuple

from mfopt._history.evaluation import Evaluation
from mfopt._inference.risk.quantities import Quantity
from mfopt._util.types import Array


class Checks(NamedTuple):
    """The runs that check a design, and what is measured from them.

    Attributes:
        weights: The probability that each run stands for.
        quantities: The objectives, then the constraints, which `names` names.
        block: How many runs in a row stand for one draw, as they go through the cases; 0 if nothing is drawn.
    """

    runs: list[Evaluation]
    weights: Array
    quantities: list[Quantity]
    names: list[str]
    block: int
