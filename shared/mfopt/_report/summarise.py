"""A study on one page: the recommendation, the spending, the model's quality and the cheap levels' worth."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mfopt._engine.ending import Status
from mfopt._history.levels import Label
from mfopt._report.answer import answer_sections
from mfopt._report.checks import cross_validated, paired
from mfopt._report.layout import Section, Table, as_html, as_text, shown
from mfopt._report.subject import Subject, subject_of
from mfopt._report.verdicts import Evidence, judged, judged_band
from mfopt._surrogates.data import spread
from mfopt._util.threads import one_thread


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

    Args:
        run: A study or a result.

    Returns:
        A page to print or to show in a notebook. Its `.fits` and `.earning` hold the figures.

    Example:
        >>> import optuna, optuna_mf
        >>> study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=6)
        >>> "Spent 6" in str(optuna_mf.summary(study))
        True
    """
    subject = subject_of(run)
    sections = [*answer_sections(subject), _spending(subject)]
    if not subject.has_model:
        return Summary([], {label: None for band in subject.bands[:-1] for label in band.labels}, sections)
    with one_thread():
        fits = _fits(subject)
        verdicts = [judged(subject, level, _evidence(subject, fits, level)) for level in range(subject.top)]
        bands = subject.bands[:-1]
        if len(bands) > subject.top:  # A range is judged as a whole, and then band by band.
            verdicts += [judged_band(subject, k, _evidence(subject, fits, 0)) for k in range(len(bands))]
    sections.append(_model(subject, fits))
    if verdicts:
        sections.append(Section("Cheap levels", [verdict.text for verdict in verdicts]))
    of_bands = zip(bands, verdicts[len(verdicts) - len(bands) :], strict=True)
    earning = {label: verdict.earning for band, verdict in of_bands for label in band.labels}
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
                noise=model.scatter(level),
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


def _spending(subject: Subject) -> Section:
    ledger, runs = subject.campaign.ledger, subject.whole.evaluations
    columns: dict[str, list[str]] = {"level": [band.name for band in subject.bands]}
    for title, counted in (
        ("evaluations", subject.campaign.evaluations),
        ("failed", list(filter(subject.campaign.has_failed, runs))),
        ("partial", [run for run in subject.succeeded() if run.state == "partial"]),
        ("pruned", [run for run in runs if run.state == "pruned"]),
        ("imported", [run for run in runs if run.imported]),
        ("under way", [run for run in runs if run.state == "pending"]),
    ):
        if counted or title == "evaluations":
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
    if subject.campaign.settings.levels.costs is None:
        title += " seconds"
    rows = list(zip(*columns.values(), strict=True))
    table, status = Table(list(columns), rows, labels=int("level" in columns)), subject.whole.status
    is_over = status is not Status.RUNNING and subject.whole.is_idle
    return Section(title, [table, f"The study is over, as {status.value}."] if is_over else [table])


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
    note = "The error is the root mean square at held-out evaluations."
    if subject.top:
        note += f" The correlation is with {subject.level_name(subject.top)}."
        return Section("Model", [Table(header, rows, labels=2), note])
    header, *rows = ([row[0], *row[2:-1]] for row in (header, *rows))
    return Section("Model", [Table(header, rows), note])
