"""How far a recommended design's risk, and a single run of it, may lie from what the model expects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mfopt._inference.dataset import Dataset
from mfopt._inference.models import fit_outputs
from mfopt._inference.risk.objective import RiskModel
from mfopt._risk.measures import Mean
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array

_DRAWS = 256
_REPLAYS = 8
_MOST_CALIBRATION = 5.0  # so that one wild run does not drown the estimate


def calibration(data: Dataset, learner: Learner) -> Array:
    """The factor, 1 or more, by which each output's deviation fell short at the latest top-level runs.

    Each run is predicted from the runs before it. Cross-validation would be kinder, as hyperparameters that
    have seen a run account for it.
    """
    campaign, scores = data.campaign, []
    chosen_by_model = np.array([bool(run.memo) for run in data.runs])
    for row in np.flatnonzero(data.done & (data.levels == data.n_levels - 1) & chosen_by_model)[-_REPLAYS:]:
        past = Dataset(replace(campaign, evaluations=data.runs[:row]))
        if past.outputs != data.outputs or not (past.done & (past.levels == data.n_levels - 1)).any():
            continue
        for output, model in enumerate(fit_outputs(past, learner, believe_pending=False, warp=False)[0]):
            (mean,), (deviation,) = model.predict(data.points[[row]])
            reported = data.runs[row].variances.get(data.outputs[output], 0.0)
            expected = np.sqrt(deviation**2 + model.noise() ** 2 + reported) + 1e-9 * abs(mean) + 1e-300
            scores.append(min(abs(data.values[row, output] - mean), 1e3 * expected) / expected)
    squares = np.nan_to_num(np.reshape(scores, (-1, len(data.outputs))), nan=1.0) ** 2
    return np.sqrt(squares.sum(axis=0) / max(len(squares), 1)).clip(1.0, _MOST_CALIBRATION)


def risk_deviations(objective: RiskModel, design: Array, values: Array, n_scenarios: int) -> Array:
    """Each quantity's deviation, from joint draws of the model over the objective model's scenarios.

    Args:
        values: The quantities as estimated from `n_scenarios` scenarios, more than `objective` has.
    """
    scenarios, outcomes = objective.scenarios, objective.outcomes(design[None])
    points = objective.realised(design[None], scenarios.pivots)[0]
    rng = np.random.default_rng(objective.dataset.campaign.settings.seed)
    draws = {}
    for output, mean in outcomes.items():
        # The covariance is singular to rounding, which a pivoted Cholesky factor does not mind.
        factor, order, rank, _ = lapack.dpstrf(objective.models[output].fit.covariance(points))
        errors = (
            rng.normal(0, objective.calibration[output], (_DRAWS, rank))
            @ np.triu(factor)[:rank, order.argsort()]
        )
        draws[output] = mean + (errors if scenarios.spread is None else errors @ scenarios.spread)
    found = []
    for (measure, output, sign, limit), value in zip(objective.quantities, values, strict=True):
        estimate = measure.along(objective.counted(measure, outcomes[output]), sign < 0)[0]
        # Taken about the estimate, so that the bias of a risk of the mean counts too.
        doubt = np.mean((measure.along(objective.counted(measure, draws[output]), sign < 0) - estimate) ** 2)
        # What more scenarios changed, scaled as for random ones, tells what still more would.
        sampling = (sign * estimate - limit - value) ** 2 * scenarios.count / n_scenarios
        found.append(np.sqrt(doubt + sampling))
    return np.array(found)


def outcome_bands(objective: RiskModel, design: Array) -> tuple[tuple[float, float], ...]:
    """For each objective, its output's mean less and plus two deviations of one top-level run."""
    points, bands = objective.realised(design[None])[0], []
    for _, output, _, _ in objective.quantities[: objective.n_objectives]:
        model = objective.models[output]
        mean, deviation = (objective.counted(Mean(), part) for part in model.predict(points))
        noise = model.noise() ** 2 + model.data[-1].variance.mean()
        centre = float(objective.dataset.signs[output] * mean.mean())
        width = float(
            2 * np.sqrt(mean.var() + np.mean(deviation**2) * objective.calibration[output] ** 2 + noise)
        )
        bands.append((centre - width, centre + width))
    return tuple(bands)
