"""The final value of a design, from every curve of its level, whole or stopped."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._inference.curves.chain import Chain, tuned
from mfopt._inference.curves.table import CurveTable, Ranks, has_whole_curve
from mfopt._surrogates.base import Fit
from mfopt._util.types import Array

_Campaign = TypeVar("_Campaign", bound=Campaign)


class CurveModel:
    """It speaks in scores: the values of `table` under `ranks`.

    Attributes:
        x: The design of each row of the table.
        scores: The table's values as scores.
    """

    def __init__(self, campaign: Campaign, runs: list[Evaluation]) -> None:
        self.campaign, self.sign = campaign, -1.0 if campaign.maximize[0] else 1.0
        self.table = CurveTable(runs, self.sign)
        self.ranks = Ranks(self.table.values)
        self.x, self.scores = self.encode(self.table.runs), self.ranks(self.table.values)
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

    def __call__(self, y: Array, level: int = -1) -> Array:
        """Minimised final values as scores, which makes this the warp of its `CurveFit`."""
        return self.ranks(self.table.as_reported(y))

    def inverse(self, warped: Array, level: int = -1) -> Array:
        return self.table.as_returned(self.ranks.inverse(warped))

    @cached_property
    def completed(self) -> Array:
        """`scores`, with each stopped curve carried on as expected, but to no better than the best."""
        means = self.chain(self.x, self.scores).means
        stopped, best = np.isnan(self.scores[:, -1]), np.nanmin(self.scores[:, -1])
        means[stopped, -1] = np.maximum(means[stopped, -1], best)
        return means


class CurveFit(Fit):
    """The final score, for the search.

    Designs that are under way, or that another pruner would only stop again, count as having gone on as
    expected. That keeps the search away from them.
    """

    def __init__(self, model: CurveModel, pending: Array) -> None:
        self.noise, self._chain = np.zeros(1), model.chain
        closed = [run.state == "pruned" and not (run.curve and run.curve.resumable) for run in model.table.runs]
        if any(closed) or len(pending):
            scores = np.where(np.array(closed)[:, None], model.completed, model.scores)
            scores = np.vstack([scores, model.chain(pending).means]) if len(pending) else scores
            self._chain = Chain(np.vstack([model.x, pending]), scores, model.hyperparameters)

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        forecast = self._chain(x)
        return forecast.means[:, -1], np.sqrt(forecast.unknown.sum(axis=1))

    def variance_removed(self, x: Array) -> Array:
        return self.predict(x)[1][:, None] ** 2


def is_cut_short(run: Evaluation) -> bool:
    return run.state == "pruned" and run.curve is not None


def with_estimates(campaign: _Campaign) -> _Campaign:
    """`campaign`, with an estimate of the final value of each stopped curve, for a surrogate to learn from."""
    estimated: dict[int, Evaluation] = {}
    for level in {run.level for run in campaign.evaluations if is_cut_short(run)}:
        if (model := CurveModel.of(campaign, level)) is None:
            continue
        forecast, mean = model.chain(model.x, model.scores), model.completed[:, -1]
        deviation = np.sqrt((forecast.unknown + forecast.noise).sum(axis=1))
        low, middle, high = (model.inverse(mean + z * deviation) for z in (-1, 0, 1))
        for run, value, spread in zip(model.table.runs, middle, (high - low) / 2, strict=True):
            if is_cut_short(run):
                values, variances = (model.sign * float(value),), run.variances | {"0": float(spread) ** 2}
                estimated[id(run)] = replace(run, values=values, variances=variances)
    if not estimated:
        return campaign
    return replace(campaign, evaluations=[estimated.get(id(run), run) for run in campaign.evaluations])
