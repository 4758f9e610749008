"""Multi-fidelity optimisation under uncertainty for Optuna."""

from optuna_mf._risk import risk_objective
from optuna_mf._sampler import BudgetSpent, MFSampler
from optuna_mf._study import add_evaluations, recommend, recommend_front, spending, verify
from optuna_mf._trial import previous_trial, report, suggest_fidelity

__all__ = [
    "BudgetSpent",
    "MFSampler",
    "add_evaluations",
    "previous_trial",
    "recommend",
    "recommend_front",
    "report",
    "risk_objective",
    "spending",
    "suggest_fidelity",
    "verify",
]
