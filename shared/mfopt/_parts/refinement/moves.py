"""The score by which each move chooses its design."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._inference.failures import LIKELY_TO_FAIL
from mfopt._inference.objective import ObjectiveModel
from mfopt._parts.protocols import Acquisition, Score
from mfopt._parts.refinement.progress import Move, Progress, replayed
from mfopt._parts.situation import Situation
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.learner import Learner
from mfopt._util.diagnostics import logger
from mfopt._util.types import Array

_GREEDY_DEVIATION = 0.25  # the share of an objective's deviation that a greedy move believes in
_LAST_GREEDY = 3  # What the last evaluations of a budget might discover could not be followed up.
_NOISY = 0.03  # Noise above this share of the top-level values' deviation could pass for progress.
_NEIGHBOURHOOD = 2.5  # The local model learns from the evaluations within this many radii.
_MOST_NEIGHBOURS = 60  # beyond one for each variable
_SPACING = 0.5  # in radii: shorter steps would creep, and tell little of the slopes
_WALL = 30.0  # what a design's score loses for each radius by which it leaves the trust region
_STOPS = np.linspace(0, 1, 21)  # of a sweep
_ASIDE = 0.3  # To a sweep, distance in the other variables counts for this share of that in its own.
_LEAST_GAP = 0.6  # A sweep goes to one of the stops whose gap is at least this share of the widest.


def refined(situation: Situation, acquisition: Acquisition) -> Score | None:
    """The score of the next move, or None where `acquisition` itself should choose.

    Only one objective that is measured without noise has a best design to move from.
    """
    if not situation.direct or situation.data.n_values > 1 or _is_noisy(situation):
        return None
    progress = replayed(situation)
    if progress is None:
        return None
    is_late = not situation.ledger.affords((_LAST_GREEDY + 1) * situation.costs[-1])
    # The other two moves take steps of a set length, which seldom stay on a constraint.
    if is_late or (situation.data.constraints and progress.move is not Move.GLOBAL):
        progress = progress._replace(move=Move.GREEDY)
    logger.debug(
        "The top level's move is %s; the trust radius is %.3g.", progress.move.value, progress.radius
    )
    if progress.move is Move.GREEDY:
        return _greedy(situation, acquisition)
    if progress.move is Move.LOCAL:
        return _local(situation, acquisition, progress)
    # In one or two variables, the global search covers the lines through the best design by itself.
    if progress.move is Move.SWEEP and len(situation.space.variables) > 2:
        return _sweep(situation, acquisition, progress.centre)
    return None


def _is_noisy(situation: Situation) -> bool:
    return any(
        model.noise() > _NOISY * model.data[-1].y.std() or model.data[-1].variance.any()
        for model in situation.models
    )


class _Revised(ObjectiveModel):
    """An objective model with other predictions of the objectives, and the same ones of the constraints."""

    def __init__(self, original: ObjectiveModel, revise: Callable[[Array, Array, Array], None]) -> None:
        super().__init__(original.dataset, original.models)
        self._revise = revise

    def predict(self, designs: Array) -> tuple[Array, Array]:
        mean, deviation = super().predict(designs)
        self._revise(designs, mean[:, : self.n_objectives], deviation[:, : self.n_objectives])
        return mean, deviation


def _greedy(situation: Situation, acquisition: Acquisition) -> Score:
    def narrow(designs: Array, mean: Array, deviation: Array) -> None:
        deviation *= _GREEDY_DEVIATION

    return acquisition(situation.with_objective(_Revised(situation.objective, narrow)))


def _local(situation: Situation, acquisition: Acquisition, progress: Progress) -> Score:
    """Within the trust region, by a model of the top-level values nearby once there are enough of them.

    That model is misled neither by a cheap level's valleys nor by the huge values of distant designs.
    """
    centre, radius, dim = progress.centre, progress.radius, situation.dim
    designs, values = situation.objective.incumbents
    if len(designs) > dim + 2:
        distances = np.linalg.norm(designs - centre, axis=1)
        count = np.clip((distances < _NEIGHBOURHOOD * radius).sum(), dim + 2, dim + _MOST_NEIGHBOURS)
        near = np.argsort(distances)[:count]
        width = max(4 * radius, distances[near].max())
        data = LevelData((designs[near] - centre) / width + 0.5, values[near, 0], np.zeros(len(near)))
        fit = Learner()([data])

        def localise(designs: Array, mean: Array, deviation: Array) -> None:
            mean[:, 0], deviation[:, 0] = fit.predict((designs - centre) / width + 0.5)

        situation = situation.with_objective(_Revised(situation.objective, localise))
    score, tried = acquisition(situation), situation.tried(situation.top)
    steps = situation.rng.normal(size=(32, dim)) * radius / np.sqrt(dim) / 2
    usual = np.max(score(np.clip(centre + steps, 0, 1)))

    def confined(designs: Array) -> Array:
        # Scores differ by millions once the model is sure, so they are compressed for the wall to hold.
        beyond = np.maximum(np.linalg.norm(designs - centre, axis=1) / radius - 1, 0.0)
        crowded = np.maximum(1 - cdist(designs, tried).min(axis=1) / (_SPACING * radius), 0.0)
        return np.arcsinh(score(designs) - usual) - _WALL * (beyond + crowded)

    return confined


def _sweep(situation: Situation, acquisition: Acquisition, centre: Array) -> Score | None:
    """Change one variable of the best design to a value that no top-level evaluation nearby has had.

    A model that has seen one basin rules the others out unseen. Far corners, where it is least sure, are
    nearly always bad, whereas a design that keeps all but one of the best values may well be better.
    """
    dim, tried = situation.dim, situation.tried(situation.top)
    columns = np.repeat(np.arange(dim), len(_STOPS))
    stops = np.tile(centre, (len(columns), 1))
    stops[np.arange(len(columns)), columns] = np.tile(_STOPS, dim)
    stops = situation.space.snap(stops)
    offsets = (tried - centre) ** 2
    along = (stops[np.arange(len(columns)), columns] - tried[:, columns]) ** 2
    aside = offsets.sum(axis=1, keepdims=True) - offsets[:, columns]
    gaps = np.sqrt(np.maximum(along + _ASIDE**2 * aside, 0.0).min(axis=0))
    gaps[situation.failure_chance(stops) > LIKELY_TO_FAIL] = 0.0
    if not gaps.any():
        return None
    stops = stops[gaps >= _LEAST_GAP * gaps.max()]
    chosen = stops[np.argmax(acquisition(situation)(stops))]
    return lambda designs: -_WALL * np.sum((designs - chosen) ** 2, axis=1)
