"""Risk under normal tolerances from the models' moments in closed form (Ellison et al. 2021)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mfopt._engine.dataset import Dataset
from mfopt._engine.models import OutputModel
from mfopt._engine.risk_outlook import RiskOutlook
from mfopt._surrogates.moments import InputMoments, UnitRhoFit
from mfopt._types import Array

_NORMAL_SCORES = ndtri((np.arange(2048) + 0.5) / 2048)
_NORMAL_SCORES /= _NORMAL_SCORES.std()
_NEAR = 0.5  # deviations of the input noise within which an earlier run stands for a nominal design


def risk_outlook(dataset: Dataset, models: list[OutputModel]) -> RiskOutlook:
    """The closed form if the strategy asks for it and it exists; otherwise scenarios."""
    campaign = dataset.campaign
    robustness = campaign.settings.robustness
    assert robustness is not None
    if not campaign.settings.strategy.closed_form:
        return RiskOutlook(dataset, models)
    deviations = robustness.normal_deviations(campaign.space)
    fits = [model.fit for model in models if isinstance(model.fit, UnitRhoFit)]
    if deviations is not None and len(fits) == len(models):
        return MomentOutlook(dataset, models, fits, deviations)
    campaign.warn(
        "closed form",
        "the strategy's closed form needs its own surrogate, no uncertain=, and input_noise that is normal "
        "about 0 on variables without a log scale. Risk is computed over scenarios instead.",
    )
    return RiskOutlook(dataset, models)


class MomentOutlook(RiskOutlook):
    """A measure is that of a normal outcome with the model's moments: exact for Mean, Std and MeanStd."""

    n_random = 512

    def __init__(
        self, dataset: Dataset, models: list[OutputModel], fits: list[UnitRhoFit], deviations: Array
    ) -> None:
        super().__init__(dataset, models)
        self._fits, self._deviations = fits, deviations

    def predict(self, designs: Array) -> tuple[Array, Array]:
        """As in Eq. 15, an objective's deviation is the outcome's: the input noise counts in it too."""
        found = {output: moments(designs) for output, moments in self._moments.items()}
        means, deviations = [], []
        for index, (measure, output, sign, limit) in enumerate(self.quantities):
            mean, spread, doubt = found[output]
            # Every measure is `a * mean + b * deviation` of a normal outcome.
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
    def reached(self) -> tuple[Array, Array]:
        """The designs that the highest level with results has run."""
        data = self.dataset
        designs = data.points[data.done & (data.levels == data.levels[data.done].max())]
        return designs, self.predict(designs)[0]

    @cached_property
    def _moments(self) -> dict[int, InputMoments]:
        outputs = {quantity.output for quantity in self.quantities}
        return {output: InputMoments(self._fits[output], self._deviations) for output in outputs}
