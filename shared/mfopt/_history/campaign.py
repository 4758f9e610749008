"""One study as the engine sees it, whichever host keeps it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from mfopt._history.budget import Ledger
from mfopt._history.evaluation import Evaluation
from mfopt._history.formulas import Formula
from mfopt._history.reading import with_partial_results
from mfopt._history.settings import Settings
from mfopt._space.space import Params, Space
from mfopt._util.diagnostics import Warner
from mfopt._util.types import Array

# A design that is more than this many widths of a range beyond it says nothing about today's space.
_FARTHEST = 2.0
_TRIES = 10  # A cheap level is given up after so many failures with no success.
_EXAMPLES = 32  # So many of the latest designs show the space where its rule may hold.


@dataclass(frozen=True)
class Campaign:
    """Everything that the next proposal depends on.

    Attributes:
        space: Today's. Earlier evaluations may lie outside it.
        evaluations: In the order in which they were proposed.
        maximize: The direction of each of an evaluation's values.
        guesses: The user's own designs, whether or not they have been evaluated yet.
        known: The formulas of some outputs, which are named as in `Evaluation.variances`.
    """

    settings: Settings
    space: Space
    evaluations: Sequence[Evaluation]
    maximize: tuple[bool, ...]
    warn: Warner = field(default_factory=Warner)
    guesses: Sequence[Params] = field(default=(), kw_only=True)
    known: Mapping[str, Formula] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        runs = with_partial_results(self.evaluations, self.settings.levels.top)
        object.__setattr__(self, "evaluations", runs)
        if self.space.allowed is not None:
            examples = (*self.guesses[:_EXAMPLES], *(run.params for run in runs[-_EXAMPLES:]))
            object.__setattr__(self, "space", replace(self.space, examples=examples))

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.settings.levels, self.settings.budget, self.evaluations)

    @property
    def signs(self) -> Array:
        """What turns each of an evaluation's values into one to minimise."""
        return np.where(self.maximize, -1.0, 1.0)

    @cached_property
    def relevant(self) -> list[Evaluation]:
        """The evaluations that say something about today's space: those in it, or not far beyond it."""
        robustness, known = self.settings.robustness, {variable.name for variable in self.space.variables}
        inputs, labels = set(self.settings.uncertain_names), robustness.labels if robustness else {}
        use = self.ledger.range_use
        runs = [
            run
            for run in (self.evaluations if use is None else compress(self.evaluations, ~use.too_coarse))
            if not known.isdisjoint(run.params)
            and inputs <= run.uncertain.keys()
            and all(run.uncertain[name] in own for name, own in labels.items())
        ]
        near = self.space.excess([run.params for run in runs]) <= _FARTHEST
        runs = [run for run, is_near in zip(runs, near, strict=True) if is_near]
        return _since_removals(_since_additions(runs, self.space), known)

    @cached_property
    def answers(self) -> list[Evaluation]:
        """The evaluations that may be returned: full results of the top level, in today's space."""
        top = self.settings.levels.top
        # A script without parameters has one design, which every evaluation is of.
        runs = self.relevant if self.space.variables else self.evaluations
        runs = [run for run in runs if run.state == "done" and run.level == top]
        inside = self.space.holds([run.params for run in runs])
        return [run for run, is_inside in zip(runs, inside, strict=True) if is_inside]

    def has_failed(self, run: Evaluation) -> bool:
        """Whether it measured nothing, or gave no objective although its level is one that does."""
        lacks = run.state == "partial" and not run.has_objective
        return run.state == "failed" or (lacks and run.level in self._levels_with_objectives)

    def previous(self, run: Evaluation) -> Evaluation | None:
        """The evaluation of the same point from which `run` can go on: the highest below it that worked."""
        levels, design = self.settings.levels, (self.space.constants | run.params).items()
        stages = {
            levels.rank(levels.label(other)): other
            for other in self.evaluations
            if other.measured
            and not self.has_failed(other)
            and other.uncertain == run.uncertain
            and other.params.items() <= design
        }
        lower = [rank for rank in stages if rank < levels.rank(levels.label(run))]
        return stages[max(lower)] if lower else None

    @cached_property
    def closed_levels(self) -> list[int]:
        """The cheap levels that are not to be run: those that are only data, and those that never work."""
        levels, use, closed = self.settings.levels, self.ledger.range_use, []
        for level in range(levels.top):
            states = [run.state for run in self.evaluations if run.level == level and run.state != "pending"]
            never_works = use.is_barren if use else len(states) >= _TRIES and set(states) == {"failed"}
            if level in levels.data_only or (never_works and not levels.staged):
                closed.append(level)
        return closed

    @cached_property
    def stages_under_way(self) -> set[int]:
        """The keys of the running evaluations whose designs have a stage still to come."""
        levels = self.settings.levels
        pending = (run for run in self.evaluations if run.state == "pending")
        return {run.key for run in pending if levels.staged and run.level < levels.top}

    @cached_property
    def _levels_with_objectives(self) -> set[int]:
        return {self.settings.levels.top, *(run.level for run in self.evaluations if run.has_objective)}


def _since_additions(runs: list[Evaluation], space: Space) -> list[Evaluation]:
    """`runs` without those from before a variable was added, whose value for it nobody knows.

    A variable was added if no condition explains its absence, and it has not been absent since it came.
    After a long absence, a threshold on a float is no explanation: one fits any first value near a bound.
    """
    names = {variable.name for variable in space.variables}
    if all(names <= run.params.keys() for run in runs):
        return runs
    stale: set[int] = set()
    active = space.active(space.encode([run.params for run in runs]))
    by_floats = {one.child for one in space.conditions if space.continuous[one.column]}
    for k, (variable, needed) in enumerate(zip(space.variables, active.T, strict=True)):
        absent = [row for row, run in enumerate(runs) if variable.name not in run.params]
        if k in by_floats and absent == list(range(len(absent))) and len(absent) > 2 * len(names):
            needed = np.ones(len(runs), dtype=bool)
        unexplained = [row for row in absent if needed[row] and runs[row].measured]
        stale.update(row for row in unexplained if runs[row].imported)
        first = next((row for row, run in enumerate(runs) if variable.name in run.params), len(runs))
        paid = [row for row in unexplained if not runs[row].imported]
        if paid and paid[-1] < first:
            stale.update(row for row in range(first) if row <= paid[-1] or needed[row])
    return [run for row, run in enumerate(runs) if row not in stale]


def _since_removals(runs: list[Evaluation], names: set[str]) -> list[Evaluation]:
    """`runs` without those in which a parameter varied that the latest one has as a constant, or lacks."""
    measured = [run.params for run in runs if run.measured]
    for name in set().union(*measured) - names:
        if len({repr(params[name]) for params in measured if name in params}) > 1:
            today = repr(measured[-1].get(name))
            runs = [run for run in runs if name not in run.params or repr(run.params[name]) == today]
    return runs
