"""Sampling where the model knows least (Ficini et al. 2021)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.checks import brief, is_positive
from mfopt._util.pickles import public
from mfopt._util.types import Array

_STEEPNESS = 10.0  # With this factor, a tenth more deviation is a difference that matters to the search.


@public("mfopt.parts")
@dataclass(frozen=True)
class LargestUncertainty:
    """The top level's deviation (Ficini et al. 2021, Eq. 9): for an accurate surrogate, not an optimum.

    Objectives and constraints all count, each relative to its range. Feasibility does not.

    Example:
        >>> import optuna, optuna_mf
        >>> from mfopt import Strategy, parts
        >>> strategy = Strategy(acquisition=parts.LargestUncertainty())
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(strategy=strategy, seed=0))
        >>> study.optimize(lambda trial: trial.suggest_float("x", 0, 1) ** 2, n_trials=6)
        >>> round(optuna_mf.assess(study, {"x": 0.9}).value, 1)  # Good far from the optimum too.
        0.8
    """

    def __call__(self, situation: Situation) -> Score:
        objective = situation.objective
        scales = output_scales(situation)

        def score(designs: Array) -> Array:
            deviation = np.hypot.reduce(objective.predict(designs)[1] / scales, axis=1)
            return _STEEPNESS * np.log(deviation + 1e-300)

        return score


def output_scales(situation: Situation) -> Array:
    """The range of each objective and constraint, as the model sees it over the designs run so far."""
    designs = situation.data.points[:, : situation.space.dim]
    mean, deviation = situation.objective.predict(designs[:: 1 + len(designs) // 32])
    scales = np.ptp(mean, axis=0) + deviation.mean(axis=0)
    return np.where(scales > 0, scales, 1.0)


def check_spacing(spacing: float) -> None:
    if not is_positive(spacing):
        raise ValueError(
            f"spacing must be a positive, finite distance on the unit box; got {brief(spacing)}."
        )
