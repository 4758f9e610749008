"""What the model says of designs: its own choice, or the user's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from mfopt._engine.options import Optimisation
from mfopt._engine.records import Recommendation, Sensitivity
from mfopt._space.space import Params, Space
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner

if TYPE_CHECKING:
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
    from mfopt._engine.answers import answers_for
    from mfopt._util.threads import one_thread

    if evaluated not in (None, True, False) or (evaluated and not campaign.settings.direct):
        raise ValueError(
            "evaluated must be True, False or None, and under risk= no design is run as it stands; got "
            f"{evaluated!r}."
        )
    with one_thread():
        answers = answers_for(finished_situation(campaign, quick=quick))
        front = answers.front(quick, evaluated)
        front = front if quick else answers.with_gains(front)
    if not quick:
        _warn_of_doubts(front, chosen=True)
    front = [_in_full(campaign, choice, choice.params) for choice in front]
    return sorted(front, key=lambda choice: choice.values)


def assess(campaign: Optimisation, design: Any, *, warn: bool = True) -> Recommendation:
    """What the model expects of the user's design, which is a mapping or has `params`."""
    from mfopt._engine.answers import answers_for
    from mfopt._util.threads import one_thread

    params = checked_design(campaign.space, design)
    with one_thread():
        answers = answers_for(finished_situation(campaign))
        (found,) = answers.with_gains([answers.assessed(campaign.space.encode([params])[0])])
    if is_refused(campaign.space, params):
        found = replace(found, feasibility=0.0, doubts=("It is against allowed= or repair=.", *found.doubts))
    if warn:
        _warn_of_doubts([found], chosen=False)
    return _in_full(campaign, found, params)


def sensitivity(campaign: Optimisation, design: Any = None) -> Sensitivity:
    """The indices at a design; by default at the recommendation, or the middle of the front."""
    from mfopt._inference.risk.quantities import output_names
    from mfopt._inference.risk.response import Response
    from mfopt._inference.risk.sensitivity import sobol_indices
    from mfopt._util.threads import one_thread

    if campaign.settings.direct:
        if design is not None:
            raise ValueError(
                "Without risk=, the indices are of the variables' whole ranges; leave out the design."
            )
        return _of_variables(campaign)
    if design is None:
        front = recommend_front(campaign)
        design = front[len(front) // 2]
    found = Sensitivity(with_constants(campaign, checked_design(campaign.space, design)), {}, {}, {})
    with one_thread():
        situation = finished_situation(campaign)
        response, encoded = Response(situation.data, situation.models), campaign.space.encode([found.params])
        inputs = response.scenario_space.names
        for output, name in enumerate(output_names(situation.data)):
            alone, total, found.sds[name] = sobol_indices(response, encoded[0], output)
            found.first_order[name] = dict(zip(inputs, alone.tolist(), strict=False))
            found.total[name] = dict(zip(inputs, total.tolist(), strict=False))
    return found


def _of_variables(campaign: Optimisation) -> Sensitivity:
    from mfopt._inference.risk.quantities import output_names
    from mfopt._inference.sensitivity import variable_indices
    from mfopt._util.threads import one_thread

    found, names = Sensitivity({}, {}, {}, {}), [variable.name for variable in campaign.space.variables]
    with one_thread():
        situation = finished_situation(campaign)
        for name, model in zip(output_names(situation.data), situation.models, strict=True):
            alone, total, found.sds[name] = variable_indices(campaign.space, model, campaign.settings.seed)
            found.first_order[name] = dict(zip(names, alone.tolist(), strict=False))
            found.total[name] = dict(zip(names, total.tolist(), strict=False))
    return found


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


def is_refused(space: Space, params: Params) -> bool:
    return space.allowed is not None and not space.allowed(dict(params))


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
