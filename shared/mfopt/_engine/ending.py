"""Why a study is over."""

from __future__ import annotations

from enum import Enum

import numpy as np

from mfopt._history.campaign import Campaign

_PATIENCE_PER_VARIABLE, _LEAST_PATIENCE = 20, 40  # These count top-level evaluations without progress.
_MOST_EVALUATIONS = 1000  # These are at the top level; pymoo's own default allows as many generations.
# A gain is progress if it exceeds this share of the values' usual spread, or of a front's extent.
_GAIN_FOR_ONE, _GAIN_FOR_SEVERAL = 1e-5, 0.02


class Status(Enum):
    """Each value is the reason, as users are told it."""

    RUNNING = "the search can go on"
    SPENT = "the budget cannot pay for another top-level evaluation"
    EXHAUSTED = "every design that the budget could buy has been run"
    CONVERGED = "the expected gain is below the tolerance"
    STALLED = "the top level has long stopped making progress"

    @property
    def is_final(self) -> bool:
        """Whether nothing more is proposed. A stall ends only a study that has no other end."""
        return self not in (Status.RUNNING, Status.STALLED)


def patience_used(campaign: Campaign) -> float:
    """1 or more once the study has stalled. The start design uses none."""
    runs, settings = campaign.evaluations, campaign.settings
    searching = next((run.key for run in runs if run.searched), np.inf)
    keys = np.array([run.key for run in runs if run.level == settings.levels.top and run.state != "pending"])
    size = len(campaign.space.variables) + len(settings.uncertain_names)
    patience = max(_LEAST_PATIENCE, _PATIENCE_PER_VARIABLE * size)
    # Under risk, no single evaluation shows progress, so the search gets a fixed number of them.
    idle = (keys > max(searching, _last_progress(campaign))).sum() if settings.direct else len(keys) / 2
    return float(max(idle / patience, len(keys) / _MOST_EVALUATIONS))


def _last_progress(campaign: Campaign) -> int:
    """The key of the last answer that clearly beat, in some objective, each such answer before it."""
    runs = [run for run in campaign.answers if run.feasible] or campaign.answers
    if not runs:
        return -1
    values = np.array(
        [campaign.signs * run.values if run.feasible else [max(run.constraints.values())] for run in runs]
    )
    if values.shape[1] == 1:
        gain = _GAIN_FOR_ONE * (np.median(values[:_LEAST_PATIENCE]) - values.min())
    else:
        import moocore

        gain = _GAIN_FOR_SEVERAL * np.ptp(values[moocore.is_nondominated(values)], axis=0)
    kept = [0]
    for row in range(1, len(runs)):
        if (values[row] < values[kept] - gain).any(axis=1).all():
            kept.append(row)
    return runs[kept[-1]].key
