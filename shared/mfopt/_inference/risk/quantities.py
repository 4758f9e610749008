"""The objectives and limits of a study under risk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mfopt._history.evaluation import constraint_key
from mfopt._inference.dataset import Dataset
from mfopt._risk.measures import FailureProbability, RiskMeasure, Superquantile
from mfopt._util.types import Array, Indices

_DEFAULT_LIMIT = Superquantile(0.95)  # This measures a constraint that `limits` does not name.


class Quantity(NamedTuple):
    """An objective or a limit: a measure of an output's outcomes, which have the user's sign.

    Attributes:
        sign: -1 if low outcomes are the bad ones.
    """

    measure: RiskMeasure
    output: int
    sign: float = 1.0
    limit: float = 0.0

    @property
    def threshold(self) -> float | None:
        """The outcome beyond which there is failure, if the measure is a probability of it."""
        return self.measure.threshold if isinstance(self.measure, FailureProbability) else None

    @property
    def is_worst_case(self) -> bool:
        """Whether one outcome decides the measure, however unlikely it is."""
        return self.threshold is None and not self.measure.tail

    @property
    def direction(self) -> float:
        """What turns the measure into something to minimise, and back."""
        return self.sign if self.threshold is None else 1.0

    def loss(self, outcomes: Array, probabilities: Array) -> Array:
        """The objective to minimise, or the excess over the limit, along the last axis."""
        return self.direction * self.measure.along(outcomes, self.sign < 0, probabilities) - self.limit

    def influence(self, outcomes: Array, probabilities: Array) -> Array:
        return self.measure.weights(outcomes, self.sign < 0, probabilities)

    def at_level(self, probability: float) -> Quantity:
        """A probability of failure in the outcome's units: a loss that is 0 where it equals `probability`.

        Unlike the probability, that is smooth, and has a slope however safe or unsafe the design is.
        """
        if not isinstance(self.measure, FailureProbability):
            return self
        limit = self.sign * self.measure.threshold
        return self._replace(measure=self.measure.equivalent(probability), limit=limit)


def quantities(dataset: Dataset) -> tuple[list[Quantity], list[Quantity]]:
    """The objectives and the limits."""
    robustness = dataset.campaign.settings.robustness
    assert robustness is not None
    objectives = [Quantity(m, k, dataset.signs[k]) for m, k in robustness.objectives(dataset.n_values)]
    robustness.check_limits(dataset.constraints)
    limits = []
    for limit in robustness.limits:
        name = constraint_key(limit.output) if isinstance(limit.output, str) else str(limit.output)
        limits.append(Quantity(limit.measure, dataset.outputs.index(name), limit=limit.limit))
    limited = {limit.output for limit in limits}
    others = [k for k in range(dataset.n_values, len(dataset.outputs)) if k not in limited]
    return objectives, limits + [Quantity(_DEFAULT_LIMIT, k) for k in others]


def output_names(dataset: Dataset) -> list[str]:
    return [f"objective {k}" for k in range(dataset.n_values)] + dataset.constraints


def constraint_names(dataset: Dataset, limits: list[Quantity]) -> list[str]:
    """Limits that would read alike are numbered, or one would hide the other."""
    outputs = output_names(dataset)
    names = [f"{measure} of {outputs[output]} <= {limit:g}" for measure, output, _, limit in limits]
    earlier = [names[:k].count(name) for k, name in enumerate(names)]
    return [f"{name} ({count + 1})" if count else name for name, count in zip(names, earlier, strict=True)]


def resampled(weights: Array, count: int) -> Indices:
    """Evenly spaced draws of an index, each as likely as the size of its weight."""
    total = np.abs(weights).cumsum()
    return np.searchsorted(total, total[-1] * (np.arange(count) + 0.5) / count)
