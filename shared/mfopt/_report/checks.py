"""How well the model predicts runs that it has not seen, and how the levels relate."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mfopt._history.evaluation import Evaluation
from mfopt._report.subject import Subject
from mfopt._surrogates.data import LevelData, spread
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array, Mask

if TYPE_CHECKING:
    from mfopt._inference.models import Learning, OutputModel

FEWEST_TO_CHECK = 3  # Two points always lie on a line.
_FOLDS = 10
_COLD_FOLDS = 4  # A model that keeps no hyperparameters is trained afresh for each fold.


class Pairs(NamedTuple):
    """A cheap level's values beside the top level's, at the top-level runs, with the user's sign.

    Attributes:
        deviation: The uncertainty of each cheap value.
        simulated: Where the cheap level was run. Elsewhere its value is predicted.
    """

    cheap: Array
    deviation: Array
    simulated: Mask
    top: Array

    @property
    def correlation(self) -> float:
        if len(self.top) < FEWEST_TO_CHECK or not spread(self.cheap) or not spread(self.top):
            return math.nan
        return float(np.corrcoef(self.cheap / spread(self.cheap), self.top / spread(self.top))[0, 1])


def paired(subject: Subject, output: int, level: int) -> Pairs | None:
    """None unless both `level` and the top level have given the output."""
    data, model = subject.situation.data, subject.situation.models[output]
    if not {level, subject.top} <= set(model.known):
        return None
    position = model.known.index(level)
    cheap, top = _inliers(model, position), _inliers(model, len(model.known) - 1)
    # The study's own model has learned from the top level, and would agree with it; this one has not seen it.
    is_range = subject.campaign.settings.levels.range is not None
    learn = subject.situation.learner if is_range else Learner()
    values, deviation = learn(model.data[: position + 1]).predict(top.x)
    # A range's values are of many fidelities, so only its predictions, at the usual one, are comparable.
    rows = (data.levels == level) & np.isin(data.values[:, output], cheap.y) & (not is_range)
    same = data.matches(top.x, rows)
    simulated = data.visited(top.x, rows)
    values = np.where(simulated, same @ data.values[rows, output] / np.maximum(same.sum(axis=1), 1), values)
    sign = data.signs[output]
    return Pairs(sign * values, np.where(simulated, 0.0, deviation), simulated, sign * top.y)


def cross_validated(subject: Subject, output: int, level: int, denied: Collection[int] = ()) -> float:
    """The root-mean-square error at held-out runs of `level`; NaN if there are too few.

    The hyperparameters stay those of the fit to all runs. Values that the model set aside are not scored.

    Args:
        denied: The bands whose evaluations the model does not get.
    """
    model, data = subject.situation.models[output], subject.situation.data
    if level not in model.known or (
        subject.campaign.settings.levels.range is not None and level < subject.top
    ):
        return math.nan
    given = ~np.isin(subject.band_of(data.runs), list(denied))
    has_value = ~np.isnan(data.values[:, output])
    kept = {
        k: own[given[has_value & (data.levels == k)]] for k, own in zip(model.known, model.data, strict=True)
    }
    kept = {k: own for k, own in kept.items() if len(own)}
    learn, levels, scored = model.learn, list(kept.values()), _inliers(model, model.known.index(level))
    if len(np.unique(scored.x, axis=0)) < max(FEWEST_TO_CHECK, learn.fewest_points + 1):
        return math.nan
    try:
        warm_start = (learn(levels) if denied else model.fit).warm_start
        errors = _held_out_errors(learn, warm_start, levels, list(kept).index(level), scored)
    except Exception as error:  # A user's model can raise anything, and the rest of the report stands.
        subject.campaign.warn(
            "cross-validation",
            f"the surrogate could not be cross-validated ({type(error).__name__}: {error}).",
        )
        return math.nan
    return math.hypot(*errors) / math.sqrt(len(errors))


class Gaps(NamedTuple):
    """Under a range, each value below the top less the top level's at its design, with the user's sign.

    Attributes:
        deviation: That of the top level's value, which is 0 if it was simulated and not predicted.
    """

    runs: list[Evaluation]
    gap: Array
    deviation: Array


def gaps(subject: Subject, output: int) -> Gaps:
    data = subject.situation.data
    values = data.values[:, output]
    cheap, top = (~np.isnan(values) & ~data.pruned & (data.levels == level) for level in (0, subject.top))
    if not cheap.any():
        return Gaps([], np.empty(0), np.empty(0))
    mean, deviation = subject.situation.models[output].reported(data.points[cheap])
    same = data.matches(data.points[cheap], top)
    simulated = same.any(axis=1)
    mean[simulated], deviation[simulated] = same[simulated] @ values[top] / same[simulated].sum(axis=1), 0.0
    return Gaps(list(compress(data.runs, cheap)), data.signs[output] * (values[cheap] - mean), deviation)


def _held_out_errors(
    learn: Learning, warm_start: object, levels: Sequence[LevelData], position: int, scored: LevelData
) -> Array:
    data = levels[position]
    # Repeats of a point leave together, or each would be predicted from its repeat.
    groups = np.unique(data.x, axis=0, return_inverse=True)[1].ravel()
    count = _COLD_FOLDS if warm_start is None else _FOLDS
    if len(data) - math.ceil(len(data) / count) < learn.fewest_points:
        count = len(data)
    errors = np.empty(len(data))
    for fold in np.unique(groups % count):
        held = groups % count == fold
        rest = [*levels[:position], data[~held], *levels[position + 1 :]]
        fit = learn(rest, warm_start, frozen=True)
        errors[held] = fit.predict(data.x[held], position)[0] - data.y[held]
    return errors[np.isin(data.y, scored.y)]


def _inliers(model: OutputModel, position: int) -> LevelData:
    """A level's data without the values that the model set aside."""
    data = model.data[position]
    return data[~model.fit.is_outlier(data.y, position)]
