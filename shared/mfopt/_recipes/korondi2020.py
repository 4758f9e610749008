"""Korondi, Marchi, Parussini and Poloni (2020): co-kriging, with the level by variance removed per cost."""

from mfopt._engine.situation import Situation
from mfopt._parts.improvement import ExpectedImprovement, LowerBoundImprovement
from mfopt._parts.level_rules import VariancePerCost
from mfopt._parts.starts import LatinHypercubeStart
from mfopt._parts.strategy import Score, Strategy
from mfopt._surrogates.mfk import MFKriging


def recipe() -> Strategy:
    return Strategy(
        surrogate=MFKriging(),
        acquisition=_improvement,
        level_rule=VariancePerCost(),
        start=LatinHypercubeStart(),
    )


def _improvement(situation: Situation) -> Score:
    """Algorithm 2 for one objective, and Algorithm 3 for several."""
    several = situation.outlook.n_objectives > 1
    return (LowerBoundImprovement(kappa=2.0) if several else ExpectedImprovement())(situation)
