"""Multi-fidelity optimisation under uncertainty: all that `optuna_mf` and `pymoo_mf` share."""

from typing import TYPE_CHECKING

from mfopt._engine.budget import Spending
from mfopt._engine.recommendation import Recommendation
from mfopt._engine.verification import Verification
from mfopt._lazy import on_first_use
from mfopt._parts.strategy import Strategy
from mfopt._risk.measures import Mean, MeanStd, Quantile, RiskLimit, Std, Superquantile, WorstCase

if TYPE_CHECKING:
    from mfopt._surrogates.additive import AdditiveGP
    from mfopt._surrogates.cokriging import CoKriging
    from mfopt._surrogates.mfk import MFKriging
    from mfopt._surrogates.rbf import StochasticRBF
else:  # The surrogates need SciPy and SMT, which take seconds to import.
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "AdditiveGP": "mfopt._surrogates.additive",
            "CoKriging": "mfopt._surrogates.cokriging",
            "MFKriging": "mfopt._surrogates.mfk",
            "StochasticRBF": "mfopt._surrogates.rbf",
        },
    )

__all__ = [
    "AdditiveGP",
    "CoKriging",
    "MFKriging",
    "Mean",
    "MeanStd",
    "Quantile",
    "Recommendation",
    "RiskLimit",
    "Spending",
    "Std",
    "StochasticRBF",
    "Strategy",
    "Superquantile",
    "Verification",
    "WorstCase",
]
