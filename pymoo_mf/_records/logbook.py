"""An algorithm's history: each evaluation as the engine sees it, beside its individual."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral

from pymoo.core.individual import Individual

from mfopt._engine import Evaluation, brief
from pymoo_mf._records.individuals import Records
from pymoo_mf._records.notes import note, notes


@dataclass
class Logbook:
    """An evaluation's key, which is its individual's `run`, is its place in `runs` and in `individuals`.

    Attributes:
        asked: When each evaluation that is not told yet was asked for.
        inherited: Those of them that were asked for before the checkpoint that this was loaded from.
        unseen: What nobody had looked at in each of these by then.
        dropped: Those of them that nobody is evaluating, and that lie outside today's space.
    """

    runs: list[Evaluation] = field(default_factory=list)
    individuals: list[Individual] = field(default_factory=list)
    asked: dict[int, float] = field(default_factory=dict)
    inherited: set[int] = field(default_factory=set)
    unseen: dict[int, list[str]] = field(default_factory=dict)
    dropped: set[int] = field(default_factory=set)

    def add(self, run: Evaluation, records: Records) -> Individual:
        run = replace(run, key=len(self.runs), params=records.space.completed(run.params))
        self.runs.append(run)
        self.individuals.append(records.individual(run))
        if run.state == "pending":
            self.asked[run.key] = time.time()
        return self.individuals[-1]

    def run_of(self, individual: Individual) -> Evaluation:
        """The evaluation that an individual, or a copy of one, stands for."""
        key = (
            notes(individual).get("run", individual.get("run"))
            if isinstance(individual, Individual)
            else None
        )
        if not isinstance(key, Integral) or not 0 <= int(key) < len(self.runs):
            raise ValueError(
                f"tell() takes the individuals that ask() gave, but got {brief(individual)}. Bring in others "
                "with add_evaluations."
            )
        return self.runs[int(key)]

    def finish(self, individual: Individual, records: Records) -> bool:
        """Record an evaluated individual. False if it has been told before."""
        key = self.run_of(individual).key
        if key not in self.asked:
            return False
        self.runs[key] = records.finished(self.runs[key], individual, time.time() - self.asked[key])
        self.individuals[key] = individual
        del self.asked[key]
        return True

    def record(self, run: Evaluation, records: Records) -> Individual:
        """A finished evaluation under its key, or a new one. It notes any individual that it replaces."""
        if run.key < 0:
            return self.add(run, records)
        old, individual = self.individuals[run.key], records.individual(run)
        if (since := self.asked.pop(run.key, None)) is None:
            note(individual, corrects=old)
        if run.cost is None:
            is_timed = since is not None and records.is_timed
            run = replace(run, cost=time.time() - since if since and is_timed else self.runs[run.key].cost)
        self.runs[run.key], self.individuals[run.key] = run, individual
        return individual

    def adopt(self, records: Records) -> None:
        """Read the history by today's problem and options."""
        self.runs = [records.updated(run, one) for run, one in zip(self.runs, self.individuals, strict=True)]
        while self.unseen:
            key, needs = self.unseen.popitem()
            records.watch(self.individuals[key], needs, certain=False)

    def drop_unwanted(self, keys: Iterable[int], records: Records) -> None:
        """Of evaluations that were interrupted, give up those whose design the space no longer has."""
        self.dropped |= {key for key in keys if not records.space.admits(self.runs[key].params)}

    def lost(self, lost_after: float | None) -> set[int]:
        """The evaluations that have been without a result for too long, or are no longer wanted."""
        deadline = time.time() - (lost_after or math.inf)
        late = (key for key, since in self.asked.items() if since < deadline or key in self.dropped)
        return {key for key in late if not self.individuals[key].evaluated}

    def finished(self) -> list[Individual]:
        return [individual for key, individual in enumerate(self.individuals) if key not in self.asked]

    def has_searched(self) -> bool:
        """Whether the start design is over."""
        return any(run.searched for run in self.runs)
