"""One design's risks over many scenarios, with all the doubt about them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from mfopt._inference.risk.cases import CaseVisits
from mfopt._inference.risk.evidence import Tails, concerns_failure, thinnest_tail
from mfopt._inference.risk.quantities import Quantity, resampled
from mfopt._inference.risk.response import Aim, Response
from mfopt._risk.measures import Quantile, Std, smoothed
from mfopt._risk.scenarios import Scenarios
from mfopt._risk.tails import THICK, depth
from mfopt._util.types import Array

_REPLICATES = 8
_DRAWS = 256  # The model is drawn so many times, each over as many scenarios.
_HIDDEN_MODE = 0.1  # By convention, an unvisited tail holds a failure with this chance, enough for a warning.


class Estimate(NamedTuple):
    """A quantity's loss and its deviation, and the sample that they come from."""

    quantity: Quantity
    loss: float
    deviation: float
    scenarios: Scenarios
    outcomes: Array

    @property
    def resolution(self) -> float:
        """How much worse the loss may look in a check by a million random scenarios."""
        tail = self.quantity.measure.tail
        if self.scenarios.exact or not 0 < tail < THICK:
            return 0.0
        narrower = tail * (1 - min(2.5 / np.sqrt(1e6 * tail), 0.1))
        losses, probabilities = self.quantity.sign * self.outcomes, self.scenarios.probabilities
        near, far = (
            smoothed(Quantile(1 - share))(losses, False, probabilities) for share in (tail, narrower)
        )
        return far - near


class Assessment:
    """Each part is computed on first use.

    Args:
        calibration: A factor on each output's deviation.
        size: The number of scenarios for a tail.
    """

    def __init__(self, response: Response, design: Array, calibration: Array, size: int = 4096) -> None:
        self.response, self.design, self._calibration, self._size = response, design, calibration, size
        self._limits = slice(response.n_objectives, None)

    @cached_property
    def margins(self) -> list[Estimate]:
        """Each quantity in the outcome's units, where its error is about normal."""
        aims = (self.response.aim(k, self.design[None]) for k in range(len(self.response.quantities)))
        found = [self._estimate(aim) for aim in aims]
        found[self._limits] = [self._with_scatter(one) for one in found[self._limits]]
        return found

    @cached_property
    def estimates(self) -> list[Estimate]:
        """Each quantity in the units that the user asked for."""
        return [
            margin
            if quantity.threshold is None
            else self._estimate(self._aim_at(quantity, quantity.threshold))
            for quantity, margin in zip(self.response.quantities, self.margins, strict=True)
        ]

    @cached_property
    def chance_met(self) -> float:
        """That every limit is met, by the model and the scenarios."""
        limits = self.margins[self._limits]
        scores = [
            -one.loss / one.deviation if one.deviation else np.inf * (0.5 - (one.loss > 0)) for one in limits
        ]
        return float(np.prod(ndtr(scores)))

    @cached_property
    def crash_chance(self) -> float:
        """That the simulator crashes at the design, or in the scenarios that decide one of its risks."""
        chances = [float(np.dot(*self._crashes)), float(self.response.own_crash_chance(self.design[None])[0])]
        for quantity, _, _, scenarios, outcomes in self.margins if self.response.crashes.is_local else ():
            smooth = quantity._replace(measure=smoothed(quantity.measure))
            deciding = scenarios.values[resampled(smooth.influence(outcomes, scenarios.probabilities), 64)]
            chances.append(float(self.response.crash_chance(self.design[None], deciding).mean()))
        return max(chances)

    @cached_property
    def crash_share(self) -> float:
        """The share of all scenarios in which the simulator is likely to crash."""
        chances, probabilities = self._crashes
        return float((chances > 0.5) @ probabilities)

    @cached_property
    def _crashes(self) -> tuple[Array, Array]:
        """The chance of a crash in each of many scenarios, and their probabilities."""
        if not self.response.crashes.is_local:
            return np.zeros(1), np.ones(1)
        values, probabilities, _ = self.response.scenario_space.even(1024, self.response.seed)
        return self.response.crash_chance(self.design[None], values)[0], probabilities

    @cached_property
    def unvisited(self) -> list[str]:
        """The cases, and the inputs' tails that a limit or a thin tail needs, with no top-level run near."""
        asked = [one.quantity for one in self.margins], self.response.n_objectives
        tail = thinnest_tail(*asked)
        tails = Tails(self.response, self.design, tail).names() if tail and concerns_failure(*asked) else []
        return CaseVisits(self.response, self.design).unvisited + tails

    @property
    def feasibility(self) -> float:
        unknown = len(self.unvisited) if self.margins[self._limits] else 0
        return self.chance_met * (1 - self.crash_chance) * (1 - _HIDDEN_MODE) ** unknown

    def failure_probabilities(self) -> tuple[list[float | None], float]:
        """The chance that one outcome is beyond each limit, which a spread has none of; and beyond any."""
        response, limits = self.response, self.response.quantities[self._limits]
        ends = [
            None if isinstance(q.measure, Std) else q.limit if q.threshold is None else q.threshold
            for q in limits
        ]
        events = {(q.output, end): q for q, end in zip(limits, ends, strict=True) if end is not None}
        own, union = {}, 0.0
        for (output, end), quantity in events.items():
            values, probabilities, _ = self._pooled(self._aim_at(quantity, end))[0]
            fails = response.outcomes(output, self.design[None], values)[0] > end
            own[output, end] = min(float(probabilities @ fails), 1.0)
            if own[output, end] > 1e-15:
                # A scenario that fails several limits is shared among them, so that it counts once.
                others = [response.outcomes(k, self.design[None], values[fails])[0] > e for k, e in events]
                union += float(probabilities[fails] @ (1 / np.maximum(np.sum(others, axis=0), 1)))
        each = [None if end is None else own[q.output, end] for q, end in zip(limits, ends, strict=True)]
        return each, float(np.clip(union, max(own.values(), default=0.0), min(sum(own.values()), 1.0)))

    def refused_share(self) -> float:
        """The share of the parts, as their tolerances make them, that `allowed=` refuses."""
        response, space = self.response, self.response.space
        if space.allowed is None or not response.perturbed:
            return 0.0
        values, probabilities, _ = response.scenario_space.even(256, response.seed)
        points = response.realised(self.design[None], values)[0, :, : space.dim]
        parts = replace(space, allowed=None).decode(points)
        return float(probabilities @ [not space.allowed(part) for part in parts])

    def spared_by_bounds(self) -> list[str]:
        """The variables whose tolerances stop at a bound, if a limit is met only thanks to that."""
        bounded, design, names = self.response, self.design[None], set()
        free = Response(bounded.dataset, bounded.models, clip=False)
        for index in range(bounded.n_objectives, len(bounded.quantities)) if bounded.perturbed else ():
            aim = free.aim(index, design)
            values, probabilities, _ = free.scenarios(aim, self._size)
            clipped = (free.realised(design, values) != bounded.realised(design, values))[0].T @ probabilities
            if clipped.any():
                outcomes = [one.outcomes(aim.quantity.output, design, values)[0] for one in (bounded, free)]
                change = np.diff(aim.quantity.loss(np.array(outcomes), probabilities))[0]
                margin = self.margins[index]
                if margin.loss <= 0 < margin.loss + change:
                    names |= {
                        v.name for v, column in free.perturbed if clipped[column] > 0.01 * clipped.max()
                    }
        return sorted(names)

    def bands(self) -> tuple[tuple[float, float], ...]:
        """For each objective, its output's mean less and plus two deviations of one top-level run."""
        response, bands = self.response, []
        values, probabilities, _ = response.scenario_space.even(256, response.seed)
        points = response.realised(self.design[None], values)[0]
        for quantity in response.quantities[: response.n_objectives]:
            model = response.models[quantity.output]
            mean, deviation = model.predict(points)
            centre = mean @ probabilities
            variances = (mean - centre) ** 2 + (self._calibration[quantity.output] * deviation) ** 2
            width = 2 * np.sqrt(
                variances @ probabilities + model.noise() ** 2 + model.data[-1].variance.mean()
            )
            centre *= response.dataset.signs[quantity.output]
            bands.append((float(centre - width), float(centre + width)))
        return tuple(bands)

    def _with_scatter(self, limit: Estimate) -> Estimate:
        """Scatter that nobody declared may be a kink that the model smooths over, so it counts as doubt."""
        data = self.response.dataset
        if data.campaign.settings.is_noisy(data.n_levels - 1):
            return limit
        scatter = self.response.models[limit.quantity.output].noise()
        return limit._replace(deviation=float(np.hypot(limit.deviation, scatter)))

    def _aim_at(self, quantity: Quantity, threshold: float) -> Aim:
        return self.response.aim_at_threshold(quantity, self.design, threshold)

    def _pooled(self, aim: Aim) -> tuple[Scenarios, list[Scenarios]]:
        """Many scenarios, and the independent samples that they consist of."""
        if whole := self.response.scenario_space.whole(4 * self._size):
            return whole, [whole]
        parts = [self.response.scenarios(aim, self._size // _REPLICATES, k) for k in range(_REPLICATES)]
        if aim.quantity.is_worst_case:
            parts = [self._with_worst(aim.quantity, part) for part in parts]
        probabilities = np.concatenate([part.probabilities for part in parts]) / len(parts)
        return Scenarios(np.vstack([part.values for part in parts]), probabilities), parts

    def _with_worst(self, quantity: Quantity, sample: Scenarios) -> Scenarios:
        """`sample` and the worst scenario that it leads to, which counts as much as one of its own."""
        worst = self.response.worst_scenario(quantity, self.design, sample.values)
        weights = np.append(sample.probabilities, sample.probabilities.min())
        return Scenarios(np.vstack([sample.values, worst]), weights / weights.sum())

    def _estimate(self, aim: Aim) -> Estimate:
        quantity, (scenarios, parts) = aim.quantity, self._pooled(aim)
        outcomes = self.response.outcomes(quantity.output, self.design[None], scenarios.values)[0]
        pieces = np.split(outcomes, np.cumsum([len(part.values) for part in parts])[:-1])
        losses = [quantity.loss(y, part.probabilities) for y, part in zip(pieces, parts, strict=True)]
        sampling = np.var(losses) / max(len(parts) - 1, 1)
        loss = float(quantity.loss(outcomes, scenarios.probabilities))
        return Estimate(
            quantity, loss, float(np.sqrt(sampling + self._model_variance(aim))), scenarios, outcomes
        )

    def _model_variance(self, aim: Aim) -> float:
        """From joint draws of the model. Their shift from the estimate counts as at their 99% point."""
        response, quantity = self.response, aim.quantity
        values, probabilities, _ = response.scenarios(aim, _DRAWS)
        points, model = response.realised(self.design[None], values)[0], response.models[quantity.output]
        # The covariance is singular to rounding, which a pivoted Cholesky factor does not mind.
        factor, order, rank, _ = lapack.dpstrf(model.latent.covariance(points))
        normals = np.random.default_rng(response.seed).normal(size=(rank, _DRAWS // 2)).T
        (mean, deviation), widening = model.latent.predict(points), self._calibration[quantity.output]
        if any(limit.output == quantity.output for limit in response.quantities[self._limits]):
            # Rival models and past surprises are two measures of one overconfidence, so the larger counts.
            by_rivals = model.latent.reported(points)[1] / (deviation + 1e-3 * deviation.max() + 1e-300)
            widening = np.maximum(by_rivals, widening)
        errors = widening * (normals @ np.triu(factor)[:rank, order.argsort()])
        draws = model.unwarped(mean + np.vstack([np.zeros(len(points)), errors, -errors]))
        losses = quantity.loss(response.dataset.signs[quantity.output] * draws, probabilities)
        return float(losses[1:].std() + abs(losses[1:].mean() - losses[0]) / depth(0.01)) ** 2
