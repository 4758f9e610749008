"""The records that pass between a host and the engine."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypedDict

from mfopt._history.curve import Curve
from mfopt._space.space import Params

State = Literal["pending", "done", "partial", "pruned", "failed"]
Move = Literal["step", "geometry", "sweep", "elsewhere"]
Rest = Literal["spent", "noisy"]

AMPLY_MET = -1e30  # A constraint of minus infinity is kept as this, since it is a result and no gap.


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
        own: Whether it is a design of the user's from a sheet, which nobody had asked for.
        key: What the host knows the run by.
        fidelity: Below the top of a `FidelityRange`, the value that it is simulated at.
        curve: The values that it reported on the way.
        searched: Whether the search chose it, after the start design and descent.
        role: What the search meant by it.
        gradients: Derivatives in the user's units and sign: by output, as `variances` are, and by input.
        residuals: Those of the first objective, as `reported.residuals` packs them.
        unset: The constraints that it left out, if the host has filled them in.
    """

    params: Params
    level: int
    state: State = "pending"
    uncertain: dict[str, Any] = field(default_factory=dict)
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
    gradients: dict[str, dict[str, float]] = field(default_factory=dict)
    residuals: dict[str, Any] | None = None
    unset: tuple[str, ...] = ()
    own: bool = False

    def finished(self, values: Sequence[float], constraints: Mapping[str, float]) -> Evaluation:
        """This evaluation with its outputs. It has failed if it has measured nothing."""
        if any(map(math.isfinite, values)):
            constraints = {name: AMPLY_MET if x == -math.inf else x for name, x in constraints.items()}
        state = final_state(tuple(values), dict(constraints))
        if state == "failed":
            return replace(self, state=state, values=(), constraints={})
        return replace(self, state=state, values=tuple(values), constraints=dict(constraints))

    @property
    def measured(self) -> bool:
        """Whether it ran to its end and gave at least one output."""
        return self.state in ("done", "partial")

    @property
    def point_key(self) -> str:
        """Equal for the stages of one design with the same uncertain inputs."""
        return repr((sorted(self.params.items()), sorted(self.uncertain.items())))

    @property
    def has_objective(self) -> bool:
        return any(map(math.isfinite, self.values))

    @property
    def feasible(self) -> bool:
        return all(value <= 0 for value in self.constraints.values())


def constraint_key(name: str) -> str:
    return f"constraint:{name}"


def final_state(values: tuple[float, ...], constraints: dict[str, float]) -> State:
    finite = [math.isfinite(output) for output in (*values, *constraints.values())]
    if values and all(finite):
        return "done"
    return "partial" if any(finite) else "failed"
