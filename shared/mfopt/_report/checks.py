"""How well the model predicts runs that it has not seen, and how the levels relate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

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
    # The run's own model has learned from the top level, and would agree with it; this one has not seen it.
    values, deviation = Learner()(model.data[: position + 1]).predict(top.x)
    rows = (data.levels == level) & np.isin(data.values[:, output], cheap.y)
    same = data.matches(top.x, rows)
    simulated = data.visited(top.x, rows)
    values = np.where(simulated, same @ data.values[rows, output] / np.maximum(same.sum(axis=1), 1), values)
    sign = data.signs[output]
    return Pairs(sign * values, np.where(simulated, 0.0, deviation), simulated, sign * top.y)


def cross_validated(subject: Subject, output: int, level: int, *, without: int | None = None) -> float:
    """The root-mean-square error at held-out runs of `level`; NaN if there are too few.

    The hyperparameters stay those of the fit to all runs. Values that the model set aside are not scored.

    Args:
        without: A level that the model is denied.
    """
    model = subject.situation.models[output]
    if level not in model.known:
        return math.nan
    learn, known = subject.situation.learner, [k for k in model.known if k != without]
    levels = [model.data[model.known.index(k)] for k in known]
    scored = _inliers(model, model.known.index(level))
    if len(np.unique(scored.x, axis=0)) < max(FEWEST_TO_CHECK, learn.fewest_points + 1):
        return math.nan
    try:
        warm_start = (model.fit if without is None else model.learn(levels)).warm_start
        errors = _held_out_errors(model.learn, warm_start, levels, known.index(level), scored)
    except Exception as error:  # A user's model can raise anything, and the rest of the report stands.
        subject.campaign.warn(
            "cross-validation",
            f"the surrogate could not be cross-validated ({type(error).__name__}: {error}).",
        )
        return math.nan
    return math.hypot(*errors) / math.sqrt(len(errors))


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
