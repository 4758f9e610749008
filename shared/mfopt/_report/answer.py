"""The summary's account of the recommendation: its values, its limits, and what makes it vary."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from mfopt._engine.recommending import recommend_front, sensitivity
from mfopt._engine.records import Recommendation
from mfopt._report.layout import Section, Table, shown
from mfopt._report.subject import Subject, limit_name

_MOST_DESIGNS = 8  # So many of a front are listed.
_MOST_PARAMETERS = 6  # With more, a front is listed without them.
_MOST_INPUTS = 5  # So many are listed for each output, by their total index.
_LEAST_INDEX = 0.005  # An input below this would be shown as 0%.


def answer_sections(subject: Subject) -> list[Section]:
    if not subject.answer_keys:
        how = " with every output, in today's space" if subject.succeeded(subject.top) else ""
        return [
            Section("Recommendation", [f"No top-level evaluation has succeeded yet{how}, so there is none."])
        ]
    if not subject.campaign.space.variables:
        return [Section("Recommendation", ["The evaluations have no parameters, so there is none."])]
    front = recommend_front(subject.campaign)
    blocks = _front(subject, front) if len(subject.objectives) > 1 else _single(subject, front[0])
    weakest = min(front, key=lambda choice: choice.feasibility)
    if weakest.constraints or weakest.doubts:
        blocks += _safety(front, weakest)
    sections = [Section("Recommendation", [*blocks, _gain(subject, front[0])])]
    return sections if subject.campaign.settings.direct else [*sections, _sensitivity(subject, front)]


def _gain(subject: Subject, choice: Recommendation) -> str:
    """What more evaluations could bring, for whoever pays for them."""
    gain = choice.expected_gain
    caveat = "The model cannot know of a better region that no evaluation has touched."
    if not math.isfinite(gain):
        return "It is too early to say what more evaluations would gain."
    if len(subject.objectives) > 1:
        return f"More evaluations should add about {100 * gain:.2g}% to the front's hypervolume. {caveat}"
    share = f" ({100 * gain / abs(choice.value):.2g}%)" if gain < abs(choice.value) else ""
    return f"More evaluations are expected to improve on it by about {shown(gain, 2)}{share}. {caveat}"


def _single(subject: Subject, choice: Recommendation) -> list[str | Table]:
    name, maximize = subject.objectives[0]
    if not subject.campaign.settings.direct:
        source = "the model's estimate for this nominal design"
    elif not choice.evaluated:
        source = "predicted; the top level has not run this design"
    else:
        source = "the model's estimate without the noise" if choice.sd else "simulated at the top level"
    return [
        f"{'Highest' if maximize else 'Lowest'} {name}: {_estimate(choice.value, choice.sd)} ({source})",
        Table(["parameter", "value"], [[key, shown(value, 6)] for key, value in choice.params.items()]),
    ]


def _front(subject: Subject, front: Sequence[Recommendation]) -> list[str | Table]:
    picked = [front[k] for k in np.linspace(0, len(front) - 1, min(len(front), _MOST_DESIGNS)).astype(int)]
    names = [variable.name for variable in subject.campaign.space.variables]
    names = names if len(names) <= _MOST_PARAMETERS else []
    header = [f"{name} ({'max' if maximize else 'min'})" for name, maximize in subject.objectives]
    rows = [
        [*map(_estimate, choice.values, choice.sds), *(shown(choice.params.get(n, math.nan)) for n in names)]
        for choice in picked
    ]
    headline = f"A front of {len(front)} design{'s' if len(front) > 1 else ''}."
    if len(picked) < len(front) or not names:
        headline += " recommend_front gives all of them in full."
    return [headline, Table([*header, *names], rows, labels=0)]


def _estimate(value: float, deviation: float) -> str:
    """With no more digits than the deviation warrants."""
    if not deviation:
        return shown(value, 6)
    digits = math.floor(math.log10(max(abs(value), deviation))) - math.floor(math.log10(deviation)) + 2
    return f"{shown(value, min(digits, 6))} +/- {shown(deviation, 2)}"


def _safety(front: Sequence[Recommendation], weakest: Recommendation) -> list[str | Table]:
    """Each constraint of the one design, or of the design on a front that is least sure to be feasible."""
    blocks: list[str | Table] = []
    if weakest.constraints and (len(front) == 1 or weakest.failure_probabilities):
        blocks += ["The constraints of the design that is least sure to meet them:"] if len(front) > 1 else []
        blocks.append(_constraints(weakest))
    chances = [choice.failure_probability for choice in front if choice.failure_probability is not None]
    if chances and weakest.constraints:
        bound = "at most " if len(front) > 1 else ""
        blocks.append(f"The probability that an outcome is beyond any limit is {bound}{max(chances):.2g}.")
    if weakest.feasibility == 1:
        return [*blocks, "All constraints are met.", *weakest.doubts]
    event = "all constraints are met" if weakest.constraints else "the design works"
    percent = f"{math.floor(100 * weakest.feasibility)}%{' or more' if len(front) > 1 else ''}"
    likeliest = max(choice.feasibility for choice in front)
    warning = " No design is known to be feasible." if likeliest < 0.5 else ""
    return [*blocks, f"The chance that {event} is {percent}.{warning}", *weakest.doubts]


def _constraints(choice: Recommendation) -> Table:
    names = list(choice.constraints)
    # pymoo's constraints are named by bare numbers.
    titles = [re.sub(r" of (?=\d+ <= )", " of constraint ", limit_name(name)) for name in names]
    columns = {
        "constraint": titles,
        "met at or below 0": [shown(choice.constraints[name]) for name in names],
    }
    if any(choice.constraint_sds.values()):
        columns["deviation"] = [shown(choice.constraint_sds[name], 2) for name in names]
    if choice.failure_probabilities:
        chances = (choice.failure_probabilities.get(name, math.nan) for name in names)
        columns["failure probability"] = [shown(chance, 2) for chance in chances]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _sensitivity(subject: Subject, front: Sequence[Recommendation]) -> Section:
    found, rows = sensitivity(subject.campaign, front[len(front) // 2]), []
    for name, (output, totals) in zip(subject.output_names, found.total.items(), strict=True):
        ranked = sorted(totals, key=totals.__getitem__, reverse=True)[:_MOST_INPUTS]
        for key in ranked:
            alone = found.first_order[output][key]
            if max(alone, totals[key]) >= _LEAST_INDEX:
                rows.append([name, key, f"{max(alone, 0.0):.0%}", f"{totals[key]:.0%}"])
    where = "at the middle of the front" if len(front) > 1 else "at this design"
    if not rows:
        return Section("Sensitivity", [f"By the model, no output varies with the uncertain inputs {where}."])
    note = f"These are Sobol' indices: the shares of each output's variance {where}, by the model."
    return Section("Sensitivity", [Table(["output", "input", "alone", "in total"], rows, labels=2), note])
