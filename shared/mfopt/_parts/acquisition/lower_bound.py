"""The acquisition of Wackers et al. (2025), section 25.5."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._parts.acquisition.region import OpenRegion
from mfopt._parts.acquisition.uncertainty import check_spacing, output_scales
from mfopt._parts.protocols import Score
from mfopt._parts.situation import Situation
from mfopt._util.pickles import public
from mfopt._util.types import Array

_PENALTY = 10.0  # This is 1 / epsilon of Eq. 25-21, in ranges of the objective.
_STEEPNESS = 100.0  # With this factor, a hundredth of the range is a difference that matters to the search.


@public("mfopt.parts")
@dataclass(frozen=True, kw_only=True)
class PenalisedLowerBound:
    """The lower end of the 95% interval, raised near top-level evaluations (Wackers et al. 2025, Eq. 25-21).

    With constraints or several objectives, which the paper does not have, the score is the hypervolume that
    this bound would add, times the probability of feasibility.

    Attributes:
        spacing: The distance within which the penalty acts, on the unit box. The default suits a solver
            whose noise repeats with the design; for random noise, or none, the paper takes 1e-5.

    Example:
        >>> import optuna, optuna_mf
        >>> from mfopt import Strategy, parts
        >>> strategy = Strategy(acquisition=parts.PenalisedLowerBound(spacing=1e-5))
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(strategy=strategy, seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=7)
        >>> round(study.best_params["x"], 1)
        0.3
    """

    spacing: float = 0.005

    def __post_init__(self) -> None:
        check_spacing(self.spacing)

    def __call__(self, situation: Situation) -> Score:
        objective = situation.objective
        scales = output_scales(situation)
        count = situation.objective.n_objectives
        region = OpenRegion.of(situation) if len(scales) > 1 else None
        # A discrete design, or one under uncertain inputs, has to be run again to learn more of it.
        spaced = situation.space.continuous.any() and situation.dim == situation.space.dim
        # The paper keeps away from the runs of all levels. Cheap runs then cover the optimum, and bar the
        # top level from it.
        taken = situation.tried(situation.top)

        def score(designs: Array) -> Array:
            mean, deviation = objective.predict(designs)
            bound = (mean - 2 * deviation)[:, :count]
            if spaced:
                nearest = cdist(designs, taken).min(axis=1, keepdims=True, initial=np.inf)
                bound += _PENALTY * scales[:count] * np.maximum(1 - nearest / self.spacing, 0.0)
            if region is None:
                return -_STEEPNESS * bound[:, 0] / scales[0]
            # The blur gives a bound that adds nothing a slope towards the front.
            blur = np.broadcast_to(scales[:count] / _STEEPNESS, bound.shape)
            return region.log_expected_gain(bound, blur) + objective.log_feasibility(mean, deviation)

        return score
