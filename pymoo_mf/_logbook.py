"""An algorithm's history: each run as the engine sees it, beside its individual."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field, replace

from pymoo.core.individual import Individual

from mfopt._engine import Evaluation, previous_stage, without_lost
from pymoo_mf._records import Records


@dataclass
class Logbook:
    """A run's key, which is its individual's `run`, is its place in `runs` and in `individuals`.

    Attributes:
        asked: When each run that is not told yet was asked for.
    """

    runs: list[Evaluation] = field(default_factory=list)
    individuals: list[Individual] = field(default_factory=list)
    asked: dict[int, float] = field(default_factory=dict)

    def add(self, run: Evaluation, records: Records) -> Individual:
        run = replace(run, key=len(self.runs))
        self.runs.append(run)
        self.individuals.append(records.individual(run))
        if run.state == "pending":
            self.asked[run.key] = time.time()
        return self.individuals[-1]

    def finish(self, individual: Individual, records: Records) -> bool:
        """Record an evaluated individual, or a copy of one. False if it has been told before."""
        key = individual.get("run") if isinstance(individual, Individual) else None
        if key is None or not 0 <= key < len(self.runs):
            raise ValueError(
                f"tell() takes the individuals that ask() gave, but got {individual!r}. Bring in other runs "
                "with add_evaluations."
            )
        if key not in self.asked:
            return False
        self.runs[key] = records.finished(self.runs[key], individual, time.time() - self.asked[key])
        self.individuals[key] = individual
        del self.asked[key]
        return True

    def lost(self, lost_after: float | None) -> set[int]:
        """The runs that have been without a result for too long."""
        deadline = time.time() - (lost_after or math.inf)
        late = (key for key, since in self.asked.items() if since < deadline)
        return {key for key in late if not self.individuals[key].evaluated}

    def counted(self, lost_after: float | None) -> list[Evaluation]:
        return without_lost(self.runs, self.lost(lost_after))

    def finished(self) -> list[Individual]:
        return [individual for key, individual in enumerate(self.individuals) if key not in self.asked]

    def done_at(self, level: int) -> list[Individual]:
        return [self.individuals[run.key] for run in self.runs if run.state == "done" and run.level == level]

    def previous(self, run: Evaluation) -> Individual | None:
        """The same point's individual at the highest level below `run`."""
        stage = previous_stage(self.runs, run)
        return None if stage is None else self.individuals[stage.key]
