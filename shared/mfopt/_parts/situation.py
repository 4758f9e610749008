"""What the parts of a strategy are shown."""

from __future__ import annotations

import copy
from functools import cached_property
from itertools import compress
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from mfopt._history.campaign import Campaign
from mfopt._inference.dataset import Dataset
from mfopt._inference.failures import FailureModel
from mfopt._inference.knowledge.formulas import ruled_out
from mfopt._inference.local import LocalModel
from mfopt._inference.models import OutputModel
from mfopt._inference.objective import ObjectiveModel
from mfopt._inference.outputs import Outputs
from mfopt._inference.prices import Prices
from mfopt._inference.risk.moments import risk_model
from mfopt._space.space import Params
from mfopt._surrogates.learner import Learner
from mfopt._surrogates.protocols import SupportsDepths
from mfopt._util.pickles import public
from mfopt._util.types import Array, Indices, Mask

CROWDED = 0.01  # Evaluations that are under way together keep this distance, on the unit box.
_ANCHORS = 3  # A search starts near so many of each level's best points.


class Modelling(Protocol):
    """What a `Situation` needs to know of the strategy."""

    @property
    def surrogate(self) -> Any: ...
    @property
    def nested(self) -> bool: ...
    @property
    def closed_form(self) -> bool: ...


@public("mfopt.parts")
class Situation:
    """The study so far, on the unit box, with every objective minimised and level 0 the cheapest.

    A *design* has `space.dim` columns. A *point* is what is simulated: a design, then the uncertain
    inputs if there are any, `dim` columns in all. It is read-only, and fits its models on first use.

    Attributes:
        data: The evaluations as arrays.
        top: The index of the top level.
        direct: Whether a top-level evaluation measures a design's objectives. Under `risk=` it does not.
        costs: The expected cost of one evaluation at each level.
        fidelity: Under a `FidelityRange`, the value for which level 0 stands; otherwise None.
        rng: Seeded by the study's seed and its length.
    """

    def __init__(
        self,
        campaign: Campaign,
        strategy: Modelling,
        *,
        believe_pending: bool = True,
        warp: bool = False,
        _rough_limits: bool = False,
    ) -> None:
        self.campaign, self.settings, self.space = campaign, campaign.settings, campaign.space
        self.data = Dataset(campaign)
        self.dim, self.top, self.direct = self.data.dim, self.settings.levels.top, self.settings.direct
        self.ledger, self.warn = campaign.ledger, campaign.warn
        self.costs = self.ledger.costs.copy()
        self.costs.flags.writeable = False
        self.rng = np.random.default_rng([self.settings.seed, len(campaign.evaluations)])
        self._strategy, self._believe_pending = strategy, believe_pending
        self._warp, self._rough_limits = warp, _rough_limits
        self.pricing = Prices(self.data, self.chained)
        self.fidelity = self.ledger.range_use.usual if self.ledger.range_use else None
        self._built = True

    def __setattr__(self, name: str, value: Any) -> None:
        if "_built" in vars(self):
            raise AttributeError(f"A Situation is read-only, so {name} cannot be set.")
        super().__setattr__(name, value)

    def with_objective(self, objective: ObjectiveModel) -> Situation:
        """A copy that scores designs by another objective model."""
        other = copy.copy(self)
        vars(other)["objective"] = objective
        return other

    def at_fidelity(self, value: float) -> Situation:
        """Under a range, a copy in which level 0 has the price, the worth and the repeats of `value`."""
        other = copy.copy(self)
        vars(other)["fidelity"] = value
        return other

    def without_beliefs(self) -> Situation:
        """The same history, with models that know nothing of the evaluations under way."""
        return Situation(self.campaign, self._strategy, believe_pending=False, warp=self._warp)

    @cached_property
    def learner(self) -> Learner:
        return Learner.for_range() if self.settings.levels.range else Learner(self._strategy.surrogate)

    @cached_property
    def models(self) -> list[OutputModel]:
        """One for each objective, then one for each constraint."""
        data = self.data
        rows = np.flatnonzero(~np.isnan(data.values).all(axis=1))
        return self._outputs.whole(
            data.points[self._by_merit(rows[data.levels[rows] == data.levels[rows].max()])[0]]
        )

    def near(self, design: Array) -> LocalModel:
        """The model of one objective and its constraints that is best near `design`."""
        return self._outputs.near(design)

    @cached_property
    def _outputs(self) -> Outputs:
        return Outputs(
            self.data,
            self.learner,
            believe_pending=self._believe_pending,
            warp=self._warp,
            share_limits=self._rough_limits,
        )

    @property
    def warm_start(self) -> Any:
        """What the next fit starts from; None if nothing has been fitted."""
        return self._outputs.warm_start or None

    @cached_property
    def objective(self) -> ObjectiveModel:
        """What the models say of a design's objectives and constraints."""
        if self.direct:
            return ObjectiveModel(self.data, self.models)
        return risk_model(self.data, self.models, closed_form=self._strategy.closed_form)

    @property
    def outlook(self) -> ObjectiveModel:
        """Another name for `objective`."""
        return self.objective

    @cached_property
    def failures(self) -> FailureModel:
        return FailureModel.of(self.data)

    @property
    def chained(self) -> bool:
        """Whether an evaluation at one level needs the same point at all levels below it."""
        return self.settings.levels.staged or self._strategy.nested

    @cached_property
    def centre(self) -> Array:
        """Where the start design begins: at the user's first guess, or else in the middle of the space."""
        if len(self.guesses):
            return self.guesses[0]
        return self.snap(np.full((1, self.dim), 0.5), spread=True)[0]

    @cached_property
    def guesses(self) -> Array:
        """The user's own designs that are in today's space, as points."""
        space, given = self.space, list(self.campaign.guesses)
        given = [guess for guess, excess in zip(given, space.excess(given), strict=True) if not excess]
        given = space.repair(given) if space.repair and given else given
        return self.points_of([guess for guess, held in zip(given, space.holds(given), strict=True) if held])

    def points_of(self, designs: list[Params]) -> Array:
        """The points nearest to the user's designs, with the uncertain inputs that they first had."""
        if not designs:
            return np.empty((0, self.dim))
        points = np.full((len(designs), self.dim), 0.5)
        points[:, : self.space.dim] = self.space.encode(designs)
        points = self.snap(points)
        if self.dim > self.space.dim and len(self.data.runs):
            same = self.data.matches(points[:, : self.space.dim])
            points = np.where(same.any(axis=1, keepdims=True), self.data.points[same.argmax(axis=1)], points)
        return points

    def tried(self, level: int) -> Array:
        """The points run at a level, finished or not."""
        return self.data.points[self.data.levels == level]

    def ranked(self, level: int) -> Array:
        """A level's finished points: the feasible ones by their objectives, then the least infeasible.

        Those outside today's space come last.
        """
        rows, values = np.flatnonzero(self.data.done & (self.data.levels == level)), None
        if self.settings.levels.range and len(set(self.data.depths[rows])) > 1:
            # Values from different fidelities cannot be compared, but what they imply for the top can.
            values = np.column_stack([model.fit.mean(self.data.points[rows]) for model in self.models])
        return self.data.points[self._by_merit(rows, values)]

    def _by_merit(self, rows: Indices, values: Array | None = None) -> Indices:
        objectives, constraints = np.hsplit(
            self.data.values[rows] if values is None else values, [self.data.n_values]
        )
        violation = np.nansum(np.maximum(constraints, 0.0), axis=1)
        ranks = objectives.argsort(axis=0).argsort(axis=0)
        return rows[
            np.lexsort((ranks.sum(axis=1), violation, ~self.data.inside[rows], ~self.data.done[rows]))
        ]

    def prices(self, points: Array) -> Array:
        """What it is likely to cost to have each point run at each level, shape (n, levels)."""
        return self.pricing.of_levels(points, self.fidelity)

    def affordable(self, points: Array) -> Mask:
        """Whether the budget can bring each point to each level, and still pay once for the top."""
        reserve = self.costs[-1] * (np.arange(self.top + 1) < self.top)
        can = self.pricing.affordable(self.pricing.of_levels(points, self.fidelity, cautious=True) + reserve)
        can[:, self.campaign.closed_levels] = False
        return can

    def affords(self, point: Array, goal: int) -> bool:
        """`affordable` for one point and one level."""
        return bool(self.affordable(point[None])[0, goal])

    def share_removed(self, design: Array, point: Array) -> Array:
        """The share of the top level's variance at `point` that an evaluation at each level would remove.

        It is averaged over the outputs, each by how much it matters at `design`.
        """
        shares, span = [], self.settings.levels.range
        relevance = self.objective.relevance(design)
        matters = relevance > 1e-3 * relevance.max()
        for model in compress(self.models, matters):
            variance = max(float(model.predict(point[None])[1][0]) ** 2, 1e-300)
            shares.append(np.minimum(model.variance_removed(point[None])[0] / variance, 1e6))
            if span and isinstance(model.latent, SupportsDepths):
                shares[-1][0] = model.latent.shares_removed(point, span.depth([self.fidelity]))[0]
        return np.average(shares, axis=0, weights=relevance[matters])

    def repeats(self, points: Array, level: int) -> Mask:
        """Which points would only repeat an evaluation at `level`, telling nothing new."""
        data = self.data
        rows = (data.levels == level) & ~data.unchecked & ~data.resumable
        if (span := self.settings.levels.range) and level < self.top:
            rows &= data.depths <= span.depth(self.fidelity)
        if self.settings.is_noisy(level) and not self.settings.levels.staged:
            rows &= ~data.done
        matches = data.matches(points, rows)
        if self.space.continuous.any() and data.pending.any():
            # An earlier stage stands for those that it is bound for.
            waiting = data.pending & (rows | ((data.levels < level) & (level <= data.goals)))
            matches = np.hstack([matches, self.crowds(points, data.points[waiting])])
            if self.chained:
                matches = np.hstack([matches, self._crowded_on_the_way(points, level)])
        if not data.failed[rows].any() or self.space.continuous.any() or self.failures.is_local(level):
            return np.asarray(matches.any(axis=1))
        # A discrete design has no close neighbour to stand in for it, so it gets a second chance.
        return matches @ np.where(data.failed[rows], 1, 2) > 1

    def _crowded_on_the_way(self, points: Array, goal: int) -> Mask:
        """Whether each point, in the levels that it lacks below `goal`, would crowd each pending run."""
        data = self.data
        rows = data.pending & (data.levels < goal)
        has_run = data.matches(points) @ (data.levels[:, None] == data.levels[rows])
        return self.crowds(points, data.points[rows]) & ~has_run

    def crowds(self, points: Array, others: Array) -> Mask:
        """Whether each point is so near each of `others` that, in one round, one of the two would do."""
        return cdist(points, others[:, : points.shape[1]]) < CROWDED

    def failure_chance(self, designs: Array) -> Array:
        """The chance that each design fails at the top level, with any uncertain inputs mid-range."""
        return self.failures.chance(self.data.with_middle_inputs(designs), self.top)

    def snap(self, points: Array, *, spread: bool = False) -> Array:
        """The nearest points that can be simulated: allowed designs, with inputs that can occur.

        With `spread`, a design that is not allowed goes inside the space, and not to its edge.
        """
        designs = (self.space.spread if spread else self.space.snap)(points[:, : self.space.dim])
        if not self.data.uncertain_names:
            return designs
        return np.hstack([designs, self.data.encode_uncertain(self._nearest_inputs(points))])

    def uncertain_at(self, point: Array) -> dict[str, float]:
        """The uncertain inputs of a point, in the user's units."""
        robustness = self.settings.robustness
        return (
            robustness.named(self._nearest_inputs(point[None])[0].tolist())
            if robustness and robustness.names
            else {}
        )

    def farthest_point(self, level: int | None = None) -> Array:
        """Of many random points, the one farthest from all evaluations (at `level`)."""
        grid = self.space.grid if self.dim == self.space.dim else None
        points = (
            self.snap(self.rng.random((256, self.dim)), spread=True)
            if grid is None
            else self.rng.permutation(grid)
        )
        if not (is_out := ruled_out(self.data, points)).all():
            points = points[~is_out]
        others = self.data.points if level is None else self.tried(level)
        return points[cdist(points, others).min(axis=1, initial=np.inf).argmax()]

    def _nearest_inputs(self, points: Array) -> Array:
        robustness = self.settings.robustness
        assert robustness is not None and robustness.uncertain is not None
        return robustness.uncertain_near(self.data.decode_uncertain(points[:, self.space.dim :]))

    @cached_property
    def anchors(self) -> Array:
        """Designs near which improvement is likely: the front, and the best of each level."""
        designs, values = self.objective.incumbents
        front = self.rng.permutation(designs[self.objective.leading(values)])[: 10 * _ANCHORS]
        best = [self.ranked(level)[:_ANCHORS, : self.space.dim] for level in range(self.top + 1)]
        return np.vstack([front, front, *best])
