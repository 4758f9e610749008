"""The scenarios in which real runs check a design."""

from __future__ import annotations

import numpy as np

from mfopt._inference.risk.response import Aim, Response
from mfopt._risk.measures import Std
from mfopt._risk.scenarios import Component, Scenarios
from mfopt._util.diagnostics import Warner
from mfopt._util.spacing import farthest_first, on_unit_box
from mfopt._util.types import Array

_ENOUGH_IN_TAIL = 5  # A tail that gets so many equally likely runs needs no aiming.
_FEWEST_AIMED = 10
_BULK, _WIDE = 0.25, 0.1  # These shares of the aimed runs serve the means, and look all round.
_CANDIDATES = 4096  # The model looks for a worst case among so many scenarios.
_INACTIVE = 0.2  # This is the weight of a limit that holds by more than a deviation of its outcomes.


def checking_scenarios(response: Response, design: Array, count: int) -> Scenarios:
    """About `count` scenarios, which hold every case."""
    space = response.scenario_space
    if space.cases is None:
        return _scenarios(response, design, count)
    if count < (cases := len(space.cases.values)):
        Warner()(
            "verify cases", f"n_runs={count} would leave out some of the {cases} cases, so each is run once."
        )
    return space.whole(0) or space.over_cases(_scenarios(response, design, max(count // cases, 1)))


def _scenarios(response: Response, design: Array, count: int) -> Scenarios:
    """At most `count` scenarios. If a worst case is asked for, half are extremes, of probability 0."""
    worst_cases = [quantity for quantity in response.quantities if quantity.is_worst_case]
    if not worst_cases:
        return _sample(response, design, count, _FEWEST_AIMED)
    if whole := response.scenario_space.whole(count):
        return whole
    room = count // 2 if len(worst_cases) < len(response.quantities) else (count + 1) // 2
    candidates = response.scenario_space.cornered(_CANDIDATES, response.seed)
    worst = np.unique(
        [response.worst_scenario(one, design, candidates.values) for one in worst_cases], axis=0
    )
    if room < len(worst):
        Warner()(
            "verify worst case",
            f"n_runs={count} is too few to visit each worst case, so the figures may be too kind. Give "
            f"n_runs={2 * len(worst)} or more.",
        )
    extremes = _with_far_corners(response, worst, room)
    if len(extremes) == count:
        return Scenarios(extremes, np.zeros(count))
    sample = _sample(response, design, count - len(extremes), 2 * _FEWEST_AIMED)
    return Scenarios(
        np.vstack([extremes, sample.values]), np.append(np.zeros(len(extremes)), sample.probabilities)
    )


def _with_far_corners(response: Response, worst: Array, count: int) -> Array:
    """At most `count` scenarios: `worst`, then the corners farthest from them, in case the model is wrong."""
    candidates = np.vstack([worst, response.scenario_space.corners(256, response.seed + 1)])
    rows = farthest_first(on_unit_box(candidates), count, 0)
    return np.vstack([worst, candidates[rows[rows >= len(worst)]]])[:count]


def _sample(response: Response, design: Array, count: int, advised: int) -> Scenarios:
    """Equally likely scenarios if they reach every tail, and otherwise aimed ones.

    Args:
        advised: The `n_runs` that would leave enough of them to aim.
    """
    # Not the search's seed: a design is at its best in the scenarios that it was chosen for.
    space, seed = response.scenario_space, response.seed + 1
    aims = {k: response.aim(k, design[None]) for k in range(len(response.quantities))}
    thin = {
        k: aim
        for k, aim in aims.items()
        if aim.components and count * aim.quantity.measure.tail < _ENOUGH_IN_TAIL - 1e-9
    }
    values = space.equally_likely(count, seed)
    if thin and (whole := space.whole(count)):
        return whole
    if thin and len(values) == count:
        if count >= _FEWEST_AIMED:
            aimed = space.aimed(_mixture(response, design, thin, count), count, seed)
            # In a random order, the first runs of an interrupted check still cover everything.
            order = np.random.default_rng(seed).permutation(len(aimed.values))
            return Scenarios(aimed.values[order], aimed.probabilities[order])
        measure = min((aim.quantity.measure for aim in thin.values()), key=lambda one: one.tail)
        if count * measure.tail < 1 - 1e-9:
            Warner()(
                "verify tail",
                f"{count} evaluations do not reach the tail of {measure}, and will understate it. "
                f"Compare .values with .expected, or give n_runs={advised} or more.",
            )
    return Scenarios(values, np.full(len(values), 1 / len(values)))


def _mixture(response: Response, design: Array, aims: dict[int, Aim], count: int) -> list[Component]:
    """The quantities' own mixtures merged, with no more centres than the runs can serve."""
    centres, wides = [], []
    for index, aim in aims.items():
        assert aim.components is not None
        values, probabilities, _ = response.scenarios(aim, 256)
        outcomes = response.outcomes(aim.quantity.output, design[None], values)[0]
        clearance = aim.quantity.loss(outcomes, probabilities) + Std()(outcomes, False, probabilities)
        weight = _INACTIVE if index >= response.n_objectives and clearance < 0 else 1.0
        bulk, wide, *aimed = aim.components
        wides.append(wide)
        centres += [one._replace(share=weight * one.share) for one in aimed]
    centres = sorted(centres, key=lambda one: -one.share)[: count // 4]
    total = sum(one.share for one in centres) / (1 - _BULK - _WIDE)
    centres = [one._replace(share=one.share / total) for one in centres if one.share / total * count >= 1]
    return [bulk._replace(share=_BULK), max(wides, key=lambda one: one.scale)._replace(share=_WIDE), *centres]
