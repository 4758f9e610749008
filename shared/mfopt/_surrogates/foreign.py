"""Any object with `fit(xs, ys)` and `predict(x)` as a surrogate."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData, checked_levels
from mfopt._util.checks import brief
from mfopt._util.types import Array


def as_surrogate(model: Any) -> Surrogate:
    """A built-in surrogate as it is, and a wrapper around an SMT model or a user's own."""
    if isinstance(model, Surrogate):
        return model
    if not isinstance(model, type) and hasattr(model, "predict_variances_all_levels"):
        from mfopt._surrogates.smt_models.surrogate import SMTSurrogate

        is_dense = getattr(model, "name", "") in ("MFK", "MFKPLS", "MFKPLSK", "MFCK")
        return SMTSurrogate(model) if is_dense else _Foreign(_OtherSMTModel(model))
    if not isinstance(model, type) and hasattr(model, "fit") and hasattr(model, "predict"):
        return _Foreign(model)
    raise TypeError(
        "surrogate must be an instance such as MFKriging(), an SMT multi-fidelity model such as MFK(), "
        f"or an object with fit(xs, ys) and predict(x); got {brief(model)}."
    )


class _OtherSMTModel:
    """Such as SMT's sparse models, which are trained afresh at every step."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def fit(self, xs: list[Array], ys: list[Array]) -> None:
        from mfopt._surrogates.smt_models.training import set_levels

        self._model.options["print_global"] = False
        set_levels(self._model, checked_levels(xs, ys, None))
        self._model.train()

    def predict(self, x: Array) -> tuple[Array, Array]:
        return self._model.predict_values(x), np.sqrt(np.maximum(self._model.predict_variances(x), 0.0))


class _Foreign(Surrogate):
    _fewest_points = 3

    def __init__(self, model: Any) -> None:
        self.model = model

    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        return _ForeignFit(self.model, levels)


class _ForeignFit(Fit):
    """Such a model predicts its top level only, so all else is found by fitting copies of it."""

    def __init__(self, prototype: Any, levels: Sequence[LevelData]) -> None:
        self._prototype, self._levels = prototype, levels
        self._model = copy.deepcopy(prototype)
        self._model.fit([level.x for level in levels], [level.y for level in levels])
        self._lower: dict[int, Fit] = {}
        self.noise = np.zeros(len(levels))

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        level %= len(self._levels)
        if level < len(self._levels) - 1:
            if level not in self._lower:
                self._lower[level] = _ForeignFit(self._prototype, self._levels[: level + 1])
            return self._lower[level].predict(x)
        mean, deviation = self._model.predict(x)
        return np.ravel(mean), np.ravel(deviation)

    def variance_removed(self, x: Array) -> Array:
        before = self.predict(x)[1] ** 2
        removed = np.tile(before[:, None], len(self._levels))
        for row, level in np.ndindex(len(x), len(self._levels) - 1):
            point, levels = x[[row]], list(self._levels)
            levels[level] = levels[level].appended(point, self.predict(point, level)[0])
            removed[row, level] -= _ForeignFit(self._prototype, levels).predict(point)[1][0] ** 2
        return np.maximum(removed, 0.0)
