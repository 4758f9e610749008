"""A surrogate as the optimiser uses it, whoever wrote it."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from mfopt._surrogates.base import Fit, Surrogate
from mfopt._surrogates.data import LevelData
from mfopt._surrogates.foreign import as_surrogate


class Learner:
    """Fits `model`, or the default surrogate if that is None, without ever changing it.

    Attributes:
        identity: Learners with the same identity can read each other's warm starts.
        is_default: Whether it is `MFKriging()`, whose outputs can share a fit.
        fewest_points: What each level needs.
        has_stand_in: Whether it can be fitted with fewer all the same.
        gives_evidence: Whether its fits have `log_evidence`, by which a warp can be chosen.
        unheeded: Given a study's variables, says what the user has asked of the model in vain, if anything.
    """

    def __init__(self, model: Any = None) -> None:
        self._surrogate = surrogate = _default() if model is None else as_surrogate(model)
        self.identity = surrogate._identity()
        self.is_default = model is None or surrogate._is_default()
        self.fewest_points = surrogate._fewest_points
        self.has_stand_in = surrogate._has_stand_in
        self.gives_evidence = surrogate._gives_evidence
        self.unheeded = surrogate._unheeded

    @classmethod
    def for_range(cls) -> Learner:
        """The learner of a `FidelityRange`."""
        from mfopt._surrogates.convergence.model import ConvergenceKriging

        return cls(ConvergenceKriging())

    def __call__(self, levels: Sequence[LevelData], warm_start: Any = None, *, frozen: bool = False) -> Fit:
        """Train on the unit box. With `frozen`, the hyperparameters stay those of `warm_start`."""
        return self._surrogate._learn(levels, warm_start, frozen=frozen)

    def check_options(self) -> None:
        """Raise if the model has an option that would have no effect."""
        self._surrogate._check_options()

    def check_levels(self, count: int) -> None:
        """Raise if the model's options do not suit `count` levels."""
        self._surrogate._check_levels(count)


@functools.cache
def _default() -> Surrogate:
    from mfopt._surrogates.kriging.mfk import MFKriging

    return MFKriging()
