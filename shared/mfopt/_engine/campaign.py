"""One optimisation run as the engine sees it, whichever host keeps it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mfopt._engine.budget import Ledger
from mfopt._engine.history import Evaluation
from mfopt._engine.settings import Settings
from mfopt._engine.space import Space


class Warner:
    """Gives each kind of warning once in a run, whatever the warning filters say."""

    def __init__(self, given: Iterable[str] = ()) -> None:
        self.given = set(given)

    def __call__(self, kind: str, message: str) -> None:
        if kind not in self.given:
            self.given.add(kind)
            warnings.warn(f"mfopt: {message}", stacklevel=2)


@dataclass(frozen=True)
class Campaign:
    """Everything that the next proposal depends on.

    Attributes:
        evaluations: In the order in which they were proposed.
        maximize: The direction of each of a run's values.
    """

    settings: Settings
    space: Space
    evaluations: Sequence[Evaluation]
    maximize: tuple[bool, ...]
    warn: Warner = field(default_factory=Warner)

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.settings.levels, self.settings.budget, self.evaluations)
