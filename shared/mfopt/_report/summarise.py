"""A run on one page: the recommendation, the spending, the model's quality and the cheap levels' worth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfopt._engine.recommending import recommend_front
from mfopt._engine.records import Recommendation
from mfopt._history.levels import Label
from mfopt._report.checks import cross_validated, paired
from mfopt._report.layout import Section, Table, as_html, as_text, shown
from mfopt._report.subject import Subject, limit_name, subject_of
from mfopt._report.verdicts import Evidence, judged, judged_band
from mfopt._surrogates.data import spread
from mfopt._util.threads import one_thread

_MOST_DESIGNS = 8  # of a front
_MOST_PARAMETERS = 6  # beside a front's objectives


class LevelFit(NamedTuple):
    """The model of one output at one level, in the output's units. NaN stands for too few runs to tell.

    Attributes:
        spread: The standard deviation of the level's values.
        noise: The deviation of its noise, reported and estimated together.
        error: The cross-validated root-mean-square error, which includes the noise.
        correlation: With the top level, over the top-level runs.
    """

    output: str
    fidelity: Label | None
    spread: float
    noise: float
    error: float
    correlation: float


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or leave it as a notebook cell's result.

    Attributes:
        fits: The figures of the model's table.
        earning: Whether each cheap level earns its cost; None where the runs cannot tell. Under a
            `FidelityRange`, each value that was used has the verdict of its band.
    """

    fits: list[LevelFit]
    earning: dict[Label | None, bool | None]
    _sections: list[Section]

    def __repr__(self) -> str:
        return as_text(self._sections)

    def _repr_html_(self) -> str:
        return as_html(self._sections)


def summary(run: Any) -> Summary:
    """The recommendation of a study or a result, its spending, and how far its model can be trusted.

    It simulates nothing, but refits the model some tens of times.
    """
    subject = subject_of(run)
    labels, sections = subject.campaign.settings.levels.labels, [_recommendation(subject), _spending(subject)]
    if not subject.has_model:
        return Summary([], {label: None for band in subject.bands[:-1] for label in band.labels}, sections)
    with one_thread():
        fits = _fits(subject)
        verdicts = [judged(subject, level, _evidence(subject, fits, level)) for level in range(subject.top)]
        earning = {labels[level]: verdict.earning for level, verdict in enumerate(verdicts)}
        if subject.campaign.settings.levels.range is not None:
            bands, evidence = subject.bands[:-1], _evidence(subject, fits, 0)
            by_band = (
                [judged_band(subject, k, evidence) for k in range(len(bands))] if bands[1:] else verdicts
            )
            earning = {
                label: v.earning for band, v in zip(bands, by_band, strict=False) for label in band.labels
            }
            verdicts = [*verdicts, *by_band] if bands[1:] else verdicts
    sections.append(_model(subject, fits))
    if verdicts:
        sections.append(Section("Cheap levels", [verdict.text for verdict in verdicts]))
    return Summary(list(fits.values()), earning, sections)


def _fits(subject: Subject) -> dict[tuple[int, int], LevelFit]:
    """By output and level."""
    models, labels, fits = subject.situation.models, subject.campaign.settings.levels.labels, {}
    for output, model in enumerate(models):
        if models.index(model) < output:
            continue  # Equal outputs share a model.
        for level, data in zip(model.known, model.data, strict=True):
            pairs = paired(subject, output, level) if level < subject.top else None
            fits[output, level] = LevelFit(
                output=subject.output_names[output],
                fidelity=labels[level],
                spread=spread(data.y) if len(data) > 1 else math.nan,
                noise=math.hypot(model.noise(level), math.sqrt(np.median(data.variance))),
                error=cross_validated(subject, output, level),
                correlation=math.nan if pairs is None else pairs.correlation,
            )
    return fits


def _evidence(subject: Subject, fits: dict[tuple[int, int], LevelFit], level: int) -> dict[int, Evidence]:
    return {
        output: Evidence(fits[output, subject.top].error, fit.correlation)
        for (output, at), fit in fits.items()
        if at == level and (output, subject.top) in fits
    }


def _recommendation(subject: Subject) -> Section:
    if not subject.answer_keys:
        how = " with every output, in today's space" * bool(subject.succeeded(subject.top))
        return Section("Recommendation", [f"No top-level run has succeeded yet{how}, so there is none."])
    if not subject.campaign.space.variables:
        return Section("Recommendation", ["The runs have no parameters, so there is none."])
    front = recommend_front(subject.campaign)
    if len(subject.objectives) > 1:
        return Section("Recommendation", _front(subject, front))
    choice, (name, maximize) = front[0], subject.objectives[0]
    if not subject.campaign.settings.direct:
        source = "the model's estimate for this nominal design"
    elif not choice.evaluated:
        source = "predicted; the top level has not run this design"
    else:
        source = "the model's estimate without the noise" if choice.sd else "simulated at the top level"
    blocks: list[str | Table] = [
        f"{'Highest' if maximize else 'Lowest'} {name}: {_estimate(choice.value, choice.sd)} ({source})",
        Table(["parameter", "value"], [[key, shown(value, 6)] for key, value in choice.params.items()]),
    ]
    if choice.constraints:
        rows = [[limit_name(key), shown(excess)] for key, excess in choice.constraints.items()]
        blocks += [Table(["constraint", "met at or below 0"], rows), _feasibility([choice])]
    return Section("Recommendation", blocks)


def _front(subject: Subject, front: Sequence[Recommendation]) -> list[str | Table]:
    picked = [front[k] for k in np.linspace(0, len(front) - 1, min(len(front), _MOST_DESIGNS)).astype(int)]
    names = [variable.name for variable in subject.campaign.space.variables]
    names = names if len(names) <= _MOST_PARAMETERS else []
    header = [f"{name} ({'max' if maximize else 'min'})" for name, maximize in subject.objectives]
    rows = [
        [*map(_estimate, choice.values, choice.sds), *(shown(choice.params.get(n, math.nan)) for n in names)]
        for choice in picked
    ]
    headline = f"A front of {len(front)} design{'s' * (len(front) > 1)}."
    if len(picked) < len(front) or not names:
        headline += " recommend_front gives all of them in full."
    notes = [_feasibility(front)] if front[0].constraints else []
    return [headline, Table([*header, *names], rows, labels=0), *notes]


def _estimate(value: float, deviation: float) -> str:
    """With no more digits than the deviation warrants."""
    if not deviation:
        return shown(value, 6)
    digits = math.floor(math.log10(max(abs(value), deviation))) - math.floor(math.log10(deviation)) + 2
    return f"{shown(value, min(digits, 6))} +/- {shown(deviation, 2)}"


def _feasibility(front: Sequence[Recommendation]) -> str:
    chance = min(choice.feasibility for choice in front)
    if chance == 1:
        return "All constraints are met."
    warning = " No design is known to be feasible." * (chance < 0.5)
    percent = f"{math.floor(100 * chance)}%{' or more' * (len(front) > 1)}"
    return f"The chance that all constraints are met is {percent}.{warning}"


def _spending(subject: Subject) -> Section:
    ledger, runs = subject.campaign.ledger, subject.whole.evaluations
    columns: dict[str, list[str]] = {"level": [band.name for band in subject.bands]}
    for title, counted in (
        ("runs", subject.campaign.evaluations),
        ("failed", list(filter(subject.has_failed, runs))),
        ("partial", [run for run in subject.succeeded() if run.state == "partial"]),
        ("pruned", [run for run in runs if run.state == "pruned"]),
        ("imported", [run for run in runs if run.imported]),
        ("under way", [run for run in runs if run.state == "pending"]),
    ):
        if counted or title == "runs":
            columns[title] = list(
                map(str, np.bincount(subject.band_of(counted), minlength=len(subject.bands)))
            )
    bands = subject.band_of(subject.campaign.evaluations)
    costs = [math.fsum(ledger.charges[bands == k]) for k in range(len(subject.bands))]
    columns["cost"] = [shown(cost) for cost in costs]
    if subject.top and ledger.spent:
        columns["share"] = [f"{cost / ledger.spent:.0%}" for cost in costs]
    if not subject.campaign.settings.levels.named:
        del columns["level"]
    title = f"Spent {shown(ledger.spent, 6)}" + ("" if ledger.budget is None else f" of {ledger.budget:g}")
    title += " seconds" * (subject.campaign.settings.levels.costs is None)
    rows = list(zip(*columns.values(), strict=True))
    return Section(title, [Table(list(columns), rows, labels=int("level" in columns))])


def _model(subject: Subject, fits: dict[tuple[int, int], LevelFit]) -> Section:
    header = ["output", "level", "spread", "noise", "error", "correlation"]
    rows = [
        [
            fit.output,
            subject.level_name(level),
            *(shown(number, 3) for number in (fit.spread, fit.noise, fit.error)),
            "" if level == subject.top else "-" if math.isnan(fit.correlation) else f"{fit.correlation:.3f}",
        ]
        for (_, level), fit in fits.items()
    ]
    note = "The error is the root mean square at held-out runs."
    if subject.top:
        note += f" The correlation is with {subject.level_name(subject.top)}."
        return Section("Model", [Table(header, rows, labels=2), note])
    header, *rows = ([row[0], *row[2:-1]] for row in (header, *rows))
    return Section("Model", [Table(header, rows), note])
