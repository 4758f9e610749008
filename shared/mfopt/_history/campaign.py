"""One optimisation run as the engine sees it, whichever host keeps it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mfopt._history.budget import Ledger
from mfopt._history.evaluation import Evaluation
from mfopt._history.settings import Settings
from mfopt._space.space import Space
from mfopt._util.diagnostics import Warner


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
