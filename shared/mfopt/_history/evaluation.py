"""The records that pass between a host and the engine."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, TypedDict

from mfopt._history.curve import Curve
from mfopt._space.space import Params

State = Literal["pending", "done", "partial", "pruned", "failed"]
Move = Literal["step", "geometry", "sweep", "elsewhere"]
Rest = Literal["spent", "noisy"]


class Role(TypedDict, total=False):
    """Why the search chose an evaluation. A trust region's also says how the region stood."""

    move: Move
    rest: Rest  # This says why the region had no evaluation to offer.
    centre: int  # This is the key of the evaluation that it started from.
    anchor: int  # This is the key of the best top-level evaluation.
    radius: float
    reach: float
    promise: float  # This is the gain in merit that the model predicted for a step.
    penalty: float  # This is what a broken limit should count for in the next merits.


@dataclass(frozen=True)
class Evaluation:
    """One run of the simulator, from its proposal on. All but `params` and `curve` is JSON data.

    Attributes:
        params: The design, as simulated.
        level: Index of the level, 0 the cheapest.
        state: "done" is a full result, and "partial" one that lacks some outputs. "pruned" was stopped
            early, through no fault of its design; any values of it are estimates of the final ones.
        uncertain: The uncertain inputs that it is simulated with.
        goal: The level to which this design goes on without a new decision.
        memo: The surrogates' hyperparameters when the run was proposed, from which the next fit starts.
        values: The objectives, with the user's signs. Any output that is not finite is missing.
        constraints: Feasible at or below 0.
        variances: Reported noise variances, by objective index (as text) or "constraint:" + name.
        cost: What the run cost, if that was reported or timed.
        imported: Whether it came from elsewhere, and so costs nothing.
        key: What the host knows the run by.
        fidelity: Below the top of a `FidelityRange`, the value that it is simulated at.
        curve: The values that it reported on the way.
        searched: Whether the search chose it, after the start design and descent. Hosts need not store it.
        role: What the search meant by it.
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
    fidelity: float | None = None
    curve: Curve | None = None
    searched: bool = False
    role: Role | None = None

    @property
    def measured(self) -> bool:
        """Whether it ran to its end and gave at least one output."""
        return self.state in ("done", "partial")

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
    """An evaluation has failed if it has measured nothing."""
    finite = [math.isfinite(output) for output in (*values, *constraints.values())]
    if values and all(finite):
        return "done"
    return "partial" if any(finite) else "failed"


def with_partial_results(runs: Sequence[Evaluation], top: int) -> list[Evaluation]:
    """`runs`, in which a top-level result is partial if it lacks a constraint that another one names."""
    names = {name for run in runs if run.level == top and run.measured for name in run.constraints}
    return [
        replace(run, state="partial")
        if len(run.constraints) < len(names) and run.level == top and run.state == "done"
        else run
        for run in runs
    ]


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
    """The successful evaluation of the same point at the highest level below that of `run`.

    Under a range the stages below the top are one level, and came in their order.
    """
    stages = {
        other.level: other
        for other in runs
        if other.measured
        and (other.level < run.level or (other.level == run.level and other.fidelity != run.fidelity))
        and other.uncertain == run.uncertain
        and other.params.items() <= run.params.items()
    }
    return stages[max(stages)] if stages else None
