"""Ficini et al. (2021): an accurate model of noisy levels, by sampling where it is least certain."""

from mfopt._parts.face_centred import FaceCentredStart
from mfopt._parts.strategy import Strategy
from mfopt._parts.uncertainty import LargestUncertainty, NoiseFreeVariancePerCost
from mfopt._surrogates.additive import AdditiveGP


def recipe() -> Strategy:
    return Strategy(
        surrogate=AdditiveGP(),
        acquisition=LargestUncertainty(),
        level_rule=NoiseFreeVariancePerCost(),
        start=FaceCentredStart(),
        nested=True,
    )
