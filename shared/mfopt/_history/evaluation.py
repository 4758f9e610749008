"""The records that pass between a host and the engine."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

from mfopt._space.space import Params

State = Literal["pending", "done", "failed"]


@dataclass(frozen=True)
class Evaluation:
    """One run of the simulator, from its proposal on. Every field but `params` is JSON data.

    Attributes:
        params: The design, as simulated.
        level: Index of the level, 0 the cheapest.
        uncertain: The uncertain inputs that it is simulated with.
        goal: The level to which this design goes on without a new decision.
        memo: The surrogates' hyperparameters when the run was proposed, from which the next fit starts.
        values: The objectives, with the user's signs.
        constraints: Feasible at or below 0.
        variances: Reported noise variances, by objective index (as text) or "constraint:" + name.
        cost: What the run cost, if that was reported or timed.
        imported: Whether it came from elsewhere, and so costs nothing.
        key: What the host knows the run by.
    """

    params: Params
    level: int
    state: State = "pending"
    uncertain: dict[str, float] = field(default_factory=dict)
    goal: int = 0
    memo: Any = None
    values: tuple[float, ...] = ()
    constraints: dict[str, float] = field(default_factory=dict)
    variances: dict[str, float] = field(default_factory=dict)
    cost: float | None = None
    imported: bool = False
    key: int = -1

    @property
    def feasible(self) -> bool:
        return all(value <= 0 for value in self.constraints.values())


def constraint_key(name: str) -> str:
    return f"constraint:{name}"


def checked_cost(cost: Any, name: str) -> float:
    if not isinstance(cost, Real) or not 0 <= float(cost) < math.inf:
        raise ValueError(
            f"{name} must be a finite number, 0 or more, in the unit of the budget; got {cost!r}."
        )
    return float(cost)


def checked_variances(variances: Mapping[str, Any], name: str) -> dict[str, float]:
    for variance in variances.values():
        if not isinstance(variance, Real) or not 0 <= float(variance) < math.inf:
            raise ValueError(f"{name} must hold finite variances, 0 or more; got {variance!r}.")
    return {key: float(variance) for key, variance in variances.items()}


def final_state(values: tuple[float, ...], constraints: dict[str, float]) -> State:
    """A run without a finite result has failed."""
    return "done" if values and all(map(math.isfinite, (*values, *constraints.values()))) else "failed"


def without_lost(runs: Sequence[Evaluation], lost: Collection[int]) -> list[Evaluation]:
    """`runs` without those whose keys are `lost`, which frees their designs and their costs.

    A design that takes a second worker with it is the likely cause, so that run counts as failed.
    """
    kept, suspects = [], []
    for run in runs:
        if run.key not in lost:
            kept.append(run)
        elif (run.params, run.uncertain, run.level) in suspects:
            kept.append(replace(run, state="failed"))
        else:
            suspects.append((run.params, run.uncertain, run.level))
    return kept


def previous_stage(runs: Sequence[Evaluation], run: Evaluation) -> Evaluation | None:
    """The successful evaluation of the same point at the highest level below that of `run`."""
    stages = {
        other.level: other
        for other in runs
        if other.state == "done"
        and other.level < run.level
        and other.uncertain == run.uncertain
        and other.params.items() <= run.params.items()
    }
    return stages[max(stages)] if stages else None
