"""The final value of a design, from every curve of its level, whole or stopped."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._inference.curves.chain import Chain, tuned
from mfopt._inference.curves.table import CurveTable, Scale, has_whole_curve, is_closed
from mfopt._util.types import Array

_Campaign = TypeVar("_Campaign", bound=Campaign)


class CurveModel:
    """It speaks in scores: the values of `table` under `scale`.

    Attributes:
        x: The design of each row of the table.
        scores: The table's values as scores.
    """

    def __init__(self, campaign: Campaign, runs: list[Evaluation]) -> None:
        self.campaign, self.sign = campaign, -1.0 if campaign.maximize[0] else 1.0
        self.table = CurveTable(runs, self.sign)
        self.scale = Scale(self.table.values)
        self.x, self.scores = self.encode(self.table.runs), self.scale(self.table.values)
        self.hyperparameters = tuned(self.x, self.table.values)
        self.chain = Chain(self.x, self.scores, self.hyperparameters)

    @classmethod
    def of(cls, campaign: Campaign, level: int) -> CurveModel | None:
        """None until a whole curve has shown how long the level's curves are, and where they lead."""
        if not campaign.settings.direct or len(campaign.maximize) > 1:
            return None
        runs = campaign.relevant if campaign.space.variables else campaign.evaluations
        runs = [run for run in runs if run.level == level and run.fidelity is None]
        return cls(campaign, runs) if has_whole_curve(runs) else None

    def encode(self, runs: list[Evaluation]) -> Array:
        space = self.campaign.space
        return space.encode([run.params for run in runs]) if space.dim else np.zeros((len(runs), 1))

    @cached_property
    def best(self) -> float:
        """The final score to beat: that of the best feasible design in today's space, if there is one."""
        runs, space = self.table.runs, self.campaign.space
        rows = np.array([run.state == "done" and run.feasible for run in runs])
        if space.variables:
            rows &= space.holds([run.params for run in runs])
        return float(self.scores[rows, -1].min(initial=np.inf))

    @cached_property
    def completed(self) -> Array:
        """`scores`, with each stopped curve carried on as expected, but to no better than the best."""
        means = self.chain(self.x, self.scores).means
        stopped, best = np.isnan(self.scores[:, -1]), np.nanmin(self.scores[:, -1])
        means[stopped, -1] = np.maximum(means[stopped, -1], best)
        return means

    def believing(self, pending: Array) -> Chain:
        """The chain for a search, in which some curves count as having gone on as expected.

        They are those of the `pending` designs, and those that another pruner would only stop again.
        """
        closed = [[is_closed(run)] for run in self.table.runs]
        if not np.any(closed) and not len(pending):
            return self.chain
        scores = np.where(closed, self.completed, self.scores)
        if len(pending):
            scores = np.vstack([scores, self.chain(pending).means])
        return Chain(np.vstack([self.x, pending]), scores, self.hyperparameters)


def is_cut_short(run: Evaluation) -> bool:
    return run.state == "pruned" and run.curve is not None


def with_estimates(campaign: _Campaign) -> _Campaign:
    """`campaign`, with an estimate of the final value of each stopped curve, for any surrogate."""
    estimated: dict[int, Evaluation] = {}
    for level in {run.level for run in campaign.evaluations if is_cut_short(run)}:
        if (model := CurveModel.of(campaign, level)) is None:
            continue
        forecast, mean = model.chain(model.x, model.scores), model.completed[:, -1]
        deviation = np.sqrt((forecast.unknown + forecast.noise).sum(axis=1))
        low, middle, high = (
            model.table.as_returned(model.scale.inverse(mean + z * deviation)) for z in (-1, 0, 1)
        )
        for run, value, spread in zip(model.table.runs, middle, (high - low) / 2, strict=True):
            if is_cut_short(run):
                values, variances = (model.sign * float(value),), run.variances | {"0": float(spread) ** 2}
                estimated[id(run)] = replace(run, values=values, variances=variances)
    if not estimated:
        return campaign
    return replace(campaign, evaluations=[estimated.get(id(run), run) for run in campaign.evaluations])
