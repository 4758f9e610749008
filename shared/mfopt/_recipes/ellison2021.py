"""Ellison, DiazDelaO, Ince and Willetts 2021: designs that tolerate noisy inputs."""

from mfopt._parts.improvement import ExpectedImprovement
from mfopt._parts.influence import Influenced
from mfopt._parts.screening import ScreeningStart
from mfopt._parts.stages import TopLevel
from mfopt._parts.strategy import Strategy
from mfopt._parts.subset import SubsetSimulation
from mfopt._surrogates.moments import UnitRhoKriging


def recipe() -> Strategy:
    return Strategy(
        surrogate=UnitRhoKriging(),
        acquisition=Influenced(ExpectedImprovement()),
        level_rule=TopLevel(),
        start=ScreeningStart(),
        search=SubsetSimulation(),
        closed_form=True,
    )
