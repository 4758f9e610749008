"""The scenarios in which real runs check a design."""

from __future__ import annotations

import numpy as np

from mfopt._inference.risk.response import Aim, Response
from mfopt._risk.measures import Std
from mfopt._risk.scenarios import Component, Scenarios
from mfopt._util.diagnostics import Warner
from mfopt._util.types import Array

_ENOUGH_IN_TAIL = 5  # equally likely runs, with which a tail needs no aiming
_FEWEST_AIMED = 10
_BULK, _WIDE = 0.25, 0.1  # the shares of aimed runs that serve the means, and that look all round
_INACTIVE = 0.2  # the weight of a limit that holds by more than a deviation of its outcomes


def checking_scenarios(response: Response, design: Array, count: int) -> Scenarios:
    """At most `count` scenarios: equally likely ones if they reach every tail, and otherwise aimed ones."""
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
                f"{count} runs do not reach the tail of {measure}, and will understate it. Compare .values "
                f"with .expected, or give n_runs={_FEWEST_AIMED} or more.",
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
