"""The pickled form of an `MFAlgorithm`.

Format 1 is the algorithm's attributes, with the options as the user gave them and each run as a dict. What
follows from these is left out and derived again, so that the engine's classes are free to change.
"""

from typing import Any

from mfopt._engine.campaign import Warner
from mfopt._engine.history import Evaluation

FORMAT = 1
_DERIVED = ("_settings", "_space", "_records")


def dump(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {name: value for name, value in attributes.items() if name not in _DERIVED}
    return state | {
        "format": FORMAT,
        "_runs": [vars(run) for run in state["_runs"]],
        "_warn": state["_warn"].given,
    }


def load(state: dict[str, Any]) -> dict[str, Any]:
    if state["format"] > FORMAT:
        raise ValueError(
            f"This checkpoint was stored in format {state['format']} by a later mfopt; this one reads up to "
            f"format {FORMAT}. Upgrade mfopt."
        )
    attributes = {name: value for name, value in state.items() if name != "format"}
    return attributes | {
        "_runs": [Evaluation(**run) for run in state["_runs"]],
        "_warn": Warner(state["_warn"]),
    }
