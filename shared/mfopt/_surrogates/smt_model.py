"""A user's own SMT model (MFK, MFKPLS, MFKPLSK, MFCK) as a surrogate."""

from __future__ import annotations

import contextlib
import copy
import io
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData
from mfopt._util.types import Array

_LOCK = threading.RLock()  # SMT's prediction writes to the model, and redirected output is global.


def set_levels(model: Any, levels: Sequence[LevelData]) -> None:
    """SMT numbers the lower levels from 0, and leaves the top one unnamed."""
    model.training_points.clear()
    for name, level in zip([*range(len(levels) - 1), None], levels, strict=True):
        model.set_training_values(level.x, level.y, name=name)


class SMTSurrogate(Surrogate):
    """Trains a copy of `model` each time, so the user's object is never changed."""

    _fewest_points = 4

    def __init__(self, model: Any) -> None:
        self.model = model

    def _learn(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        model = copy.deepcopy(self.model)
        model.options["print_global"] = False
        set_levels(model, levels)
        with _LOCK, contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SMT repeats its advice on every restart of every fit.
            model.train()
        return _SMTFit(model, levels)


class _SMTFit(Fit):
    def __init__(self, model: Any, levels: Sequence[LevelData]) -> None:
        self._model = model
        self.noise = np.zeros(len(levels))
        if model.options["eval_noise"]:
            for index, level in enumerate(levels):
                self.noise[index] = np.std(level.y - self.predict(level.x, index)[0])

    def predict(self, x: Array, level: int = -1) -> tuple[Array, Array]:
        level %= len(self.noise)
        with _LOCK:
            if hasattr(self._model, "predict_all_levels"):
                mean = self._model.predict_all_levels(x)[0][level]
            else:
                mean = self._model._predict_intermediate_values(x, level + 1)
        return np.ravel(mean), np.sqrt(self._variances(x)[0][:, level])

    def variance_removed(self, x: Array) -> Array:
        variances, rho_squared = self._variances(x)
        for level, factor in enumerate(rho_squared):
            variances[:, : level + 1] *= np.reshape(factor, (-1, 1))
        return np.minimum(variances, variances[:, -1:])

    def _variances(self, x: Array) -> tuple[Array, list[Array]]:
        """Each level's variance, and the squared rho of each step if the model gives it (MFCK does not)."""
        with _LOCK:
            found = self._model.predict_variances_all_levels(x)
        variances, rho_squared = found if isinstance(found, tuple) else (found, [])
        return np.maximum(variances, 0.0), rho_squared
