"""Multi-fidelity optimisation under uncertainty: all that `optuna_mf` and `pymoo_mf` share."""

import importlib
from typing import TYPE_CHECKING, Any

from mfopt._engine.budget import Spending
from mfopt._engine.recommendation import Recommendation
from mfopt._engine.verification import Verification
from mfopt._parts.strategy import Strategy
from mfopt._risk.measures import Mean, MeanStd, Quantile, RiskLimit, Std, Superquantile, WorstCase

if TYPE_CHECKING:
    from mfopt._surrogates.additive import AdditiveGP
    from mfopt._surrogates.cokriging import CoKriging
    from mfopt._surrogates.mfk import MFKriging
    from mfopt._surrogates.rbf import StochasticRBF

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

# The surrogates need SciPy and SMT, which take seconds to import.
_SURROGATE_MODULES = {
    "AdditiveGP": "additive",
    "CoKriging": "cokriging",
    "MFKriging": "mfk",
    "StochasticRBF": "rbf",
}


def __getattr__(name: str) -> Any:
    if name not in _SURROGATE_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"mfopt._surrogates.{_SURROGATE_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
