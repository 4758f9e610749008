"""Whether a cheap level earns its cost, in plain words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from mfopt._report.checks import cross_validated
from mfopt._report.subject import Subject
from mfopt._surrogates.data import spread

_FEWEST_TOP_RUNS = 4
_CLEAR_GAIN = 0.7  # A ratio of two errors from a handful of runs is easily off by this much.
_TRACKS = 0.8  # the correlation from which a level follows the top one
_NEGLIGIBLE = 0.01  # an error, as a share of the output's deviation, that is as good as none


class Verdict(NamedTuple):
    """`earning` is None where the runs so far cannot tell."""

    earning: bool | None
    text: str


class Evidence(NamedTuple):
    """For one output: the top level's cross-validated error, and a cheap level's correlation with it."""

    error: float
    correlation: float


def judged(subject: Subject, level: int, evidence: Mapping[int, Evidence]) -> Verdict:
    """Compares the top level's cross-validated error with and without the runs of `level`.

    Their cost would have bought k more top-level runs than the n that there are. The error is taken to fall
    as 1 / n, so the level earns its cost if it cuts some output's error below n / (n + k) of what it was.
    """
    name, top, ledger = subject.level_name(level), subject.level_name(subject.top), subject.campaign.ledger
    cost, count = ledger.spent_at(level), len(subject.succeeded(subject.top))
    if not subject.succeeded(level):
        if any(run.state == "pruned" and run.level == level for run in subject.campaign.evaluations):
            return Verdict(None, f"{name} cannot be judged, as none of its runs was left to finish.")
        if cost:
            return Verdict(
                False, f"{name} is not earning its cost of {cost:.4g}: none of its runs succeeded."
            )
        return Verdict(None, f"{name} has not been used.")
    if count < _FEWEST_TOP_RUNS:
        return Verdict(
            None,
            f"It is too early to judge {name}: that takes {_FEWEST_TOP_RUNS} runs of {top}, not {count}.",
        )
    rivals = {
        output: cross_validated(subject, output, subject.top, without=level)
        for output, found in evidence.items()
        if math.isfinite(found.error)
    }
    rivals = {output: error for output, error in rivals.items() if math.isfinite(error)}
    if not rivals:
        return Verdict(None, f"{name} cannot be judged, as the runs of {top} cannot be cross-validated.")

    def ratio(output: int) -> float:
        floor = _NEGLIGIBLE * spread(subject.situation.models[output].data[-1].y)
        return (evidence[output].error + floor) / (rivals[output] + floor) if floor else 1.0

    forgone = cost / ledger.costs[-1]
    enough = min(_CLEAR_GAIN, count / (count + forgone))
    # The output that makes the best case, and among equals an objective before a constraint.
    output = min(rivals, key=lambda k: (ratio(k) >= enough, ratio(k) >= _CLEAR_GAIN, k))
    error, correlation = evidence[output]
    errors = (
        f"the error in {subject.output_names[output]} at {top} is {error:.2g} with it and "
        f"{rivals[output]:.2g} without"
    )
    price = f"It cost as much as {forgone:.1f} runs of {top}." if cost else "Its runs were free."
    if ratio(output) < enough:
        return Verdict(True, f"{name} is earning its cost: {errors}. {price}")
    if ratio(output) < _CLEAR_GAIN:
        return Verdict(
            None, f"{name} helps, but more runs of {top} might have done as well: {errors}. {price}"
        )
    if abs(correlation) >= _TRACKS and forgone <= count:
        # Cross-validation sees only the designs that reached the top level, not those that were ruled out.
        return Verdict(
            None,
            f"{name} follows {top}, and may have guided the search, but the model now does as well without "
            f"it: {errors}. {price}",
        )
    return Verdict(False, f"{name} is not earning its cost: {errors}. {price}")
