"""`tolerance=`: whether what is left to gain is too little to go on for."""

from __future__ import annotations

from mfopt._engine.answers import answers_for
from mfopt._engine.answers.fronts import VOUCHED
from mfopt._engine.opening import owed_run, start_run
from mfopt._engine.options import Optimisation
from mfopt._engine.recommending import finished_situation
from mfopt._util.threads import one_thread

_FEWEST_ANSWERS = 3  # The second shows how the cheap level errs, and only the third tests that.


def is_converged(campaign: Optimisation) -> bool:
    """The start design must be over, and the recommendation one that can be vouched for."""
    tolerance = campaign.settings.tolerance
    if tolerance is None or len(campaign.answers) < _FEWEST_ANSWERS or not campaign.space.variables:
        return False
    with one_thread():
        # The quick answer spares most evaluations the time that the full one takes.
        for quick in (True, False):
            situation = finished_situation(campaign, quick=quick)
            if quick and (owed_run(situation) or start_run(situation, campaign.strategy.start)):
                return False
            answers = answers_for(situation)
            front = answers.with_gains(answers.front(quick))
            if not all(one.expected_gain < tolerance for one in front):
                return False
    return all(one.feasibility >= VOUCHED and not one.doubts for one in front)
