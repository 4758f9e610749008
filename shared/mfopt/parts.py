"""The parts from which a `Strategy` is composed."""

from mfopt._engine.situation import Situation
from mfopt._parts.improvement import ExpectedImprovement, LowerBoundImprovement
from mfopt._parts.level_rules import ValuePerCost, VariancePerCost
from mfopt._parts.search import GradientSearch
from mfopt._parts.starts import LatinHypercubeStart, LeanStart

__all__ = [
    "ExpectedImprovement",
    "GradientSearch",
    "LatinHypercubeStart",
    "LeanStart",
    "LowerBoundImprovement",
    "Situation",
    "ValuePerCost",
    "VariancePerCost",
]
