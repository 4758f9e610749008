"""An algorithm's `opt`: top-level evaluations, or under `risk` the model's designs."""

from __future__ import annotations

import numpy as np
from pymoo.core.individual import Individual
from pymoo.core.population import Population

from mfopt._engine import Session
from pymoo_mf._records.individuals import Records
from pymoo_mf._records.logbook import Logbook


def optimum(session: Session, logbook: Logbook, records: Records, *, quick: bool) -> Population:
    """With `quick`, for terminations and callbacks: never empty, and found without a search."""
    from pymoo.util.optimum import filter_optimum

    answers = [logbook.individuals[run.key] for run in session.answers]
    for run, individual in zip(session.answers, answers, strict=True):
        if not np.isfinite(individual.G).all():  # The rest is known, or is a flag that was not raised.
            filled = [
                0.0 if name in run.unset else run.constraints[name]
                for name in records.columns[: len(individual.G)]
            ]
            individual.G, individual.CV = np.array(filled), None
    if answers and not session.settings.direct:
        return Population.create(*map(records.recommended, session.recommend_front(quick=quick)))
    if answers:
        return filter_optimum(Population.create(*answers), least_infeasible=True)
    if quick:
        nothing = Individual(X=logbook.individuals[0].X, F=np.full(records.problem.n_obj, np.inf))
        return Population.create(nothing.set("CV", np.array([np.finfo(float).max])))
    states = {run.state for run in session.evaluations if run.level == session.settings.levels.top}
    if "done" in states:
        session.warn("no answer", "no top-level result lies in today's space, so the result has no X or F.")
    elif states - {"pending"}:
        cause = "failed or lacks one of F, G and H" if "partial" in states else "failed"
        session.warn("no answer", f"every top-level evaluation has {cause}, so the result has no X or F.")
    return Population.empty()
