"""How far a recommended design's risk, and a single run of it, may lie from what the model expects."""

from __future__ import annotations

import numpy as np

from mfopt._engine.risk_outlook import RiskOutlook
from mfopt._risk.measures import Mean
from mfopt._types import Array

_DRAWS = 256


def risk_deviations(outlook: RiskOutlook, design: Array, values: Array, n_scenarios: int) -> Array:
    """Each quantity's deviation, from joint draws of the model over the outlook's scenarios.

    Args:
        values: The quantities as estimated from `n_scenarios` scenarios, which are more than the outlook's.
    """
    points, outcomes = outlook.realised(design[None])[0], outlook.outcomes(design[None])
    rng = np.random.default_rng(outlook.dataset.campaign.settings.seed)
    draws = {}
    for output, mean in outcomes.items():
        variances, axes = np.linalg.eigh(outlook.models[output].fit.covariance(points))
        draws[output] = mean + rng.normal(size=(_DRAWS, len(points))) * np.sqrt(variances.clip(0)) @ axes.T
    found = []
    for (measure, output, sign, limit), value in zip(outlook.quantities, values, strict=True):
        estimate = measure.along(outlook.counted(measure, outcomes[output]), sign < 0)[0]
        # Taken about the estimate, so that the bias of a risk of the mean counts too.
        doubt = np.mean((measure.along(outlook.counted(measure, draws[output]), sign < 0) - estimate) ** 2)
        # What more scenarios changed, scaled as for random ones, tells what still more would.
        sampling = (sign * estimate - limit - value) ** 2 * outlook.n_scenarios / n_scenarios
        found.append(np.sqrt(doubt + sampling))
    return np.array(found)


def outcome_bands(outlook: RiskOutlook, design: Array) -> tuple[tuple[float, float], ...]:
    """For each objective, its output's mean less and plus two deviations of one top-level run."""
    points, bands = outlook.realised(design[None])[0], []
    for _, output, _, _ in outlook.quantities[: outlook.n_objectives]:
        model = outlook.models[output]
        mean, deviation = (outlook.counted(Mean(), part) for part in model.predict(points))
        noise = model.noise() ** 2 + model.data[-1].variance.mean()
        centre = float(outlook.dataset.signs[output] * mean.mean())
        width = float(2 * np.sqrt(mean.var() + np.mean(deviation**2) + noise))
        bands.append((centre - width, centre + width))
    return tuple(bands)
