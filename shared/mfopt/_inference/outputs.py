"""Which model each output gets: a formula, a share in a fit of the default surrogate, or a fit of its own."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from mfopt._inference.dataset import Dataset
from mfopt._inference.knowledge.formulas import FormulaFit, known_outputs
from mfopt._inference.knowledge.gradients import gradients_of
from mfopt._inference.knowledge.residuals import residuals_of
from mfopt._inference.knowledge.squares import SquaresOutput
from mfopt._inference.local import LocalModel, WholeOutput
from mfopt._inference.models import OutputModel, fit_outputs
from mfopt._inference.noise import is_plain_noise
from mfopt._inference.shared import SharedOutputs
from mfopt._surrogates.base import Fit
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.learner import Learner
from mfopt._util.types import Array

_MISLEADING = 0.8  # A cheap level misleads if its error varies by this share of what the top level does.


class Outputs:
    """The models of a dataset's outputs, each fitted on first use.

    Args:
        share_limits: Whether constraints may share a fit of the whole box, which is quick and a little rough.

    Attributes:
        warm_start: What the next fits start from, as far as any has been made.
    """

    def __init__(
        self, data: Dataset, learner: Learner, *, believe_pending: bool, warp: bool, share_limits: bool
    ) -> None:
        self._data, self._learner, self.warm_start = data, learner, dict[str, Any]()
        self._believe_pending, self._warp, self._share_limits = believe_pending, warp, share_limits
        self._settings, self._known = data.campaign.settings, known_outputs(data)

    def whole(self, best: Array) -> list[OutputModel]:
        """One for each objective, then one for each constraint. Shared fits are centred on `best`."""
        data, models = self._data, dict(self._own)
        for group in self._groups(
            [k for k in range(len(data.outputs)) if k not in models], best, local=False
        ):
            latest, levels = dict[Any, Any](), group.levels
            for column, k in enumerate(group.outputs.tolist()):
                tables = [data.level_data(k, level) for level in levels]
                fit = _Column(group, column, latest, tables)
                models[k] = OutputModel(fit, tables, levels, data.n_levels, self._learner)
        return [models[k] for k in sorted(models)]

    def near(self, design: Array) -> LocalModel:
        """The model of one objective and its constraints that is best near `design`.

        The default surrogate is fitted to the design's neighbours. That fit expects the cheap level to be
        about right, so an objective for which it is not does without it. Until the top level has the results
        for that, it keeps the model of the whole box.
        """
        data, count = self._data, len(self._data.outputs)
        at_top = data.done & (data.levels == data.n_levels - 1)
        # A range's first descent is at one fidelity, which is then a level like any other.
        can_share = self._can_share or (self._settings.levels.range and at_top.sum() < 2)
        shared = [k for k in range(count) if k not in self._known and (can_share or k in self._informed)]
        parts: list[Any] = self._groups(shared, design, local=True)
        is_misled = 0 in shared and parts[0].is_misled(_MISLEADING)
        is_informed = 0 in self._informed
        fewest = data.dim if is_informed else data.dim / 2 + 1
        if is_misled and (at_top.sum() > fewest or gradients_of(data).given[at_top, 0].any()):
            parts[:1] = self._groups([0], design, local=True, lowest=data.n_levels - 1)
        elif is_misled and not is_informed:
            parts, shared = parts[1:], shared[1:]
        for k in (k for k in range(count) if k not in shared):
            parts.append(WholeOutput(data, k, self._formulas[k] if k in self._known else self._own[k]))
        parts.sort(key=lambda part: part.outputs[0])
        is_astray = is_misled and not is_informed and bool(at_top.sum() < 2.0 ** (data.dim - 1))
        return LocalModel(data, parts, is_misled=is_astray, is_informed=is_informed)

    @property
    def _can_share(self) -> bool:
        return self._settings.direct and self._learner.is_default and self._settings.levels.ladder

    @cached_property
    def _informed(self) -> list[int]:
        """The outputs that come with gradients or residuals, which only a shared fit can learn from."""
        informed = np.asarray(gradients_of(self._data).given.any(axis=0))
        informed[0] |= residuals_of(self._data) is not None
        if informed.any() and not (self._learner.is_default or self._settings.levels.range):
            self._data.campaign.warn(
                "unused knowledge",
                "gradients and residuals are not used, as this surrogate learns from values alone. To use "
                "them, leave out surrogate= and the paper's recipe.",
            )
            return []
        return [k for k in np.flatnonzero(informed).tolist() if k not in self._known]

    @cached_property
    def _formulas(self) -> dict[int, OutputModel]:
        data, models = self._data, {}
        for k in self._known:
            levels = np.unique(data.levels[~np.isnan(data.values[:, k])]).tolist()
            tables = [data.level_data(k, level) for level in levels]
            models[k] = OutputModel(FormulaFit(data, k), tables, levels, data.n_levels, self._learner)
        return models

    @cached_property
    def _own(self) -> dict[int, OutputModel]:
        """The models of the whole box that share nothing. A range has a model of its own in any case."""
        data = self._data
        count = data.n_values if self._share_limits and self._can_share else len(data.outputs)
        shared = [] if self._settings.levels.range else self._informed
        outputs = [k for k in range(count) if k not in self._known and k not in shared]
        models, warm_start = fit_outputs(
            data, self._learner, believe_pending=self._believe_pending, warp=self._warp, outputs=outputs
        )
        self.warm_start.update(warm_start)
        return self._formulas | dict(zip(outputs, models, strict=True))

    def _groups(self, outputs: Iterable[int], centre: Array, **options: Any) -> list[SharedOutputs]:
        """Constraints share a fit if the same rows gave them and their slopes. An objective has its own."""
        data, groups, found = self._data, dict[object, list[int]](), []
        for k in outputs:
            given = np.isnan(data.values[:, k]).tobytes(), np.isnan(gradients_of(data).slopes[:, k]).tobytes()
            groups.setdefault(k if k < data.n_values else given, []).append(k)
        for group in groups.values():
            kind = SquaresOutput if group == [0] and residuals_of(data) else SharedOutputs
            found.append(kind(data, np.array(group), centre, **options))
            self.warm_start.update(found[-1].warm_start)
        return found


class _Column(Fit):
    """One output of a shared fit. All are asked about the same points in turn, so they share `latest`."""

    def __init__(
        self, group: SharedOutputs, column: int, latest: dict[Any, Any], tables: list[LevelData]
    ) -> None:
        self._group, self._column, self._latest, self._levels = group, column, latest, group.levels
        noise, best = group.noise[self._levels], group.means(group.centre[None])
        noise = np.abs(group.plain(best + noise) - group.plain(best))[:, column]
        self.noise = noise * [
            bool(one.noisy) or is_plain_noise(size, one.y) for size, one in zip(noise, tables, strict=True)
        ]

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        level = -1 if level == len(self._levels) - 1 else level
        if (key := (x.tobytes(), level)) not in self._latest:
            self._latest.clear()
            self._latest[key] = np.array(self._group.moments(x, level))
        mean, deviation = self._latest[key][:, :, self._column].copy()
        return mean, deviation

    def mean(self, x: Array) -> Array:
        return self._group.plain(self._group.means(x))[:, self._column]

    def covariance(self, x: Array) -> Array:
        covariance = self._group.doubts(x, np.array([self._column]))[0, -1]
        scales = self.predict(x)[1] / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        return covariance * np.outer(scales, scales)

    def variance_removed(self, x: Array) -> Array:
        removed = self._group.doubts(x, np.array([self._column]))[0, [*self._levels[:-1], -1]]
        removed = np.einsum("lnn->nl", removed).clip(0.0)
        return removed / (removed[:, -1:] + 1e-300) * self.predict(x)[1][:, None] ** 2
