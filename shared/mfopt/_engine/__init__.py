"""The engine, and the one door through which the hosts reach it. The reports have a door of their own.

A host decides nothing that `Session` can. The other names are what it translates into, and its tools for
pickles and lazy exports.
"""

from typing import TYPE_CHECKING

from mfopt._engine.options import Options
from mfopt._engine.session import Session
from mfopt._history import reported
from mfopt._history.curve import Curve
from mfopt._history.evaluation import Evaluation
from mfopt._history.levels import Fidelities, Label, Levels
from mfopt._history.settings import Settings
from mfopt._history.tables.layout import Schema
from mfopt._space.space import Params, Space
from mfopt._space.variables import Choice, Number, Variable
from mfopt._util.checks import brief
from mfopt._util.diagnostics import Warner
from mfopt._util.lazy import on_first_use
from mfopt._util.limits import check_size
from mfopt._util.pickles import check_format, public

if TYPE_CHECKING:
    from mfopt._risk.sampled.analysis import RiskAnalysis
else:  # It is slow to import.
    __getattr__, __dir__ = on_first_use(__name__, {"RiskAnalysis": "mfopt._risk.sampled.analysis"})

__all__ = [
    "Choice",
    "Curve",
    "Evaluation",
    "Fidelities",
    "Label",
    "Levels",
    "Number",
    "Options",
    "Params",
    "RiskAnalysis",
    "Schema",
    "Session",
    "Settings",
    "Space",
    "Variable",
    "Warner",
    "brief",
    "check_format",
    "check_size",
    "on_first_use",
    "public",
    "reported",
]
