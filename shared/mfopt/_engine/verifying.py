"""Checking a design with real top-level runs."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from mfopt._engine.options import Optimisation
from mfopt._engine.recommending import assess, finished_situation, recommend
from mfopt._engine.records import Recommendation, Verification
from mfopt._history.evaluation import Evaluation
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.limits import check_size
from mfopt._util.threads import one_thread
from mfopt._util.types import Array

if TYPE_CHECKING:
    from mfopt._inference.dataset import Dataset
    from mfopt._inference.risk.quantities import Quantity

_RESAMPLES = 200

# A host's way of finishing evaluations, given the previous stage of each. If interrupted, it returns fewer.
Simulate = Callable[[list[Evaluation], list[Evaluation | None]], list[Evaluation]]


def verify(
    campaign: Optimisation, simulate: Simulate, n_runs: int, design: Any, *, together: bool = True
) -> Verification:
    """With `together`, the host gets all evaluations of a stage at once; otherwise one design at a time."""
    from mfopt._engine.answers import answers_for
    from mfopt._inference.dataset import Dataset

    if not isinstance(n_runs, Integral) or isinstance(n_runs, bool) or n_runs < 1:
        raise ValueError(f"n_runs must be a whole number of simulations, 1 or more; got {brief(n_runs)}.")
    check_size("samples", n_runs)
    if not isinstance(design, Recommendation):
        design = recommend(campaign) if design is None else assess(campaign, design, warn=False)
    if campaign.space.refuses(design.params):
        raise ValueError(f"The design {design.params} is against allowed= or repair=, so it is not run.")
    # All that can raise comes before the runs are paid for.
    with one_thread():
        situation = finished_situation(campaign)
        planned, weights, measured, names, block = answers_for(situation).checks(design.params, int(n_runs))
        points, data = Dataset(replace(campaign, evaluations=planned)).points, situation.data
        predictions = np.array([model.fit.mean(points) for model in situation.models]) * data.signs[:, None]
    runs: list[Evaluation] = []
    for group in [planned] if together else [[run] for run in planned]:
        runs += (finished := _through_stages(campaign, simulate, group))
        if len(finished) < len(group):
            break
    outcomes = np.reshape([_outputs(run, data) for run in runs], (len(runs), len(data.outputs))).T
    figures = [_compared(q, outcomes[q.output], predictions[q.output], weights, block) for q in measured]
    values, errors, expected = np.transpose(figures).tolist()
    count = len(measured) - len(names)
    check = Verification(
        predicted=design,
        values=tuple(values[:count]),
        errors=tuple(errors[:count]),
        expected=tuple(expected[:count]),
        constraints=dict(zip(names, values[count:], strict=True)),
        runs=[
            {key: getattr(run, key) for key in ("params", "uncertain", "values", "constraints")}
            | {"weight": weight}
            for run, weight in zip(runs, weights.tolist(), strict=False)
        ],
        cost=sum(run.cost or 0.0 for run in runs),
        constraint_errors=dict(zip(names, errors[count:], strict=True)),
        expected_constraints=dict(zip(names, expected[count:], strict=True)),
    )
    _warn(check, runs, len(planned), data.constraints)
    return check


def _through_stages(
    campaign: Optimisation, simulate: Simulate, planned: list[Evaluation]
) -> list[Evaluation]:
    """The top-level evaluations, each with the cost of all its stages. A key is a place in `planned`."""
    levels, costs = campaign.settings.levels, np.zeros(len(planned))
    latest: dict[int, Evaluation] = {}
    going_on = list(range(len(planned)))
    for level in range(len(levels)) if levels.staged else [levels.top]:
        stages = [replace(planned[key], level=level, key=key) for key in going_on]
        finished = simulate(stages, [latest.get(key) for key in going_on]) if stages else []
        for run in finished:
            costs[run.key] += campaign.ledger.costs[level] if run.cost is None else run.cost
            has_stopped = level < levels.top and campaign.has_failed(run)
            latest[run.key] = run.finished((), {}) if has_stopped else run
        going_on = [run.key for run in finished if latest[run.key].state != "failed"]
        if len(finished) < len(stages):
            planned = planned[: stages[len(finished)].key] if level == levels.top else []
            break
    return [replace(latest[key], level=levels.top, cost=float(costs[key])) for key in range(len(planned))]


def _outputs(run: Evaluation, data: Dataset) -> list[float]:
    """NaN for each that the run did not give."""
    values = run.values if run.measured and len(run.values) == data.n_values else [np.nan] * data.n_values
    return [
        *values,
        *(run.constraints.get(name, np.nan) if run.measured else np.nan for name in data.constraints),
    ]


def _compared(
    quantity: Quantity, outcomes: Array, predictions: Array, weights: Array, block: int
) -> tuple[float, float, float]:
    """A quantity as measured, its standard error, and what the model predicts for the same runs."""
    if quantity.is_worst_case:
        weights = np.ones(len(outcomes))
    rows = np.flatnonzero(np.isfinite(outcomes) & (weights[: len(outcomes)] > 0))
    if not len(rows):
        return np.nan, np.nan, np.nan
    value, expected = (
        quantity.direction * quantity.loss(y[rows], weights[rows]) for y in (outcomes, predictions)
    )
    # The worst outcome seen is a bound and no estimate, so no error excuses it from a limit.
    if quantity.is_worst_case or len(rows) == 1:
        return float(value), np.nan, float(expected)
    if not block:
        return float(value), 0.0 if len(rows) == len(weights) else np.nan, float(expected)
    groups = np.split(rows, np.flatnonzero(np.diff(rows // block)) + 1)
    drawn = np.random.default_rng(0).choice(len(groups), (_RESAMPLES, len(groups)))
    resampled = [np.concatenate([groups[k] for k in own]) for own in drawn]
    error = (
        np.std([quantity.loss(outcomes[own], weights[own]) for own in resampled])
        if len(groups) > 1
        else np.nan
    )
    return float(value), float(error), float(expected)


def _warn(check: Verification, runs: list[Evaluation], planned: int, known: Collection[str]) -> None:
    """`known` names the study's constraints. An objective may set others, or fail to set these."""
    warn = Warner()
    if len(runs) < planned:
        warn(
            "stopped",
            f"verify was stopped after {len(runs)} of {planned} evaluations, and its figures rest on those.",
        )
    if failed := sum(run.state != "done" or not run.constraints.keys() >= set(known) for run in runs):
        warn(
            "failed",
            f"{failed} of {len(runs)} checking evaluations failed, and are left out of each figure whose "
            "output they lack. If they are the worst ones, the figures are too kind.",
        )
    unforeseen = {name for run in runs for name, x in run.constraints.items() if x > 0 and name not in known}
    if unforeseen:
        warn(
            "unforeseen",
            "some checking evaluations exceed these constraints, which no evaluation of the study has set, "
            f"so that only .runs shows them: {sorted(unforeseen)}.",
        )
    excesses = check.constraints.items()
    if broken := {
        name: float(f"{x:.3g}")
        for name, x in excesses
        if x > 2 * np.nan_to_num(check.constraint_errors[name])
    }:
        warn("broken", f"the evaluations exceed these constraints by more than two errors: {broken}.")
