"""The answers that users get."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from mfopt._space.space import Params
from mfopt._util.pickles import public


class _Record:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Fields that a pickle is too old to have take their defaults."""
        vars(self).update(vars(type(self)(**state)))


@public("mfopt")
@dataclass(frozen=True)
class Recommendation(_Record):
    """A design, and what the model expects of it at the top level.

    Attributes:
        params: The design. Under `risk=`, the nominal design.
        values: Each objective without its noise; under `risk=`, each risk.
        sds: The standard deviation of each of these estimates.
        constraints: Each constraint's estimate, feasible at or below 0.
        feasibility: The probability that all constraints are met and the simulator does not crash. Under
            `risk=` it is lower, too, while the top level has not been run in every input's tails.
        evaluated: Whether the top level has run this very design.
        x: From pymoo, the design as its problem takes it.
        bands: Under `risk=`, where one top-level evaluation of each objective should fall: its mean, less and
            plus two deviations from the uncertain inputs, the tolerances, noise and the model's own doubt.
        constraint_sds: The standard deviation of each constraint's estimate.
        failure_probabilities: Under `risk=`, the probability that one outcome is beyond each limit (or
            beyond the threshold of a `FailureProbability`). A limit on `Std` has none.
        failure_probability: Under `risk=`, the probability that one outcome is beyond any of them.
        doubts: Why the design may be less safe than its constraints suggest, as sentences.
        expected_gain: How much better the true optimum is expected to be than this design, in the objective's
            units; for a front, as a share of its hypervolume. It cannot know of a basin that no level has
            seen.
        row: With `candidates=`, the label of the design's row.
    """

    params: Params
    values: tuple[float, ...]
    sds: tuple[float, ...]
    constraints: dict[str, float]
    feasibility: float
    evaluated: bool
    x: Any = None
    bands: tuple[tuple[float, float], ...] = ()
    constraint_sds: dict[str, float] = field(default_factory=dict)
    failure_probabilities: dict[str, float] = field(default_factory=dict)
    failure_probability: float | None = None
    doubts: tuple[str, ...] = ()
    expected_gain: float = field(default=math.nan, compare=False)
    row: Any = None

    @property
    def value(self) -> float:
        return self._only(self.values)

    @property
    def sd(self) -> float:
        return self._only(self.sds)

    def _only(self, numbers: tuple[float, ...]) -> float:
        if len(numbers) > 1:
            raise ValueError(f"There are {len(numbers)} objectives; use .values and .sds.")
        return numbers[0]


@public("mfopt")
@dataclass(frozen=True)
class Verification(_Record):
    """What real evaluations say of a recommended design.

    Attributes:
        predicted: The recommendation that was checked.
        values: Each objective, measured from them: its risk, or without `risk=` its mean.
        errors: Their standard errors by the bootstrap. They err on the high side, as the scenarios are even,
            unless only one or two fall in the tail. A worst case has none, and gets NaN; a sum over cases is
            exact.
        expected: The same measures of the model's predictions for these very evaluations. They share the
            sampling error, so `values - expected` shows the model's own even after a few evaluations.
        constraints: Each constraint, measured likewise; feasible at or below 0.
        runs: Each evaluation's parameters, uncertain inputs, values, constraints and weight. The weight is
            the probability that it stands for, which is small in a tail, and 0 in a corner that is visited
            for a worst case. Failed evaluations have no values.
        cost: What the evaluations cost. It is not taken from the budget.
        constraint_errors: As `errors`, for each constraint.
        expected_constraints: As `expected`, for each constraint.
    """

    predicted: Recommendation
    values: tuple[float, ...]
    errors: tuple[float, ...]
    expected: tuple[float, ...]
    constraints: dict[str, float]
    runs: list[dict[str, object]]
    cost: float
    constraint_errors: dict[str, float] = field(default_factory=dict)
    expected_constraints: dict[str, float] = field(default_factory=dict)


@public("mfopt")
@dataclass(frozen=True)
class Sensitivity:
    """Sobol' indices: the shares of each output's variance that the uncertain inputs and tolerances cause.

    Without `risk=`, they are the shares that the design variables cause over their ranges.

    An output is "objective 0", "objective 1" and so on, or a constraint's name. One that does not vary has
    no indices. Correlated inputs share their credit in `first_order`, and lose it in `total`.

    Attributes:
        params: The nominal design at which they hold; empty without `risk=`.
        first_order: By output and then input, the share that knowing this input alone would remove.
        total: The share that would remain if only this input were unknown, which includes its interactions.
        sds: Each output's standard deviation over the scenarios.
    """

    params: Params
    first_order: dict[str, dict[str, float]]
    total: dict[str, dict[str, float]]
    sds: dict[str, float]
