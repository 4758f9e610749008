"""What each kind of part is. A plain function with the same arguments serves as well as a class."""

from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

from mfopt._parts.situation import Situation
from mfopt._util.types import Array

# From designs, shape (n, d), to scores on a log-like scale: higher is better, and a difference of 1 matters.
Score = Callable[[Array], Array]


class Acquisition(Protocol):
    """It may set `accepts_warp`, if it works as well on any increasing function of the outputs."""

    def __call__(self, situation: Situation, /) -> Score: ...


def refines(acquisition: Acquisition) -> bool:
    """Whether it leaves converging to the search's own steps, and only looks elsewhere."""
    return getattr(acquisition, "refine", False) is True


@runtime_checkable
class SupportsTopLevelScore(Protocol):
    """An acquisition that explores with cheap evaluations, and chooses expensive ones in another way."""

    def at_top(self, situation: Situation, /) -> Score | None:
        """The score by which to choose again, once the level rule wants the top level; None to keep it."""


class LevelRule(Protocol):
    def __call__(self, situation: Situation, design: Array, point: Array, /) -> Array:
        """Each level's merit for simulating `point`, which was chosen to learn about `design`."""


class Search(Protocol):
    def __call__(self, situation: Situation, score: Score, /) -> Array:
        """The design with the highest score."""


class Start(Protocol):
    def __call__(self, situation: Situation, /) -> Iterable[tuple[Array, int]]:
        """Points and their levels. Each evaluation that a level already has stands in for one of them."""
