"""The search of an objective model for its own optimum or front."""

from __future__ import annotations

import numpy as np

from mfopt._inference.objective import ObjectiveModel
from mfopt._inference.risk.objective import CAUTION
from mfopt._parts.searches.sampling import jittered
from mfopt._parts.situation import Situation
from mfopt._util.spacing import farthest_first, on_unit_box
from mfopt._util.types import Array, Indices

VOUCHED = 0.95  # The user is warned of a design whose feasibility is below this.
_MOST_CRASH_CHANCE = 0.02  # A design that the search finds is no likelier to crash than this.
_VOUCHED_BY_EACH = VOUCHED**0.5  # Two chances that are each above this leave a design vouched for.
_MOST_DESIGNS = 40  # A front is thinned to so many.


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
        return designs[objective.crash_chance(designs) <= _MOST_CRASH_CHANCE]

    if space.grid is not None:
        designs = np.vstack([designs, working(space.grid)])
    elif single:
        designs = np.vstack([designs, working(space.snap(rng.random((objective.n_random, space.dim))))])
    found = losses(designs)

    def extended(more: Array) -> tuple[Array, Array]:
        more = working(more)
        if not len(more):
            return designs, found
        return np.vstack([designs, more]), np.vstack([found, losses(more)])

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
        order = np.lexsort((found[different, 0], np.maximum(objective.violation(found)[different], 0.0)))
        rows = np.append(rows, different[order[:runners_up]])
    return designs[rows]


def spaced(objective: ObjectiveModel, values: Array) -> Indices:
    """Rows of the front, evenly spaced; without a feasible row, the one nearest to being so."""
    rows = objective.best_rows(values)
    front = on_unit_box(values[rows, : objective.n_objectives])
    return rows[farthest_first(front, _MOST_DESIGNS, int(front[:, 0].argmin()))]


def feasibility_doubts(chance_met: float, crash_chance: float, feasibility: float, chosen: bool) -> list[str]:
    """What each of two causes costs a design that cannot be vouched for, if it is more than a trifle."""
    if feasibility >= VOUCHED:
        return []
    doubts = []
    if chance_met < _VOUCHED_BY_EACH:
        if int(100 * chance_met) != int(100 * feasibility):
            doubts.append(f"The model gives its constraints a chance of {int(100 * chance_met)}% of holding.")
        elif chance_met < 0.5:  # The user is told the feasibility, so the same figure is not given again.
            doubts.append("The model expects it to break a constraint.")
        else:
            doubts.append("The model is not sure that its constraints hold.")
    if chosen and chance_met < VOUCHED:
        doubts.append("It is the likeliest, as no design is feasible with high probability.")
    if 1 - crash_chance < _VOUCHED_BY_EACH:
        doubts.append(
            f"The simulator fails there, or in the deciding tail, with a chance of {crash_chance:.0%}."
        )
    return doubts
