"""What the models predict for a design in a scenario, and which scenarios decide a measure of that."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mfopt._inference.dataset import SAME, Dataset
from mfopt._inference.failures import chance_of_failing_again
from mfopt._inference.models import OutputModel
from mfopt._inference.risk.crashes import CrashModel
from mfopt._inference.risk.quantities import Quantity, quantities
from mfopt._risk.scenarios import Component, Scenarios
from mfopt._risk.tails import THICK, mixture, tail_modes, threshold_modes
from mfopt._util.types import Array

_CHUNK = 512  # So many points are predicted at a time, so that their kernel matrix stays in the cache.
_RANDOM_DESIGNS = 128
_LEVELS = (1e-9, 0.98)  # A search can tell failure probabilities apart within this range.


class Aim(NamedTuple):
    """A quantity in the outcome's units, and the mixture that samples its tail; None if it needs none."""

    quantity: Quantity
    components: list[Component] | None


class Response:
    """The models span the design and the uncertain inputs. A tolerance moves the design itself.

    Args:
        clip: Whether a tolerance stops at the variable's bounds, as it does in the simulations.

    Attributes:
        quantities: The objectives, then the limits.
        columns: The column of a point on which each column of a scenario acts.
    """

    def __init__(self, dataset: Dataset, models: list[OutputModel], *, clip: bool = True) -> None:
        self._clip = clip
        self.dataset, self.models, self.space = dataset, models, dataset.campaign.space
        robustness = dataset.campaign.settings.robustness
        assert robustness is not None
        self.robustness, self.scenario_space = robustness, robustness.space
        self.seed = dataset.campaign.settings.seed
        objectives, limits = quantities(dataset)
        self.quantities, self.n_objectives = objectives + limits, len(objectives)
        self.perturbed = robustness.perturbed(self.space)
        self.columns = [*range(self.space.dim, dataset.dim), *(column for _, column in self.perturbed)]

    def realised(self, designs: Array, scenarios: Array) -> Array:
        """The points that each design becomes, shape (designs, scenarios, dim)."""
        space, count = self.space, len(self.robustness.names)
        points = np.empty((len(designs), len(scenarios), self.dataset.dim))
        points[:, :, : space.dim] = designs[:, None]
        points[:, :, space.dim :] = self.dataset.encode_uncertain(scenarios[:, :count])
        for (variable, column), offsets in zip(self.perturbed, scenarios.T[count:], strict=True):
            nominal = variable.numbers(designs[:, column])[:, None]
            numbers = self.robustness.as_built(variable.name, nominal, offsets)
            ends = (
                (variable.low, variable.high)
                if self._clip
                else (variable.low / 10 if variable.log else -np.inf, None)
            )
            points[:, :, column] = variable.encode(np.clip(numbers, *ends))[..., 0]
            if space.conditions:
                unused = ~space.active(designs)[:, space.variables.index(variable)]
                points[unused, :, column] = designs[unused, column, None]
        return points

    def outcomes(self, output: int, designs: Array, scenarios: Array) -> Array:
        """An output's predictions with the user's sign, shape (designs, scenarios)."""
        points = self.realised(designs, scenarios).reshape(-1, self.dataset.dim)
        means = [self.models[output].fit.mean(points[k : k + _CHUNK]) for k in range(0, len(points), _CHUNK)]
        return self.dataset.signs[output] * np.concatenate(means).reshape(len(designs), -1)

    def aim(self, index: int, designs: Array) -> Aim:
        """Where a quantity is decided at these designs."""
        quantity = self.quantities[index]
        if quantity.threshold is not None:
            # An objective is compared with the probability that has been reached, as in Dinkelbach's method.
            level = self._probability(quantity, designs[0]) if index < self.n_objectives else quantity.limit
            quantity = quantity.at_level(level)
        tail = quantity.measure.tail
        if not 0 < tail < THICK:
            return Aim(quantity, None)
        losses = [partial(self._losses, quantity, design, 1.0) for design in designs]
        return Aim(quantity, mixture([tail_modes(loss, self.scenario_space.dim, tail) for loss in losses]))

    def aim_at_threshold(self, quantity: Quantity, design: Array, threshold: float) -> Aim:
        """Where the outcome passes `threshold`, however rarely it does."""
        loss = partial(self._losses, quantity, design, 0.0)
        modes = threshold_modes(loss, self.scenario_space.dim, quantity.sign * threshold)
        return Aim(quantity, mixture([modes]))

    def scenarios(self, aim: Aim, count: int, replicate: int | None = None) -> Scenarios:
        """About `count` scenarios. Those of different replicates are independent."""
        space, seed = self.scenario_space, self.seed if replicate is None else self.seed + 2 + replicate
        if aim.components is None:
            return space.even(count // 2, seed) if aim.quantity.measure.tail else space.cornered(count, seed)
        return space.whole(2 * count) or space.over_cases(
            space.aimed(aim.components, space.for_each_case(count), seed, random=replicate is not None)
        )

    def worst_scenario(self, quantity: Quantity, design: Array, scenarios: Array) -> Array:
        """The worst of `scenarios`, with inputs moved to their ends while that makes it worse.

        No sample holds every corner of many inputs.
        """
        ends = self.scenario_space.ends
        for _ in range(len(ends) + 1):
            losses = quantity.sign * self.outcomes(quantity.output, design[None], scenarios)[0]
            worst = scenarios[losses.argmax()]
            scenarios = np.tile(worst, (len(ends) + 1, 1))
            for moved, (column, end) in zip(scenarios[1:], ends, strict=True):
                moved[column] = end
            losses = quantity.sign * self.outcomes(quantity.output, design[None], scenarios)[0]
            if not (worse := np.flatnonzero(losses > losses[0])).size:
                break
            # Making all the harmful moves at once usually reaches the corner in one step.
            together = worst.copy()
            for row in worse[losses[worse].argsort()]:
                column, end = ends[row - 1]
                together[column] = end
            scenarios = np.vstack([scenarios[losses.argmax()], together])
        return np.asarray(worst)

    @cached_property
    def crashes(self) -> CrashModel:
        return CrashModel(self.dataset)

    def crash_chance(self, designs: Array, scenarios: Array) -> Array:
        """The chance that the top level fails because of where it is run, shape (designs, scenarios)."""
        points = self.realised(designs, scenarios).reshape(-1, self.dataset.dim)
        return self.crashes.chance(points).reshape(len(designs), -1)

    def design_crash_chance(self, designs: Array) -> Array:
        """What the design itself is to blame for: over its tolerances, with the other inputs typical."""
        if not self.crashes.is_local:
            return np.zeros(len(designs))
        space, count = self.scenario_space, len(self.robustness.names)
        scenarios = space.equally_likely(32 if self.perturbed else 1, self.seed).copy()
        scenarios[:, :count] = space.at(np.zeros((1, space.dim)))[:, :count]
        return np.asarray(self.crash_chance(designs, scenarios).mean(axis=1))

    def own_crash_chance(self, designs: Array) -> Array:
        """By each design's own top-level evaluations, which its tolerances may have moved, if all failed."""
        data, dim = self.dataset, self.space.dim
        rows = (data.levels == data.n_levels - 1) & (data.done | data.failed)
        parts = self.realised(designs, self.scenario_space.equally_likely(32, self.seed))[:, :, :dim]
        parts = np.concatenate([parts, designs[:, None]], axis=1)
        low, high = parts.min(axis=1, keepdims=True) - SAME, parts.max(axis=1, keepdims=True) + SAME
        own = ((low < data.points[rows, :dim]) & (data.points[rows, :dim] < high)).all(axis=2)
        has_worked = (own & data.done[rows]).any(axis=1)
        return np.where(has_worked, 0.0, chance_of_failing_again(own.sum(axis=1)))

    def _losses(self, quantity: Quantity, design: Array, pessimism: float, scores: Array) -> Array:
        """The outcomes with high ones bad, made worse by some deviations of the model."""
        points = self.realised(design[None], self.scenario_space.at(scores))[0]
        sign, fit = quantity.sign * self.dataset.signs[quantity.output], self.models[quantity.output].fit
        return sign * (fit.quantile(points, sign * pessimism) if pessimism else fit.mean(points))

    def _probability(self, quantity: Quantity, design: Array) -> float:
        assert quantity.threshold is not None
        scenarios = self.scenarios(self.aim_at_threshold(quantity, design, quantity.threshold), 512)
        # Over cases a probability has no slope to follow, so the least that is in sight counts as reached.
        designs = np.vstack([design, self._in_sight]) if scenarios.exact else design[None]
        outcomes = self.outcomes(quantity.output, designs, scenarios.values)
        return float(np.clip(quantity.loss(outcomes, scenarios.probabilities).min(), *_LEVELS))

    @cached_property
    def _in_sight(self) -> Array:
        random = np.random.default_rng(self.seed).random((_RANDOM_DESIGNS, self.space.dim))
        return self.space.snap(np.vstack([self.dataset.points[-_RANDOM_DESIGNS:, : self.space.dim], random]))
