"""Learning from past designs when a conditional variable is in use."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mfopt._space.variables import Choice, Variable
from mfopt._util.types import Array, Mask


@dataclass(frozen=True)
class Condition:
    """Variable `child` is in use only if `parent` is, with `column` between `low` and `high`."""

    child: int
    parent: int
    column: int
    low: float = -np.inf
    high: float = np.inf

    def holds(self, x: Array, active: Mask) -> Mask:
        return active[:, self.parent] & (self.low <= x[:, self.column]) & (x[:, self.column] <= self.high)


def learn_conditions(variables: Sequence[Variable], x: Array, active: Mask) -> tuple[Condition, ...]:
    """Rules that explain `active`, shape (designs, variables), parents before their children.

    Each rule holds wherever its variable was in use. They are picked greedily by how many of the other
    designs they rule out, with choices trusted far more than thresholds, which a few designs fit by luck.
    """
    owners = np.repeat(np.arange(len(variables)), [variable.width for variable in variables]).tolist()
    uses = active.sum(axis=0)

    def candidates(child: int) -> Iterator[tuple[Condition, float]]:
        used = active[:, child]
        for column, parent in enumerate(owners):
            if uses[parent] <= uses[child] or not active[used, parent].all():
                continue
            seen, others = x[used, column], x[~used & active[:, parent], column]
            below, above = others[others < seen.min()], others[others > seen.max()]
            variable = variables[parent]
            trust = 1.0 if isinstance(variable, Choice) else 0.1 if variable.step else 0.01
            if len(below):
                yield Condition(child, parent, column, low=(below.max() + seen.min()) / 2), trust
            if len(above):
                yield Condition(child, parent, column, high=(above.min() + seen.max()) / 2), trust
            yield Condition(child, parent, column), 1.0

    conditions = []
    for child in np.argsort(-uses, kind="stable"):
        unexplained = ~active[:, child]
        options = list(candidates(child)) if 0 < uses[child] < len(x) else []
        while options and unexplained.any():
            counts = np.array([(unexplained & ~option.holds(x, active)).sum() for option, _ in options])
            # A threshold must explain all that is left: a variable added to the script later has no rule.
            merits = [
                n * trust * (trust == 1 or n == unexplained.sum())
                for n, (_, trust) in zip(counts, options, strict=True)
            ]
            if not max(merits):
                break
            conditions.append(options[int(np.argmax(merits))][0])
            unexplained &= conditions[-1].holds(x, active)
    return tuple(conditions)
