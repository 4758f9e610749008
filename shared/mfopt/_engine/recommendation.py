"""The model's choice of design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mfopt._engine.campaign import Campaign
from mfopt._engine.space import Params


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


def recommend(campaign: Campaign) -> Recommendation:
    front = recommend_front(campaign)
    if len(front[0].values) > 1:
        raise ValueError(
            f"recommend is for one objective, but there are {len(front[0].values)}; use recommend_front."
        )
    return front[0]


def recommend_front(campaign: Campaign, *, quick: bool = False) -> list[Recommendation]:
    """The designs that the model holds to be feasible and not dominated, by their first objective.

    Args:
        quick: Choose among the designs at hand, with no search and no warning.
    """
    from mfopt._engine.selection import select
    from mfopt._engine.threads import one_thread

    top = campaign.settings.levels.top
    if not any(run.state == "done" and run.level == top for run in campaign.evaluations):
        raise ValueError("No top-level run has succeeded yet, so there is nothing to recommend.")
    finished = [run for run in campaign.evaluations if run.state != "pending"]
    with one_thread():
        front = select(replace(campaign, evaluations=finished), quick)
    return sorted(front, key=lambda choice: choice.values)
