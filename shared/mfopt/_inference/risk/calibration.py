"""How overconfident the models have lately been."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._inference.models import fit_outputs
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array

_REPLAYS = 8
_PRIOR_RUNS = 3  # The model's own claim counts as this many runs that bore it out.
_MOST_CALIBRATION = 5.0  # The factor is capped, so that one outlier does not drown the estimate.


def calibration(data: Dataset, learner: Learner) -> Array:
    """The factor, 1 or more, by which each output's deviation fell short at the latest top-level runs.

    Each run is predicted from the runs before it. Cross-validation would be kinder, as hyperparameters that
    have seen a run account for it.
    """
    campaign, scores = data.campaign, []
    chosen_by_model = np.array([bool(run.memo) for run in data.runs])
    chosen_by_model[:1] = False
    for row in np.flatnonzero(data.done & (data.levels == data.n_levels - 1) & chosen_by_model)[-_REPLAYS:]:
        # A run keeps the hyperparameters that it was chosen with, which spares tuning them again.
        before = [*data.runs[: row - 1], replace(data.runs[row - 1], memo=data.runs[row].memo)]
        past = Dataset(replace(campaign, evaluations=before))
        if past.outputs != data.outputs or not (past.done & (past.levels == data.n_levels - 1)).any():
            continue
        for output, model in enumerate(fit_outputs(past, learner, believe_pending=False, warp=False)[0]):
            (mean,), (deviation,) = model.predict(data.points[[row]])
            reported = data.runs[row].variances.get(data.outputs[output], 0.0)
            expected = np.sqrt(deviation**2 + model.noise() ** 2 + reported) + 1e-9 * abs(mean) + 1e-300
            scores.append(min(abs(data.values[row, output] - mean), 1e3 * expected) / expected)
    squares = np.nan_to_num(np.reshape(scores, (-1, len(data.outputs))), nan=1.0) ** 2
    return np.sqrt((squares.sum(axis=0) + _PRIOR_RUNS) / (len(squares) + _PRIOR_RUNS)).clip(
        1.0, _MOST_CALIBRATION
    )
