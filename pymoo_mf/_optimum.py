"""An algorithm's `opt`: top-level evaluations, or under `risk` the model's designs."""

from __future__ import annotations

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from mfopt._engine import Optimisation, recommend_front
from pymoo_mf._logbook import Logbook
from pymoo_mf._records import Records


def optimum(campaign: Optimisation, logbook: Logbook, records: Records, *, quick: bool) -> Population:
    """With `quick`, for terminations and callbacks: never empty, and found without a search."""
    from pymoo.util.optimum import filter_optimum

    answers = [logbook.individuals[run.key] for run in campaign.answers]
    if answers and not campaign.settings.direct:
        return Population.create(*map(records.recommended, recommend_front(campaign, quick=quick)))
    if answers:
        return filter_optimum(Population.create(*answers), least_infeasible=True)
    if quick:
        nothing = Individual(X=logbook.individuals[0].X, F=np.full(records.problem.n_obj, np.inf))
        return Population.create(nothing.set("CV", np.array([np.finfo(float).max])))
    states = {run.state for run in campaign.evaluations if run.level == campaign.settings.levels.top}
    if "done" in states:
        campaign.warn("no answer", "no top-level result lies in today's space, so the result has no X or F.")
    elif states - {"pending"}:
        cause = "failed or lacks one of F, G and H" if "partial" in states else "failed"
        campaign.warn("no answer", f"every top-level evaluation has {cause}, so the result has no X or F.")
    return Population.empty()
