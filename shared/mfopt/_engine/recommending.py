"""What the model says of designs: its own choice, or the user's."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mfopt._engine.options import Optimisation
from mfopt._engine.records import Recommendation, Sensitivity
from mfopt._space.space import Params, Space
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.threads import one_thread

if TYPE_CHECKING:
    from mfopt._engine.answers import Answers
    from mfopt._parts.situation import Situation


def recommend(campaign: Optimisation, *, evaluated: bool | None = None) -> Recommendation:
    front = recommend_front(campaign, evaluated=evaluated)
    if len(front[0].values) > 1:
        raise ValueError(
            f"recommend is for one objective, but there are {len(front[0].values)}; use recommend_front."
        )
    return front[0]


def recommend_front(
    campaign: Optimisation, *, quick: bool = False, evaluated: bool | None = None
) -> list[Recommendation]:
    """The designs that the model holds to be feasible and not dominated, by their first objective.

    Args:
        quick: Choose among the designs at hand, with no search, no warning and no expected gain.
        evaluated: Whether only designs that the top level has run may be chosen. None leaves that to the
            noise.
    """
    if evaluated not in (None, True, False) or (evaluated and not campaign.settings.direct):
        raise ValueError(
            "evaluated must be True, False or None, and under risk= no design is run as it stands; got "
            f"{evaluated!r}."
        )
    with _answering(campaign, quick=quick) as answers:
        front = answers.front(quick, evaluated)
        front = front if quick else answers.with_gains(front)
    if not quick:
        _warn_of_doubts(front, chosen=True)
    front = [_in_full(campaign, choice, choice.params) for choice in front]
    return sorted(front, key=lambda choice: choice.values)


def assess(campaign: Optimisation, design: Any, *, warn: bool = True) -> Recommendation:
    """What the model expects of the user's design, which is a mapping or has `params`."""
    params = checked_design(campaign.space, design)
    with _answering(campaign) as answers:
        (found,) = answers.with_gains([answers.assessed(campaign.space.encode([params])[0])])
    if campaign.space.refuses(params):
        found = replace(found, feasibility=0.0, doubts=("It is against allowed= or repair=.", *found.doubts))
    if warn:
        _warn_of_doubts([found], chosen=False)
    return _in_full(campaign, found, params)


def sensitivity(campaign: Optimisation, design: Any = None) -> Sensitivity:
    """The indices at a design; by default at the recommendation, or the middle of the front."""
    params: Params = {}
    if not campaign.settings.direct:
        design = central_choice(campaign) if design is None else design
        params = with_constants(campaign, checked_design(campaign.space, design))
    elif design is not None:
        raise ValueError(
            "Without risk=, the indices are of the variables' whole ranges; leave out the design."
        )
    with _answering(campaign) as answers:
        inputs, by_output = answers.sobol_indices(params)
    found = Sensitivity(params, {}, {}, {})
    for name, (alone, total, deviation) in by_output.items():
        found.first_order[name] = dict(zip(inputs, alone.tolist(), strict=False))
        found.total[name] = dict(zip(inputs, total.tolist(), strict=False))
        found.sds[name] = deviation
    return found


def central_choice(campaign: Optimisation) -> Recommendation:
    """The recommendation, or the middle one of a front."""
    front = recommend_front(campaign)
    return front[len(front) // 2]


@contextmanager
def _answering(campaign: Optimisation, *, quick: bool = False) -> Iterator[Answers]:
    from mfopt._engine.answers import answers_for

    with one_thread():
        yield answers_for(finished_situation(campaign, quick=quick))


def finished_situation(campaign: Optimisation, *, quick: bool = False) -> Situation:
    """The study without the evaluations under way. With `quick`, the constraints share a fit."""
    from mfopt._parts.situation import Situation

    if not campaign.answers:
        raise ValueError(
            "No top-level evaluation has succeeded yet with every output, in today's space, so there is "
            "nothing to recommend."
        )
    finished = [run for run in campaign.evaluations if run.state != "pending"]
    return Situation(replace(campaign, evaluations=finished), campaign.strategy, _rough_limits=quick)


def checked_design(space: Space, design: Any) -> Params:
    """The variables that the user's design uses, each within its range."""
    given = design if hasattr(design, "to_dict") else getattr(design, "params", design)
    if hasattr(given, "columns"):
        if len(given) != 1:
            raise ValueError(f"The design must be a single one, but the table has {len(given)} rows.")
        given = given.to_dict("records")[0]
    given = given.to_dict() if hasattr(given, "to_dict") else given
    if not isinstance(given, Mapping):
        raise TypeError(
            f"The design must be a dict of parameters, a trial or a recommendation; got {brief(design)}."
        )
    params = space.fixed | {v.name: given[v.name] for v in space.variables if v.name in given}
    for name, value in space.constants.items():
        if given.get(name, value) not in (value,):
            raise ValueError(f"The design has {name}={given[name]!r}; it must be {value!r}, its only value.")
    for variable in space.variables:
        value = params.get(variable.name)
        if variable.name in params and space.excess([{variable.name: value}])[0]:
            raise ValueError(f"The design has {variable.name}={value!r}; it must be {variable.valid}.")
    used = [
        v.name
        for v, active in zip(space.variables, space.active(space.encode([params]))[0], strict=True)
        if active
    ]
    if missing := [name for name in used if name not in params]:
        raise ValueError(f"The design {dict(given)} lacks {missing}; it must be given a value for each.")
    return {name: params[name] for name in used}


def _in_full(campaign: Optimisation, choice: Recommendation, design: Params) -> Recommendation:
    space = campaign.space
    row = space.listing.label(space.encode([design])[0]) if space.listing else None
    return replace(choice, params=with_constants(campaign, design), row=row)


def with_constants(campaign: Optimisation, design: Params) -> Params:
    """`design` with the constants, but for those that no evaluation with its choices has had."""
    space, designs = campaign.space, [run.params for run in campaign.evaluations if run.measured]
    if not space.constants or design in designs:
        return design
    discrete = [variable.name for variable in space.variables if variable.size < math.inf]
    alike = [one for one in designs if all(one.get(name) == design.get(name) for name in discrete)]
    asked = set().union(*alike) if alike else space.constants.keys()
    return design | {name: value for name, value in space.constants.items() if name in asked}


def _warn_of_doubts(front: list[Recommendation], *, chosen: bool) -> None:
    """Every answer comes with its warning, however often it is asked for."""
    if doubtful := [one for one in front if one.doubts]:
        worst = min(doubtful, key=lambda one: one.feasibility)
        which = f"{len(doubtful)} of the {len(front)} recommended designs are in doubt, and the worst"
        which = which if len(front) > 1 else "the recommended design" if chosen else "this design"
        # Rounding down keeps 94.9% from reading as 95%.
        verdict = (
            f"has the feasibility {int(100 * worst.feasibility)}%"
            if worst.feasibility < 0.95
            else "needs care"
        )
        Warner()("doubts", f"{which} {verdict}. {' '.join(worst.doubts)}")
