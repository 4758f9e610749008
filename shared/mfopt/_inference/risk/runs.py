"""Where to simulate in order to learn about a design's risk."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from mfopt._inference.dataset import Dataset
from mfopt._inference.optimum import slopes
from mfopt._inference.risk.objective import RiskModel
from mfopt._inference.risk.response import Response
from mfopt._util.types import Array, Mask

_TIE = 1.0  # A stand-in may look so many deviations worse than the design that it stands for.
_STAND_INS = 24
_APART = 0.05  # Points nearer than this to a run under way, on the unit box, lose merit.
_MOST_SERVED = 3  # One run is chosen for at most so many quantities.
_CANDIDATES = 64  # Each of those quantities offers so many scenarios.


class GuidingRiskModel(RiskModel):
    """A risk model that also says which scenario to simulate."""

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self._reach: dict[bytes, Array] = {}
        self._rng = np.random.default_rng([response.seed, len(self.dataset.runs), 1])

    def point(self, design: Array) -> Array:
        return self.informative_point(self._stand_in(design), self.importance(design))

    def relevance(self, design: Array) -> Array:
        shares = np.zeros(len(self.models))
        np.maximum.at(shares, [quantity.output for quantity in self.quantities], self.importance(design))
        return shares

    def importance(self, design: Array) -> Array:
        """How much the doubt about each quantity matters, the most being 1."""
        return self.reach(design) / self.reach(design).max()

    def reach(self, design: Array) -> Array:
        """How far the doubt about each quantity could move the answer, on the unit box.

        That is its deviation over its slope. A limit counts while it may be active.
        """
        if design.tobytes() not in self._reach:
            (mean,), (deviation,) = self.predict(design[None])
            slope = slopes(self.response.space, lambda designs: self.predict(designs)[0], design)
            slope += 0.1 * np.subtract(*np.percentile(self.incumbents[1], [75, 25], axis=0))
            reach = deviation / (slope + deviation + 1e-300) + 1e-300
            met = ndtr(-mean / (2 * deviation + 0.01 * slope + 1e-300))[self.n_objectives :]
            reach[self.n_objectives :] *= 4 * met * (1 - met)
            self._reach[design.tobytes()] = reach
        return self._reach[design.tobytes()]

    def informative_point(self, design: Array, importance: Array) -> Array:
        """The scenario of `design` whose run would remove the most variance from the risks."""
        data, response = self.dataset, self.response
        served = [k for k in np.argsort(-importance)[:_MOST_SERVED] if importance[k] >= 0.05]
        sets = [response.scenarios(self.views[k].aim, _CANDIDATES, 8 + len(data.runs) % 16) for k in served]
        scenarios = np.vstack([one.values for one in sets])
        points = response.realised(design[None], scenarios)[0]
        merit, start = np.zeros(len(points)), 0
        for k, one in zip(served, sets, strict=True):
            own = slice(start, start := start + len(one.values))
            merit += importance[k] * self._gains(k, points, own, one.probabilities)
        # A failed run leaves the deviation as it was, and would draw the next run to the same place.
        merit *= (1 - response.crash_chance(design[None], scenarios)[0]) ** 8
        # Where the model is all but exact, believing the runs under way no longer keeps others from them.
        merit *= np.minimum(
            cdist(points, data.points[data.pending]).min(axis=1, initial=np.inf) / _APART, 1.0
        )
        new = is_new(data, points)
        if new.any():
            return np.asarray(points[np.where(new, merit, -1.0).argmax()])
        # Every scenario of this design has been run, so the least known of other designs' points is taken.
        space = response.space
        designs = space.snap(self._rng.random((64, space.dim))) if space.grid is None else space.grid
        others = response.realised(designs, self._rng.permutation(scenarios)[:32]).reshape(-1, data.dim)
        others = self._rng.permutation(others[is_new(data, others)])[:512]
        return np.asarray(others[self.models[0].predict(others)[1].argmax()] if len(others) else points[0])

    def _gains(self, index: int, points: Array, own: slice, probabilities: Array) -> Array:
        """Each point's correlation with the linearised risk, which the points `own` decide.

        The largest deviation would be a poor guide: it lies at the far end of a tail, beyond the weight.
        """
        quantity = self.views[index].quantity
        model = self.models[quantity.output]
        mean, deviation = model.predict(points)
        # The pessimistic view adds the scenarios that may turn out to lie in the tail.
        outcomes = self.dataset.signs[quantity.output] * mean + np.outer([0, 2 * quantity.sign], deviation)
        weights = quantity.influence(outcomes[:, own], probabilities).sum(axis=0)
        total = np.hypot(deviation, model.noise() + 1e-3 * deviation.max()) + 1e-300
        removed = np.abs(model.fit.covariance(points)[:, own] @ weights) / total
        return np.asarray(removed / (removed.max() or 1.0) + 1e-3 * deviation / (deviation.max() or 1.0))

    def _stand_in(self, design: Array) -> Array:
        """Of the designs that the model can hardly tell from `design`, the farthest from the top-level runs.

        The answer need not be a design that was run, so this costs little. Without it, a variable that seems
        not to matter is run only at its bounds, which hides its curvature.
        """
        data, space, count, rng = self.dataset, self.response.space, self.n_objectives, self._rng
        free = np.flatnonzero(space.continuous)
        runs = data.points[data.levels == data.n_levels - 1, : space.dim]
        if not len(free) or not len(runs):
            return design
        designs, columns = np.tile(design, (_STAND_INS + 1, 1)), rng.choice(free, _STAND_INS)
        moves = rng.random(_STAND_INS) * (rng.random(_STAND_INS) - design[columns])
        designs[np.arange(_STAND_INS) + 1, columns] += moves
        designs = space.snap(designs)
        mean, deviation = self.predict(designs)
        allowed = np.append(mean[0, :count], np.maximum(mean[0, count:], 0.0)) + _TIE * deviation[0]
        tied = np.vstack([design, designs[(mean <= allowed).all(axis=1)]])
        chance = self.response.design_crash_chance(tied)
        tied = tied[chance <= chance[0] + 0.05]
        return np.asarray(tied[cdist(tied, runs).min(axis=1).argmax()])


def is_new(data: Dataset, points: Array) -> Mask:
    """Which points a top-level run would not merely repeat."""
    top = data.n_levels - 1
    repeatable = data.done & bool(data.campaign.settings.is_noisy(top))
    return ~data.visited(points, (data.levels == top) & ~repeatable)
