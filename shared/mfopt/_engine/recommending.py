"""The model's choice of design."""

from __future__ import annotations

from dataclasses import replace

from mfopt._engine.options import Optimisation
from mfopt._engine.records import Recommendation


def recommend(campaign: Optimisation) -> Recommendation:
    front = recommend_front(campaign)
    if len(front[0].values) > 1:
        raise ValueError(
            f"recommend is for one objective, but there are {len(front[0].values)}; use recommend_front."
        )
    return front[0]


def recommend_front(campaign: Optimisation, *, quick: bool = False) -> list[Recommendation]:
    """The designs that the model holds to be feasible and not dominated, by their first objective.

    Args:
        quick: Choose among the designs at hand, with no search and no warning.
    """
    from mfopt._engine.selection import select
    from mfopt._util.threads import one_thread

    if not campaign.answers:
        raise ValueError(
            "No top-level run has succeeded yet in today's space, so there is nothing to recommend."
        )
    finished = [run for run in campaign.evaluations if run.state != "pending"]
    with one_thread():
        front = select(replace(campaign, evaluations=finished), quick)
    return sorted(front, key=lambda choice: choice.values)
