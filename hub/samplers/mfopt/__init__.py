"""mfopt's sampler as an OptunaHub package. The code is in the installed `optuna_mf`."""

from mfopt import FidelityRange
from optuna_mf import BudgetSpent, MFPruner, MFSampler, recommend, report, spending, suggest_fidelity

__all__ = [
    "BudgetSpent",
    "FidelityRange",
    "MFPruner",
    "MFSampler",
    "recommend",
    "report",
    "spending",
    "suggest_fidelity",
]
