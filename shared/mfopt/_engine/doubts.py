"""Warnings about options that are legal, but that the history shows to be errors."""

from __future__ import annotations

import math
from statistics import median

from mfopt._history.campaign import Campaign

_TIMED = 2  # Each of two levels needs so many measured costs before they are compared.
_CLEARLY = 1.5  # One level is clearly the more expensive if it costs this many times as much as another.


def warn_of_doubts(campaign: Campaign) -> None:
    _costs_taken_for_labels(campaign)
    _top_is_cheaper(campaign)
    _constraint_left_out(campaign)


def _costs_taken_for_labels(campaign: Campaign) -> None:
    levels, budget = campaign.settings.levels, campaign.settings.budget
    if levels.costs is None and budget is not None and not any(isinstance(x, str) for x in levels.labels):
        campaign.warn(
            "numbers as labels",
            f"fidelities={list(levels.labels)} are read as labels and not as costs, so budget={budget:g} is "
            "in seconds unless the objective reports its cost. To declare costs, map each label to one: "
            f"{ {label: label for label in levels.labels} }.",
        )


def _top_is_cheaper(campaign: Campaign) -> None:
    levels = campaign.settings.levels
    if levels.staged or levels.range:  # A stage costs only what it adds, and a range has checked its order.
        return
    costs: list[list[float]] = [[] for _ in levels.labels]
    for run in campaign.evaluations:
        if run.measured and run.cost is not None:
            costs[run.level].append(run.cost)
    *lower, top = costs
    for label, own in zip(levels.labels, lower, strict=False):
        # The first evaluation of a process is often slow, so the top level is judged by its fastest.
        if (
            top
            and len(own) >= _TIMED
            and min(own) > _CLEARLY * min(top)
            and (levels.costs or min(own) > 0.01)
        ):
            campaign.warn(
                "cheaper top",
                f"the top level {levels.labels[-1]!r} has proved cheaper than {label!r}: it costs "
                f"{median(top):.3g} against {median(own):.3g}. The answer comes from the last level, so list "
                f"them from cheapest to most accurate, or leave out {label!r}.",
            )


def _constraint_left_out(campaign: Campaign) -> None:
    top, named = campaign.settings.levels.top, set[str]()
    for run in campaign.evaluations:
        if run.level == top and run.measured and not run.imported:
            absent = sorted(named - run.constraints.keys())
            if absent and run.values and all(map(math.isfinite, run.values)):
                campaign.warn(
                    "constraint left out",
                    f"a top-level evaluation did not set the constraint {absent[0]!r}, as earlier ones did, "
                    "so it cannot be the answer and its region is avoided. Where it does not apply, "
                    "set it to 0.",
                )
            named.update(run.constraints)
