"""The simulator's levels: their labels, their order and their declared costs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

from mfopt._history.evaluation import Evaluation
from mfopt._history.fidelity_range import FidelityRange
from mfopt._util.checks import brief, is_positive
from mfopt._util.limits import check_size

Label = str | int | float
Fidelities = Mapping[Any, float | None] | Sequence[Label] | FidelityRange


@dataclass(frozen=True)
class Levels:
    """Cheapest first, the target last. The default is the single, unnamed level of an unchanged script.

    Attributes:
        labels: What the user calls each level.
        costs: The cost of one evaluation at each, or None if costs are learned from wall time.
        ladder: Whether each level refines the one before it.
        staged: Whether a design must pass through the levels in order.
        range: The fidelities, if they are a number. All values below the top then make up level 0.
        data_only: The levels that are modelled and never run. Their entries in `costs` only stand in.
    """

    labels: tuple[Label | None, ...] = (None,)
    costs: tuple[float, ...] | None = (1.0,)
    ladder: bool = True
    staged: bool = False
    range: FidelityRange | None = None
    data_only: frozenset[int] = frozenset()

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Levels:
        if stored.get("range") is not None:
            return cls.parse(FidelityRange.from_stored(stored["range"]), staged=stored["staged"])
        return cls._priced(stored["labels"], stored["costs"], stored["ladder"], stored["staged"])

    @classmethod
    def _priced(
        cls, labels: Sequence[Any], costs: Sequence[Any] | None, ladder: bool, staged: bool
    ) -> Levels:
        data_only = frozenset(level for level, cost in enumerate(costs or ()) if cost is None)
        prices = None if costs is None else tuple(cost or min(filter(None, costs)) / 10 for cost in costs)
        return cls(tuple(labels), prices, ladder, staged, None, data_only)

    def stored(self) -> dict[str, Any]:
        """These levels as JSON data."""
        costs = self.costs and [None if k in self.data_only else cost for k, cost in enumerate(self.costs)]
        stored = {"labels": list(self.labels), "costs": costs, "ladder": self.ladder, "staged": self.staged}
        return stored if self.range is None else stored | {"range": self.range.stored()}

    @classmethod
    def parse(
        cls, fidelities: Fidelities | None, target: Label | None = None, staged: bool = False
    ) -> Levels:
        if fidelities is None:
            return cls()
        if isinstance(fidelities, FidelityRange):
            return cls._of_range(fidelities, target, staged)
        labels = _checked_labels(fidelities)
        if target is not None and target not in labels:
            raise ValueError(f"target={target!r} is not among the fidelities {labels}; name one of them.")
        if target is not None and staged and target != labels[-1]:
            raise ValueError(f"target={target!r} must be the last stage; list the stages in their order.")
        costs = _checked_costs(fidelities) if isinstance(fidelities, Mapping) else None
        if not staged and target is not None:
            labels.sort(key=lambda label: (label == target, costs.get(label, 0) if costs else 0))
        if costs is not None and len(costs) < len(labels) and (staged or labels[-1] not in costs):
            raise ValueError(
                f"fidelities={fidelities!r} has a cost of None, which marks a level that is only old data. "
                "The top level, and every stage, must be run; give those a cost."
            )
        if not staged and costs:
            _check_order([label for label in labels if label in costs], costs, strict=target is None)
        return cls._priced(
            labels, [costs.get(label) for label in labels] if costs else None, target is None, staged
        )

    @classmethod
    def _of_range(cls, span: FidelityRange, target: Label | None, staged: bool) -> Levels:
        if target is not None and target != span.high:
            raise ValueError(f"target={target!r} does not go with a FidelityRange, whose top level is high.")
        below, top = span.cost(span.usual), span.cost(span.high)
        label = f"{'below' if span.low < span.high else 'above'} {span.high}"
        return cls((label, span.high), (below, top - below if staged else top), True, staged, span)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def top(self) -> int:
        return len(self.labels) - 1

    @property
    def named(self) -> bool:
        return self.labels != (None,)

    @property
    def runnable(self) -> list[int]:
        return [level for level in range(len(self)) if level not in self.data_only]

    @property
    def least_budget(self) -> float:
        """The declared cost of bringing one design to the top level."""
        if self.costs is None:
            return 0.0
        return sum(self.costs) if self.staged else self.costs[-1]

    def index(self, label: Any) -> int:
        if not self.has(label):
            known = f"one of the levels {list(self.labels)}" if self.range is None else f"in {self.range}"
            raise ValueError(f"The fidelity {label!r} is not {known}.")
        return (
            self.labels.index(label) if self.range is None else int(self.range.find(label) == self.range.high)
        )

    def check_runnable(self, label: Any) -> None:
        if self.index(label) in self.data_only:
            raise ValueError(f"The level {label!r} has the cost None, so it cannot be run; ask for another.")

    def has(self, label: Any) -> bool:
        return label in self.labels if self.range is None else self.range.find(label) is not None

    def rank(self, label: Any) -> float:
        """A number that orders labels, from the cheapest to the top."""
        level = self.index(label)
        return level if self.range is None or level else 1 - float(self.range.depth(label))

    def label(self, run: Evaluation) -> Label | None:
        """What the objective knows an evaluation's level by."""
        if self.range is None or run.level:
            return self.labels[run.level]
        return self.range.usual if run.fidelity is None else run.fidelity

    def placed(self, run: Evaluation, label: Any) -> Evaluation:
        """`run`, at the level that `label` names."""
        level = self.index(label)
        return replace(
            run, level=level, fidelity=None if self.range is None or level else self.range.find(label)
        )

    def check_same(self, other: Levels) -> None:
        """Raise, naming the difference, unless `other` is these levels."""
        if other == self:
            return
        differences = [f"{label!r} is missing" for label in self.labels if label not in other.labels]
        differences += [f"{label!r} is new" for label in other.labels if label not in self.labels]
        if not differences and self.labels != other.labels:
            differences.append(f"their order was {list(self.labels)} and is {list(other.labels)}")
        for label in (label for label in self.labels if label in other.labels):
            old, new = (levels._describe_cost(label) for levels in (self, other))
            if old != new:
                differences.append(f"the cost of {label!r} was {old} and is {new}")
        if self.range != other.range:
            old, new = (str(levels.range or list(levels.labels)) for levels in (self, other))
            unseen = " with other costs between" if old == new else ""
            differences = [f"they were {old} and are {new}{unseen}"]
        if self.ladder != other.ladder:
            differences.append("target= was not given" if self.ladder else "target= was given")
        if self.staged != other.staged:
            differences.append(f"staged was {self.staged}")
        raise ValueError(
            f"The fidelities differ from those that this study began with: {'; '.join(differences)}. "
            "Restore them, or start a new study and bring the old results in with add_evaluations."
        )

    def _describe_cost(self, label: Label | None) -> str:
        if self.labels.index(label) in self.data_only:
            return "None"
        return "learned" if self.costs is None else f"{self.costs[self.labels.index(label)]:.15g}"


def _checked_labels(fidelities: Any) -> list[Label]:
    if not isinstance(fidelities, Mapping | list | tuple) or not fidelities:
        raise ValueError(
            "fidelities must map each level to its cost, as in {'coarse': 1, 'fine': 10}, or list the "
            f"levels from cheapest to most accurate, or be a FidelityRange; got {brief(fidelities)}."
        )
    check_size("levels", len(fidelities))
    labels = [_checked_label(label) for label in fidelities]
    if len(set(labels)) < len(labels):
        raise ValueError(f"fidelities={fidelities!r} names a level twice; give each its own label.")
    return labels


def _checked_label(label: Any) -> Label:
    if isinstance(label, str):
        return str(label)
    if isinstance(label, bool) or not isinstance(label, Real) or not math.isfinite(label):
        raise ValueError(f"fidelities has the label {label!r}; a label must be a str or a finite number.")
    return int(label) if isinstance(label, Integral) else float(label)


def _checked_costs(fidelities: Mapping[Any, Any]) -> dict[Label, float]:
    for label, cost in fidelities.items():
        if cost is not None and not is_positive(cost):
            raise ValueError(
                f"fidelities[{label!r}] is {brief(cost)}; a cost must be a positive, finite number, or None "
                "for old data."
            )
    return {label: float(cost) for label, cost in fidelities.items() if cost is not None}


def _check_order(labels: list[Label], costs: dict[Label, float], strict: bool) -> None:
    for lower, upper in pairwise(labels):
        if strict and costs[lower] >= costs[upper]:
            raise ValueError(
                f"The costs in fidelities must rise, but {lower!r} costs {costs[lower]:g} and {upper!r} "
                f"{costs[upper]:g}. List the levels from cheapest to most accurate or, if they form no "
                "ladder, name the one to optimise with target=."
            )
        if costs[lower] > costs[upper]:
            raise ValueError(
                f"fidelities[{lower!r}] is {costs[lower]:g}, more than the {costs[upper]:g} of "
                f"target={upper!r}; leave out a source that is dearer than the target."
            )
