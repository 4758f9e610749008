"""Wackers et al. (2025): the lower confidence bound of stochastic radial basis functions."""

from mfopt._parts.face_centred import FaceCentredStart
from mfopt._parts.lower_bound import NestedUncertaintyPerCost, PenalisedLowerBound
from mfopt._parts.strategy import Strategy
from mfopt._surrogates.rbf import StochasticRBF


def recipe() -> Strategy:
    return Strategy(
        surrogate=StochasticRBF(),
        acquisition=PenalisedLowerBound(),
        level_rule=NestedUncertaintyPerCost(),
        start=FaceCentredStart(reduced=True),
        nested=True,
    )
