"""The search of an objective model for its own optimum or front."""

from __future__ import annotations

import numpy as np

from mfopt._inference.objective import ObjectiveModel
from mfopt._inference.risk.objective import CAUTION
from mfopt._parts.searches.sampling import jittered
from mfopt._parts.situation import Situation
from mfopt._util.spacing import farthest_first, on_unit_box
from mfopt._util.types import Array, Indices

VOUCHED = 0.95  # the feasibility below which the user is warned
_CRASHES = 0.02  # the chance of a crash that a design found by the search may have
_TRIFLE = VOUCHED**0.5
_MOST_DESIGNS = 40  # on a front


def cautious(objective: ObjectiveModel, mean: Array, deviation: Array, safety: float) -> Array:
    """The objectives a little worse than expected, and the constraints `safety` deviations worse."""
    return mean + deviation * np.where(np.arange(mean.shape[1]) < objective.n_objectives, CAUTION, safety)


def searched(situation: Situation, safety: float, runners_up: int = 0, shift: Array | float = 0.0) -> Array:
    """Designs at or near the model's own optimum or front, the best first.

    Args:
        runners_up: For one objective, how many of the next best feasible designs follow.
        shift: Is added to the objectives and constraints.
    """
    objective, space, rng = situation.objective, situation.space, situation.rng
    designs, single = objective.incumbents[0], objective.n_objectives == 1

    def losses(designs: Array) -> Array:
        return cautious(objective, *objective.predict(designs), safety) + shift

    def working(designs: Array) -> Array:
        return designs[objective.crash_chance(designs) <= _CRASHES]

    if space.grid is not None:
        designs = np.vstack([designs, working(space.grid)])
    elif single:
        designs = np.vstack([designs, working(space.snap(rng.random((objective.n_random, space.dim))))])
    found = losses(designs)

    def extended(more: Array) -> tuple[Array, Array]:
        more = working(more)
        return (
            (np.vstack([designs, more]), np.vstack([found, losses(more)])) if len(more) else (designs, found)
        )

    # Generations of mutation spread a front, and choose the discrete variables of a single optimum.
    if single:
        generations, children = 2 if space.continuous.all() else 8, 48
    else:
        generations, children = 8 + min(space.dim, 24), 96
    for _ in range(generations):
        parents = designs[spaced(objective, found)]
        designs, found = extended(space.snap(jittered(space, parents, children, rng)))
    if single:
        designs, found = extended(objective.optimum(losses, designs[spaced(objective, found)[0]], 20)[None])
    rows = spaced(objective, found)
    if runners_up:
        different = np.unique(designs, axis=0, return_index=True)[1]
        order = np.lexsort((found[different, 0], np.maximum(_violation(objective, found)[different], 0.0)))
        rows = np.append(rows, different[order[:runners_up]])
    return designs[rows]


def spaced(objective: ObjectiveModel, values: Array) -> Indices:
    """Rows of the front, evenly spaced; without a feasible row, the one nearest to being so."""
    rows = np.flatnonzero(objective.leading(values))
    if not len(rows):
        return np.array([_violation(objective, values).argmin()])
    front = on_unit_box(values[rows, : objective.n_objectives])
    return rows[farthest_first(front, _MOST_DESIGNS, int(front[:, 0].argmin()))]


def _violation(objective: ObjectiveModel, values: Array) -> Array:
    """The worst constraint of each row, in units of its spread; below 0 where all are met."""
    constraints = values[:, objective.n_objectives :]
    spread = np.ptp(constraints, axis=0)
    return (constraints / np.where(spread > 0, spread, 1.0)).max(axis=1, initial=-np.inf)


def feasibility_doubts(chance_met: float, crash_chance: float, feasibility: float, chosen: bool) -> list[str]:
    """What each of two causes costs a design that cannot be vouched for, if it is more than a trifle."""
    doubts = []
    if chance_met < _TRIFLE:
        if int(100 * chance_met) != int(100 * feasibility):
            doubts.append(f"The model gives its constraints a chance of {int(100 * chance_met)}% of holding.")
        elif chance_met < 0.5:  # The user is told the feasibility, so the same figure is not given again.
            doubts.append("The model expects it to break a constraint.")
        else:
            doubts.append("The model is not sure that its constraints hold.")
    if chosen and chance_met < VOUCHED:
        doubts.append("It is the likeliest, as no design is feasible with high probability.")
    if 1 - crash_chance < _TRIFLE:
        doubts.append(
            f"The simulator fails there, or in the deciding tail, with a chance of {crash_chance:.0%}."
        )
    return doubts
