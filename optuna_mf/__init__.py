"""Multi-fidelity optimisation under uncertainty for Optuna."""

from typing import TYPE_CHECKING

from mfopt._engine import on_first_use
from mfopt._report import REPORTS
from optuna_mf._conventions.pruner import MFPruner
from optuna_mf._conventions.sampler import BudgetSpent, MFSampler
from optuna_mf._functions.answers import assess, recommend, recommend_front, sensitivity, spending
from optuna_mf._functions.importing import add_evaluations
from optuna_mf._functions.report import top_level_study
from optuna_mf._functions.rounds import ask_table, tell_table
from optuna_mf._functions.trial import previous_trial, report, suggest_fidelity
from optuna_mf._functions.verifying import verify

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
    from optuna_mf._functions.risk import risk_objective
else:
    __getattr__, __dir__ = on_first_use(__name__, REPORTS | {"risk_objective": "optuna_mf._functions.risk"})

__all__ = [
    "BudgetSpent",
    "MFPruner",
    "MFSampler",
    "ProgressBar",
    "add_evaluations",
    "ask_table",
    "assess",
    "history",
    "plot_front",
    "plot_levels",
    "plot_outcomes",
    "plot_progress",
    "plot_slices",
    "previous_trial",
    "recommend",
    "recommend_front",
    "report",
    "risk_objective",
    "sensitivity",
    "spending",
    "suggest_fidelity",
    "summary",
    "surrogate",
    "tell_table",
    "top_level_study",
    "verify",
]
