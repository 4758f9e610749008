"""Multi-fidelity optimisation under uncertainty for pymoo."""

from pymoo_mf._algorithm import MFAlgorithm
from pymoo_mf._problem import MultiFidelityProblem
from pymoo_mf._result import add_evaluations, recommend, recommend_front, spending, verify
from pymoo_mf._risk import RiskProblem

__all__ = [
    "MFAlgorithm",
    "MultiFidelityProblem",
    "RiskProblem",
    "add_evaluations",
    "recommend",
    "recommend_front",
    "spending",
    "verify",
]
