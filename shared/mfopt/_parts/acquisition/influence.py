"""Batches by an influence function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfopt._parts.protocols import Acquisition, Score, SupportsTopLevelScore, refines
from mfopt._parts.situation import Situation
from mfopt._surrogates.protocols import SupportsPriorCorrelation
from mfopt._util.pickles import public
from mfopt._util.types import Array


@public("mfopt.parts")
@dataclass(frozen=True)
class Influenced:
    """An acquisition times `1 - correlation` with each evaluation under way (Ellison et al. 2021, Eq. 16).

    It takes the place of the engine's way, which believes those evaluations to have given their predicted
    values. That way remains for a surrogate without a kernel.
    """

    acquisition: Acquisition

    @property
    def accepts_warp(self) -> bool:
        return bool(getattr(self.acquisition, "accepts_warp", False))

    @property
    def refine(self) -> bool:
        return refines(self.acquisition)

    def __call__(self, situation: Situation) -> Score:
        score = self._influenced(situation, self.acquisition)
        assert score is not None
        return score

    def at_top(self, situation: Situation) -> Score | None:
        """That of the wrapped acquisition, if it has one."""
        own = self.acquisition
        return self._influenced(situation, own.at_top) if isinstance(own, SupportsTopLevelScore) else None

    def _influenced(self, situation: Situation, scoring: Callable[[Situation], Score | None]) -> Score | None:
        pending = situation.data.points[situation.data.pending]
        if not len(pending):
            return scoring(situation)
        finished_only = situation.without_beliefs()
        models = finished_only.models[: situation.data.n_values]
        fits = [model.fit for model in models if isinstance(model.fit, SupportsPriorCorrelation)]
        if not fits:
            return scoring(situation)
        if (score := scoring(finished_only)) is None:
            return None
        # Any uncertain inputs are chosen after the design, so they are set equal here.
        pending[:, situation.space.dim :] = 0.0

        def influenced(designs: Array) -> Array:
            points = np.pad(designs, ((0, 0), (0, situation.dim - situation.space.dim)))
            correlation = np.mean([fit.prior_correlation(points, pending) for fit in fits], axis=0)
            return score(designs) + np.log(np.maximum(1 - correlation, 1e-300)).sum(axis=1)

        return influenced
