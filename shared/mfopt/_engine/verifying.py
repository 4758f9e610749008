"""Checking a recommendation with real top-level runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from mfopt._engine.options import Optimisation
from mfopt._engine.recommending import recommend
from mfopt._engine.records import Recommendation, Verification
from mfopt._history.evaluation import Evaluation
from mfopt._parts.situation import Situation
from mfopt._risk.measures import Mean
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array

if TYPE_CHECKING:
    from mfopt._inference.dataset import Dataset
    from mfopt._inference.risk.objective import Quantity


def verify(
    campaign: Optimisation,
    simulate: Callable[[list[Evaluation]], list[Evaluation]],
    n_runs: int,
    recommendation: Recommendation | None,
) -> Verification:
    """`simulate` is the host's way of finishing a list of pending runs."""
    from mfopt._inference.dataset import Dataset

    if not isinstance(n_runs, Integral) or isinstance(n_runs, bool) or n_runs < 1:
        raise ValueError(f"n_runs must be a whole number of simulations, 1 or more; got {n_runs!r}.")
    if not isinstance(recommendation, Recommendation | None):
        raise TypeError(
            "recommendation must be the result of recommend, or one entry of recommend_front; "
            f"got a {type(recommendation).__name__}."
        )
    choice = recommendation or recommend(campaign)
    planned = _planned(campaign, choice, n_runs)
    history = Dataset(
        replace(campaign, evaluations=[r for r in campaign.evaluations if r.state != "pending"])
    )
    # Before the runs are paid for, so that nothing after them can raise.
    predictions = _predicted(
        history,
        Situation(campaign, campaign.strategy).learner,
        Dataset(replace(campaign, evaluations=planned)).points,
    )
    measured, names = _measured(history)
    thinnest = min((quantity.measure for quantity in measured), key=lambda measure: measure.tail or 1.0)
    if 0 < n_runs * thinnest.tail < 1 - 1e-9 and len(planned) == n_runs:
        campaign.warn(
            "verify tail",
            f"{n_runs} runs do not reach the tail of {thinnest}, and will understate it. Compare "
            f".values with .expected, or give n_runs={round(1 / thinnest.tail)} or more.",
        )
    runs = simulate(planned)
    done = [row for row, run in enumerate(runs) if run.state == "done"]
    if len(done) < len(runs):
        campaign.warn(
            "verify", f"{len(runs) - len(done)} of {len(runs)} checking runs failed, and are left out."
        )
    values, errors, expected = np.full((3, len(measured)), np.nan)
    if done:
        samples = np.array([_outputs(runs[row], history) for row in done]).T
        resampled = np.random.default_rng(0).integers(len(done), size=(200, len(done)))
        for k, (measure, output, sign, limit) in enumerate(measured):
            values[k] = measure(samples[output], sign < 0) - limit
            errors[k] = measure.along(samples[output][resampled], sign < 0).std() if len(done) > 1 else np.nan
            expected[k] = measure(predictions[output][done], sign < 0)
    count = len(choice.values)
    return Verification(
        predicted=choice,
        values=tuple(values[:count].tolist()),
        errors=tuple(errors[:count].tolist()),
        expected=tuple(expected[:count].tolist()),
        constraints=dict(zip(names, values[count:].tolist(), strict=True)),
        runs=[
            {key: getattr(run, key) for key in ("params", "uncertain", "values", "constraints")}
            for run in runs
        ],
        cost=float(sum(campaign.ledger.costs[-1] if run.cost is None else run.cost for run in runs)),
    )


def _measured(history: Dataset) -> tuple[list[Quantity], list[str]]:
    """The objectives and constraints, and the names of the latter."""
    from mfopt._inference.risk.objective import Quantity, constraint_names, quantities

    if not history.campaign.settings.robustness:
        return [Quantity(Mean(), k, sign) for k, sign in enumerate(history.signs)], history.constraints
    objectives, constraints = quantities(history)
    return objectives + constraints, constraint_names(history, constraints)


def _predicted(history: Dataset, learner: Learner, points: Array) -> list[Array]:
    """Each output's prediction at `points`, with the user's sign."""
    from mfopt._inference.models import fit_outputs
    from mfopt._util.threads import one_thread

    with one_thread():
        models = fit_outputs(history, learner, believe_pending=False, warp=False)[0]
        return [sign * model.fit.mean(points) for sign, model in zip(history.signs, models, strict=True)]


def _outputs(run: Evaluation, history: Dataset) -> list[float]:
    return [*run.values, *(run.constraints.get(name, np.nan) for name in history.constraints)]


def _planned(campaign: Optimisation, choice: Recommendation, n_runs: int) -> list[Evaluation]:
    settings = campaign.settings
    robustness, top = settings.robustness, settings.levels.top
    if robustness is None:
        return [Evaluation(dict(choice.params), top) for _ in range(n_runs)]
    runs = []
    # Not the search's seed: a design is at its best in the scenarios that it was chosen for.
    for inputs, offsets in zip(*robustness.scenarios(n_runs, settings.seed + 1), strict=True):
        params = dict(choice.params)
        for (variable, _), offset in zip(robustness.perturbed(campaign.space), offsets, strict=True):
            if variable.name in params:
                params[variable.name] = float(
                    np.clip(params[variable.name] + offset, variable.low, variable.high)
                )
        runs.append(
            Evaluation(params, top, uncertain=dict(zip(robustness.names, inputs.tolist(), strict=True)))
        )
    return runs
