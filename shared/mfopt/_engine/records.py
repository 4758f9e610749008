"""The answers that users get."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from mfopt._space.space import Params
from mfopt._util.pickles import public


@public("mfopt")
@dataclass(frozen=True)
class Recommendation:
    """A design, and what the model expects of it at the top level.

    Attributes:
        params: The design. Under `risk=`, the nominal design.
        values: Each objective without its noise; under `risk=`, each risk.
        sds: The standard deviation of each of these estimates.
        constraints: Each constraint's estimate, feasible at or below 0.
        feasibility: The probability that all constraints are met.
        evaluated: Whether the top level has run this very design.
        x: From pymoo, the design as its problem takes it.
        bands: Under `risk=`, where one top-level run of each objective should fall: its mean, less and plus
            two deviations from the uncertain inputs, the tolerances, noise and the model's own doubt.
    """

    params: Params
    values: tuple[float, ...]
    sds: tuple[float, ...]
    constraints: dict[str, float]
    feasibility: float
    evaluated: bool
    x: Any = None
    bands: tuple[tuple[float, float], ...] = ()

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
class Verification:
    """What real runs say of a recommended design.

    Attributes:
        predicted: The recommendation that was checked.
        values: Each objective, measured from the runs: its risk, or without `risk=` its mean.
        errors: Their standard errors by the bootstrap. They err on the high side, as the scenarios are even,
            unless only a run or two fall in the tail.
        expected: The same measures of the model's predictions for these very runs. They share the runs'
            sampling error, so `values - expected` shows the model's own even after a few runs.
        constraints: Each constraint, measured likewise; feasible at or below 0.
        runs: Each run's parameters, uncertain inputs, values and constraints. Failed runs have no values.
        cost: What the runs cost. It is not taken from the budget.
    """

    predicted: Recommendation
    values: tuple[float, ...]
    errors: tuple[float, ...]
    expected: tuple[float, ...]
    constraints: dict[str, float]
    runs: list[dict[str, object]]
    cost: float
