"""A design's outcomes under uncertainty: the samples that were kept, or scenarios through the surrogate."""

from __future__ import annotations

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mfopt._history.evaluation import Evaluation
from mfopt._report.model import chosen_design
from mfopt._report.subject import Subject, measure_name
from mfopt._util.types import Array

_SCENARIOS = 4096


class Outcomes(NamedTuple):
    """One output's distribution, and one measure of it.

    Attributes:
        weights: The probability of each of `samples`.
        tail: The share of the probability that decides the measure.
        value: The measure's estimate.
        maximize: Whether low outcomes are the bad ones.
        limit: What the measure must not exceed; None for an objective.
        threshold: If the measure is a probability, the outcome beyond which there is failure.
    """

    output: str
    samples: Array
    weights: Array
    measure: str
    tail: float
    value: float
    maximize: bool
    limit: float | None
    threshold: float | None = None


def outcomes_of(subject: Subject, design: Any) -> tuple[list[Outcomes], str]:
    """One for each objective, then one for each limit; and a line that says where they come from."""
    subject.require_success()
    if isinstance(key := design, Integral):
        design = next((run for run in subject.succeeded() if run.key == key), None)
        if design is None:
            raise ValueError(f"design={key} is not the number of an evaluation that succeeded; see history.")
    if not subject.campaign.settings.direct:
        return _modelled(subject, design)
    if isinstance(design, Evaluation):
        return _sampled(subject, design, "")
    runs = [run for run in subject.campaign.answers if subject.samples(run.key)]
    if not runs:
        return _sampled(subject, subject.succeeded()[-1], "")
    space = subject.campaign.space
    offsets = space.encode([run.params for run in runs]) - space.encode([chosen_design(subject, design)])
    distances = np.linalg.norm(offsets, axis=1)
    target = _design_name(subject, design)
    relation = f", nearest to {target}" if distances.min() else f", {target}"
    return _sampled(subject, runs[distances.argmin()], relation)


def _sampled(subject: Subject, run: Evaluation, relation: str) -> tuple[list[Outcomes], str]:
    record = subject.samples(run.key)
    if not record:
        raise ValueError(
            "There are no outcomes to show, as no samples were kept. They come from "
            "risk_objective, RiskProblem, or risk= with uncertain= or input_noise=."
        )
    found, count = [], len(run.values)
    for k, one in enumerate(record["measures"]):
        value = run.values[k] if k < count else one["limit"] + _excess(run, record, k)
        samples, weights = np.array(record["outputs"][one["output"]]), np.array(record["weights"])
        maximize = k < count and subject.campaign.maximize[k]
        measure = measure_name(one["measure"])
        limit, threshold = one["limit"], one.get("threshold")
        # A probability of failure is shown as the tail beyond its threshold.
        tail = one["tail"] if threshold is None else value
        found.append(
            Outcomes(one["output"], samples, weights, measure, tail, value, maximize, limit, threshold)
        )
    level = f" at {subject.level_name(run.level)}" if subject.top else ""
    return found, f"{len(record['weights'])} weighted simulations of evaluation {run.key}{level}{relation}"


def _excess(run: Evaluation, record: dict[str, Any], index: int) -> float:
    """A limit's constraint. Optuna names it, with its output's name or index; pymoo numbers it."""
    one = record["measures"][index]
    outputs = (one["output"], list(record["outputs"]).index(one["output"]))
    names = [f"{one['measure']} of {output} <= {one['limit']}" for output in outputs]
    return next(run.constraints[n] for n in (*names, str(index - len(run.values))) if n in run.constraints)


def _modelled(subject: Subject, design: Any) -> tuple[list[Outcomes], str]:
    from mfopt._inference.risk.assessment import Assessment
    from mfopt._inference.risk.response import Response

    subject.require_answer()
    situation = subject.situation
    response = Response(situation.data, situation.models)
    encoded = situation.space.encode([chosen_design(subject, design)])
    values, probabilities, _ = response.scenario_space.even(_SCENARIOS, response.seed)
    assessment, found = Assessment(response, encoded[0], np.ones(len(situation.models))), []
    for k, margin in enumerate(assessment.margins):
        # A probability of failure is shown as the outcome that has this probability.
        measure, output, sign, limit = margin.quantity
        found.append(
            Outcomes(
                output=subject.output_names[output],
                samples=response.outcomes(output, encoded, values)[0],
                weights=probabilities,
                measure=measure_name(measure),
                tail=measure.tail,
                value=sign * (margin.loss + limit),
                maximize=bool(sign < 0),
                limit=None if k < response.n_objectives else limit,
            )
        )
    return found, f"{len(values)} scenarios through the model, for {_design_name(subject, design)}"


def _design_name(subject: Subject, design: Any) -> str:
    if design is not None:
        return "the chosen design"
    return "the recommendation" if len(subject.objectives) == 1 else "the middle of the front"
