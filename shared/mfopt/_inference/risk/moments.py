"""Risk under normal tolerances from the models' moments in closed form (Ellison et al. 2021)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mfopt._inference.dataset import Dataset
from mfopt._inference.models import OutputModel
from mfopt._inference.risk.quantities import Quantity
from mfopt._inference.risk.response import Response
from mfopt._inference.risk.runs import GuidingRiskModel
from mfopt._surrogates.protocols import Moments, SupportsInputMoments
from mfopt._util.types import Array

_NORMAL_SCORES = ndtri((np.arange(2048) + 0.5) / 2048)
_NORMAL_SCORES /= _NORMAL_SCORES.std()
_NEAR = 0.5  # An earlier run within so many deviations of the input noise stands for a nominal design.


def risk_model(dataset: Dataset, models: list[OutputModel], *, closed_form: bool) -> GuidingRiskModel:
    """The closed form if the strategy asks for it and it exists; otherwise scenarios."""
    campaign, response = dataset.campaign, Response(dataset, models)
    if not closed_form:
        return GuidingRiskModel(response)
    deviations = response.robustness.normal_deviations(campaign.space)
    fits: list[SupportsInputMoments] = [
        model.fit for model in models if isinstance(model.fit, SupportsInputMoments)
    ]
    if (
        deviations is not None
        and len(fits) == len(models)
        and all(map(_follows_moments, response.quantities))
    ):
        return MomentModel(response, fits, deviations)
    campaign.warn(
        "closed form",
        "the strategy's closed form needs its own surrogate, no uncertain=, and input_noise that is normal "
        "about 0, independent and absolute, on variables without a log scale; and a measure in the outcome's "
        "units with a tail of 0.1% or more. Risk is computed over scenarios instead.",
    )
    return GuidingRiskModel(response)


def _follows_moments(quantity: Quantity) -> bool:
    """Whether the measure of a normal outcome is `a * mean + b * deviation`, within reach of the scores."""
    measure = quantity.measure
    linear = np.isclose(measure(2 + 3 * _NORMAL_SCORES), 2 * measure([1.0]) + 3 * measure(_NORMAL_SCORES))
    return bool(linear) and not 0 < measure.tail < 0.99e-3


class MomentModel(GuidingRiskModel):
    """A measure is that of a normal outcome with the model's moments: exact for Mean, Std and MeanStd."""

    n_random = 512

    def __init__(self, response: Response, fits: list[SupportsInputMoments], deviations: Array) -> None:
        super().__init__(response)
        self._fits, self._deviations = fits, deviations

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """As in Eq. 15, an objective's deviation is the outcome's: the input noise counts in it too."""
        found = {output: moments(designs) for output, moments in self._moments.items()}
        means, deviations = [], []
        for index, (measure, output, sign, limit) in enumerate(self.quantities):
            mean, spread, doubt = found[output]
            a, b = measure([1.0], sign < 0), measure(_NORMAL_SCORES, sign < 0)
            means.append(sign * (a * self.dataset.signs[output] * mean + b * np.sqrt(spread)) - limit)
            deviations.append(np.sqrt(doubt + spread * (index < self.n_objectives)))
        return np.column_stack(means), np.column_stack(deviations)

    def point(self, design: Array) -> Array:
        """The nominal design; or a perturbed one if that is known, as Eq. 15 stays high even then."""
        data = self.dataset
        gaps = (data.points[data.levels == data.n_levels - 1] - design) / np.maximum(self._deviations, 1e-5)
        return super().point(design) if (np.linalg.norm(gaps, axis=1) < _NEAR).any() else design

    @cached_property
    def incumbents(self) -> tuple[Array, Array]:
        """The designs that the highest level with results has run."""
        data = self.dataset
        designs = data.points[data.done & (data.levels == data.levels[data.done].max())]
        return designs, self.predict(designs)[0]

    @cached_property
    def _moments(self) -> dict[int, Moments]:
        outputs = {quantity.output for quantity in self.quantities}
        return {output: self._fits[output].input_moments(self._deviations) for output in outputs}
