"""Whether a cheap level earns its cost, in plain words."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from mfopt._report.checks import cross_validated
from mfopt._report.subject import Subject
from mfopt._surrogates.data import spread

_FEWEST_TOP_RUNS = 4
_CLEAR_GAIN = 0.7  # A ratio of two errors from a handful of runs is easily off by this much.
_TRACKS = 0.8  # From this correlation on, a level follows the top one.
_NEARLY_TOP = 0.7  # A fidelity that costs this share of the top's saves too little to be called cheap.
_NEGLIGIBLE = 0.01  # An error below this share of the output's deviation is as good as none.


class Verdict(NamedTuple):
    """`earning` is None where the runs so far cannot tell."""

    earning: bool | None
    text: str


class Evidence(NamedTuple):
    """For one output: the top level's cross-validated error, and a cheap level's correlation with it."""

    error: float
    correlation: float


def judged(subject: Subject, level: int, evidence: Mapping[int, Evidence]) -> Verdict:
    """Compares the top level's cross-validated error with and without the runs of `level`."""
    own = [k for k, band in enumerate(subject.bands) if band.level == level]
    return _judged(subject, subject.level_name(level), own, own, evidence)


def judged_band(subject: Subject, band: int, outputs: Iterable[int]) -> Verdict:
    """Compares the top level alone with the top level and one band, as neighbours stand in for each other."""
    cheap = range(len(subject.bands) - 1)
    others = [k for k in cheap if k != band]
    alone = {
        output: Evidence(cross_validated(subject, output, subject.top, others), math.nan)
        for output in outputs
    }
    name, span = subject.bands[band].name, subject.campaign.settings.levels.range
    verdict = _judged(subject, name, [band], cheap, alone)
    assert span is not None
    if verdict.earning and span.cost(subject.bands[band].labels[0]) > _NEARLY_TOP * span.cost(span.high):
        top = subject.level_name(subject.top)
        return Verdict(None, f"{name} helps, but costs nearly as much as {top}, which also gives answers.")
    count = (subject.band_of(subject.campaign.evaluations) == band).sum()
    if verdict.earning is False and count < _FEWEST_TOP_RUNS:
        return Verdict(None, f"It is too early to judge {name}, after {count} evaluation(s) of it.")
    return verdict


def _judged(
    subject: Subject, name: str, bands: list[int], denied: Collection[int], evidence: Mapping[int, Evidence]
) -> Verdict:
    """Whether `bands` earn their cost. `evidence` is with them, and the rival model lacks `denied`.

    Their cost would have bought k more top-level runs than the n that there are. The error is taken to fall
    as 1 / n, so they earn their cost if they cut some output's error below n / (n + k) of what it was.
    """
    top, ledger, runs = subject.level_name(subject.top), subject.campaign.ledger, subject.campaign.evaluations
    own = np.isin(subject.band_of(runs), bands)
    cost, count = math.fsum(ledger.charges[own]), len(subject.succeeded(subject.top))
    if not np.isin(subject.band_of(subject.succeeded()), bands).any():
        if any(run.state == "pruned" for run in compress(runs, own)):
            return Verdict(None, f"{name} cannot be judged, as none of its evaluations was left to finish.")
        if cost:
            return Verdict(
                False, f"{name} is not earning its cost of {cost:.4g}: none of its evaluations succeeded."
            )
        return Verdict(None, f"{name} has not been used.")
    if count < _FEWEST_TOP_RUNS:
        return Verdict(
            None,
            f"It is too early to judge {name}: that takes {_FEWEST_TOP_RUNS} evaluations of {top}, "
            f"not {count}.",
        )
    rivals = {
        output: cross_validated(subject, output, subject.top, denied)
        for output, found in evidence.items()
        if math.isfinite(found.error)
    }
    rivals = {output: error for output, error in rivals.items() if math.isfinite(error)}
    if not rivals:
        return Verdict(
            None, f"{name} cannot be judged, as the evaluations of {top} cannot be cross-validated."
        )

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
    price = (
        f"It cost as much as {forgone:.1f} evaluations of {top}." if cost else "Its evaluations were free."
    )
    if ratio(output) < enough:
        return Verdict(True, f"{name} is earning its cost: {errors}. {price}")
    if ratio(output) < _CLEAR_GAIN:
        return Verdict(
            None, f"{name} helps, but more evaluations of {top} might have done as well: {errors}. {price}"
        )
    if abs(correlation) >= _TRACKS and forgone <= count:
        # Cross-validation sees only the designs that reached the top level, not those that were ruled out.
        return Verdict(
            None,
            f"{name} follows {top}, and may have guided the search, but the model now does as well without "
            f"it: {errors}. {price}",
        )
    return Verdict(False, f"{name} is not earning its cost: {errors}. {price}")
