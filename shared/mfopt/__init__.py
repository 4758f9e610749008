"""Multi-fidelity optimisation under uncertainty: all that `optuna_mf` and `pymoo_mf` share."""

from typing import TYPE_CHECKING

from mfopt._engine.records import Recommendation, Sensitivity, Verification
from mfopt._history.budget import Spending
from mfopt._history.fidelity_range import FidelityRange
from mfopt._risk.cases import Cases
from mfopt._risk.measures import (
    FailureProbability,
    Mean,
    MeanStd,
    Quantile,
    RiskLimit,
    RiskMeasure,
    Std,
    Superquantile,
    WorstCase,
)
from mfopt._risk.specifications import Correlated, Relative
from mfopt._strategy import Strategy
from mfopt._util import old_paths
from mfopt._util.diagnostics import MFWarning
from mfopt._util.lazy import on_first_use

if TYPE_CHECKING:
    from mfopt._surrogates.coregional.cokriging import CoKriging
    from mfopt._surrogates.kriging.additive import AdditiveGP
    from mfopt._surrogates.kriging.mfk import MFKriging
    from mfopt._surrogates.radial.model import StochasticRBF
else:  # The surrogates need SciPy and SMT, which take seconds to import.
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "AdditiveGP": "mfopt._surrogates.kriging.additive",
            "CoKriging": "mfopt._surrogates.coregional.cokriging",
            "FittedSurrogate": "mfopt._report.model",  # Pickles name it.
            "MFKriging": "mfopt._surrogates.kriging.mfk",
            "StochasticRBF": "mfopt._surrogates.radial.model",
        },
    )

old_paths.install()

__all__ = [
    "AdditiveGP",
    "Cases",
    "CoKriging",
    "Correlated",
    "FailureProbability",
    "FidelityRange",
    "MFKriging",
    "MFWarning",
    "Mean",
    "MeanStd",
    "Quantile",
    "Recommendation",
    "Relative",
    "RiskLimit",
    "RiskMeasure",
    "Sensitivity",
    "Spending",
    "Std",
    "StochasticRBF",
    "Strategy",
    "Superquantile",
    "Verification",
    "WorstCase",
]
