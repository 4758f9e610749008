"""Checking a recommendation with real top-level runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from mfopt._engine.campaign import Campaign
from mfopt._engine.history import Evaluation
from mfopt._engine.recommendation import Recommendation, recommend
from mfopt._risk.measures import Mean, RiskMeasure
from mfopt._types import Array


@dataclass(frozen=True)
class Verification:
    """What real runs say of a recommended design.

    Attributes:
        predicted: The recommendation that was checked.
        values: Each objective, measured from the runs: its risk, or without `risk=` its mean.
        errors: Their standard errors by the bootstrap, which errs on the high side for these even scenarios.
        constraints: Each constraint, measured likewise; feasible at or below 0.
        runs: Each run's parameters, uncertain inputs, values and constraints. Failed runs have no values.
        cost: What the runs cost. It is not taken from the budget.
    """

    predicted: Recommendation
    values: tuple[float, ...]
    errors: tuple[float, ...]
    constraints: dict[str, float]
    runs: list[dict[str, object]]
    cost: float


def verify(
    campaign: Campaign,
    simulate: Callable[[list[Evaluation]], list[Evaluation]],
    n_runs: int,
    recommendation: Recommendation | None,
) -> Verification:
    """`simulate` is the host's way of finishing a list of pending runs."""
    from mfopt._engine.dataset import Dataset
    from mfopt._engine.risk_outlook import constraint_names, quantities

    if not isinstance(n_runs, Integral) or n_runs < 1:
        raise ValueError(f"n_runs must be a whole number of simulations, 1 or more; got {n_runs!r}.")
    choice = recommendation or recommend(campaign)
    runs = simulate(_planned(campaign, choice, n_runs))
    data = Dataset(replace(campaign, evaluations=runs))
    samples = (data.signs * data.values)[data.done].T
    if not data.done.all():
        campaign.warn(
            "verify", f"{(~data.done).sum()} of {len(runs)} checking runs failed, and are left out."
        )
    measured: list[tuple[RiskMeasure, int, float, float]]
    if campaign.settings.robustness and data.done.any():
        objectives, constraints = quantities(data)
        measured, names = [*objectives, *constraints], constraint_names(data, constraints)
    else:
        measured, names = [(Mean(), k, sign, 0.0) for k, sign in enumerate(data.signs)], data.constraints
    found: Array = np.full((2, max(len(measured), len(choice.values))), np.nan)
    if data.done.any():
        resampled = np.random.default_rng(0).integers(samples.shape[1], size=(200, samples.shape[1]))
        for k, (measure, output, sign, limit) in enumerate(measured):
            found[0, k] = measure(samples[output], sign < 0) - limit
            found[1, k] = measure.along(samples[output][resampled], sign < 0).std()
    count = len(choice.values)
    return Verification(
        predicted=choice,
        values=tuple(found[0, :count].tolist()),
        errors=tuple(found[1, :count].tolist()),
        constraints=dict(zip(names, found[0, count:].tolist(), strict=True)),
        runs=[
            {key: getattr(run, key) for key in ("params", "uncertain", "values", "constraints")}
            for run in runs
        ],
        cost=len(runs) * float(campaign.ledger.costs[-1]),
    )


def _planned(campaign: Campaign, choice: Recommendation, n_runs: int) -> list[Evaluation]:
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
