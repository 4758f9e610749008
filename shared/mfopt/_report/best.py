"""The best that a study had found, at each point of its history."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mfopt._engine.recommending import recommend_front
from mfopt._report.subject import Subject
from mfopt._util.types import Array

_LIKELY = 0.5  # A recommendation counts from this chance of feasibility on.


class Best(NamedTuple):
    """The front, or the one best design, with the user's signs. Both have shape (designs, objectives)."""

    values: Array
    deviations: Array


def best_after(subject: Subject, count: int, *, quick: bool = True) -> Best:
    """The best feasible top-level values among the first `count` finished runs; no rows if there are none.

    Under `risk=`, where one run says nothing of a risk, it is what the model would then have recommended.
    """
    import moocore

    campaign, shape = subject.campaign, (-1, len(subject.objectives))
    runs = campaign.evaluations[:count]
    answers = [run for run in runs if run.key in subject.answer_keys]
    if answers and not campaign.settings.direct:
        front = recommend_front(replace(campaign, evaluations=runs), quick=quick)
        front = [choice for choice in front if choice.feasibility >= _LIKELY]
        return Best(np.reshape([c.values for c in front], shape), np.reshape([c.sds for c in front], shape))
    values = np.reshape([run.values for run in answers if run.feasible], shape)
    if len(values):
        losses = values * subject.signs
        values = values[moocore.is_nondominated(losses) if shape[1] > 1 else [losses.argmin()]]
    return Best(values, np.zeros_like(values))
