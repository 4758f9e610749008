"""The pickled form of an `MFAlgorithm`.

Format 1 is the algorithm's attributes, with the options as the user gave them and each run as a dict. What
follows from these is left out and derived again, so that the engine's classes are free to change.
"""

from typing import Any

from mfopt._engine import Evaluation, Warner, check_format
from pymoo_mf._logbook import Logbook

FORMAT = 1
_DERIVED = ("_settings", "_strategy", "_records")


def dump(attributes: dict[str, Any]) -> dict[str, Any]:
    logbook = attributes["_logbook"]
    return {name: value for name, value in attributes.items() if name not in _DERIVED} | {
        "format": FORMAT,
        "_logbook": vars(logbook) | {"runs": [vars(run) for run in logbook.runs]},
        "_warn": attributes["_warn"].given,
    }


def load(state: dict[str, Any]) -> dict[str, Any]:
    check_format("checkpoint", state["format"], FORMAT)
    logbook = state["_logbook"]
    return {name: value for name, value in state.items() if name != "format"} | {
        "_logbook": Logbook(**logbook | {"runs": [Evaluation(**run) for run in logbook["runs"]]}),
        "_warn": Warner(state["_warn"]),
    }
