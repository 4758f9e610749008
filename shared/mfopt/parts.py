"""The parts from which a `Strategy` is composed."""

from mfopt._parts.acquisition.improvement import ExpectedImprovement, LowerBoundImprovement
from mfopt._parts.acquisition.influence import Influenced
from mfopt._parts.acquisition.lower_bound import PenalisedLowerBound
from mfopt._parts.acquisition.uncertainty import LargestUncertainty
from mfopt._parts.fidelity.level_improvement import ImprovementPerCost
from mfopt._parts.fidelity.stages import StepOrStop, TopLevel
from mfopt._parts.fidelity.uncertainty import NestedUncertaintyPerCost, NoiseFreeVariancePerCost
from mfopt._parts.fidelity.variance import ValuePerCost, VariancePerCost
from mfopt._parts.searches.gradient import GradientSearch
from mfopt._parts.searches.subset import SubsetSimulation
from mfopt._parts.situation import Situation
from mfopt._parts.start.face_centred import FaceCentredStart
from mfopt._parts.start.hypercube import LatinHypercubeStart
from mfopt._parts.start.lean import LeanStart
from mfopt._parts.start.screening import ScreeningStart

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
