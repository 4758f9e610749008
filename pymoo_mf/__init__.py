"""Multi-fidelity optimisation under uncertainty for pymoo."""

from typing import TYPE_CHECKING

from mfopt._engine import on_first_use
from mfopt._report import REPORTS
from pymoo_mf._conventions.algorithm import MFAlgorithm
from pymoo_mf._functions import report as _report  # noqa: F401  (It registers results with the reports.)
from pymoo_mf._functions.answers import assess, recommend, recommend_front, sensitivity, spending
from pymoo_mf._functions.importing import add_evaluations
from pymoo_mf._functions.rounds import ask_table, tell_table
from pymoo_mf._functions.verifying import verify
from pymoo_mf._space.problem import MultiFidelityProblem

if TYPE_CHECKING:
    from mfopt._report import (
        ProgressBar,
        history,
        plot_front,
        plot_levels,
        plot_outcomes,
        plot_progress,
        plot_slices,
        summary,
        surrogate,
    )
    from pymoo_mf._functions.risk import RiskProblem
else:
    __getattr__, __dir__ = on_first_use(__name__, REPORTS | {"RiskProblem": "pymoo_mf._functions.risk"})

__all__ = [
    "MFAlgorithm",
    "MultiFidelityProblem",
    "ProgressBar",
    "RiskProblem",
    "add_evaluations",
    "ask_table",
    "assess",
    "history",
    "plot_front",
    "plot_levels",
    "plot_outcomes",
    "plot_progress",
    "plot_slices",
    "recommend",
    "recommend_front",
    "sensitivity",
    "spending",
    "summary",
    "surrogate",
    "tell_table",
    "verify",
]
