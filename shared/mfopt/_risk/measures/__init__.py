"""Risk measures, and limits on them. Released pickles name these classes by this path."""

from mfopt._risk.measures.base import RiskMeasure
from mfopt._risk.measures.built_in import (
    FailureProbability,
    Mean,
    MeanStd,
    Quantile,
    Std,
    Superquantile,
    WorstCase,
    smoothed,
)
from mfopt._risk.measures.limit import THINNEST, RiskLimit, checked_output, warn_of_thin_tails

__all__ = [
    "THINNEST",
    "FailureProbability",
    "Mean",
    "MeanStd",
    "Quantile",
    "RiskLimit",
    "RiskMeasure",
    "Std",
    "Superquantile",
    "WorstCase",
    "checked_output",
    "smoothed",
    "warn_of_thin_tails",
]
