"""The engine, and the one door through which the hosts reach it. The reports have a door of their own."""

from typing import TYPE_CHECKING

from mfopt._engine.options import Optimisation, Options
from mfopt._engine.recommending import assess, recommend, recommend_front, sensitivity
from mfopt._engine.verifying import verify
from mfopt._history.curve import Curve
from mfopt._history.evaluation import (
    Evaluation,
    checked_cost,
    checked_variances,
    constraint_key,
    final_state,
    previous_stage,
    without_lost,
)
from mfopt._history.levels import Fidelities, Label, Levels
from mfopt._history.settings import Settings
from mfopt._history.table import column_names, free_name, plain_name, read_table, sole_fidelity
from mfopt._risk.measures import RiskLimit
from mfopt._space.space import Params, Space, check_guess
from mfopt._space.variables import Choice, Number, Variable
from mfopt._util.checks import is_positive
from mfopt._util.diagnostics import Warner
from mfopt._util.lazy import on_first_use
from mfopt._util.limits import check_size
from mfopt._util.pickles import check_format, public

if TYPE_CHECKING:
    from mfopt._engine.opening import opening_run
    from mfopt._engine.proposing import is_over, propose, propose_at
    from mfopt._engine.stopping import StoppingRule
    from mfopt._risk.sampled.analysis import RiskAnalysis, SampleCounts, checked_executor
    from mfopt._risk.sampled.batch import Batch
    from mfopt._risk.sampled.outputs import Risk
else:  # These are slow to import.
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "Batch": "mfopt._risk.sampled.batch",
            "Risk": "mfopt._risk.sampled.outputs",
            "RiskAnalysis": "mfopt._risk.sampled.analysis",
            "SampleCounts": "mfopt._risk.sampled.analysis",
            "StoppingRule": "mfopt._engine.stopping",
            "checked_executor": "mfopt._risk.sampled.analysis",
            "is_over": "mfopt._engine.proposing",
            "opening_run": "mfopt._engine.opening",
            "propose": "mfopt._engine.proposing",
            "propose_at": "mfopt._engine.proposing",
        },
    )

__all__ = [
    "Batch",
    "Choice",
    "Curve",
    "Evaluation",
    "Fidelities",
    "Label",
    "Levels",
    "Number",
    "Optimisation",
    "Options",
    "Params",
    "Risk",
    "RiskAnalysis",
    "RiskLimit",
    "SampleCounts",
    "Settings",
    "Space",
    "StoppingRule",
    "Variable",
    "Warner",
    "assess",
    "check_format",
    "check_guess",
    "check_size",
    "checked_cost",
    "checked_executor",
    "checked_variances",
    "column_names",
    "constraint_key",
    "final_state",
    "free_name",
    "is_over",
    "is_positive",
    "on_first_use",
    "opening_run",
    "plain_name",
    "previous_stage",
    "propose",
    "propose_at",
    "public",
    "read_table",
    "recommend",
    "recommend_front",
    "sensitivity",
    "sole_fidelity",
    "verify",
    "without_lost",
]
