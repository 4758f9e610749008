"""An output that is a formula, with the methods of a fit and of a local model."""

from __future__ import annotations

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._surrogates.base import Fit
from mfopt._util.types import Array, Mask

_LARGEST = 1e30  # A formula that gives no number counts as this bad.


class FormulaFit(Fit):
    """It has no doubt, and is the same at every level and in every scenario."""

    def __init__(self, data: Dataset, output: int) -> None:
        self._space = data.campaign.space.unruled
        self._formula, self._sign = data.campaign.known[data.outputs[output]], data.signs[output]
        self.noise = np.zeros(len(np.unique(data.levels[~np.isnan(data.values[:, output])])))

    def mean(self, x: Array) -> Array:
        designs, rows = np.unique(x[:, : self._space.dim], axis=0, return_inverse=True)
        values = self._sign * np.array([self._formula(design) for design in self._space.decode(designs)])
        return np.nan_to_num(values, nan=_LARGEST).clip(-_LARGEST, _LARGEST)[rows.ravel()]

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        return self.mean(x), np.zeros(len(x))

    def variance_removed(self, x: Array) -> Array:
        return np.zeros((len(x), len(self.noise)))


def known_outputs(data: Dataset) -> list[int]:
    return [output for output, name in enumerate(data.outputs) if name in data.campaign.known]


def ruled_out(data: Dataset, designs: Array) -> Mask:
    """The designs that a formula shows to be no answer: they break a limit, or cannot beat the best."""
    campaign, out = data.campaign, np.zeros(len(designs), dtype=bool)
    if not campaign.known or not campaign.settings.direct:
        return out
    params = campaign.space.unruled.decode(designs)
    feasible = data.answers & (data.values[:, data.n_values :] <= 0).all(axis=1)
    is_exact = not campaign.settings.is_noisy(data.n_levels - 1) and not any(
        run.variances for run in data.runs
    )
    for name, formula in campaign.known.items():
        if not name.isdigit():
            out |= np.array([formula(design) for design in params]) > 0
        elif data.n_values == 1 and is_exact and feasible.any():
            out |= (
                data.signs[0] * np.array([formula(design) for design in params])
                >= data.values[feasible, 0].min()
            )
    return out
