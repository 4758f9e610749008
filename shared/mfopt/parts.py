"""The parts from which a `Strategy` is composed."""

from mfopt._engine.situation import Situation
from mfopt._parts.face_centred import FaceCentredStart
from mfopt._parts.improvement import ExpectedImprovement, LowerBoundImprovement
from mfopt._parts.influence import Influenced
from mfopt._parts.level_improvement import ImprovementPerCost
from mfopt._parts.level_rules import ValuePerCost, VariancePerCost
from mfopt._parts.lower_bound import NestedUncertaintyPerCost, PenalisedLowerBound
from mfopt._parts.screening import ScreeningStart
from mfopt._parts.search import GradientSearch
from mfopt._parts.stages import StepOrStop, TopLevel
from mfopt._parts.starts import LatinHypercubeStart, LeanStart
from mfopt._parts.subset import SubsetSimulation
from mfopt._parts.uncertainty import LargestUncertainty, NoiseFreeVariancePerCost

__all__ = [
    "ExpectedImprovement",
    "FaceCentredStart",
    "GradientSearch",
    "ImprovementPerCost",
    "Influenced",
    "LargestUncertainty",
    "LatinHypercubeStart",
    "LeanStart",
    "LowerBoundImprovement",
    "NestedUncertaintyPerCost",
    "NoiseFreeVariancePerCost",
    "PenalisedLowerBound",
    "ScreeningStart",
    "Situation",
    "StepOrStop",
    "SubsetSimulation",
    "TopLevel",
    "ValuePerCost",
    "VariancePerCost",
]
