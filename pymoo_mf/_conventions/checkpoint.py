"""The pickled form of an `MFAlgorithm`.

Format 1 is the algorithm's attributes, with the options as the user gave them and each evaluation as a dict.
What follows from these is left out and derived again, so that the engine's classes are free to change.
Format 2 names no private class: the evaluator and the default termination are dicts of their attributes, and
the default output and the wrappers of tolerances are left out. Format 3 adds each evaluation's role,
gradients and residuals, and more options.
"""

import copy
import operator
import pickle
from typing import Any

from mfopt._engine import Evaluation, Warner, check_format
from pymoo_mf._conventions.evaluator import FidelityEvaluator
from pymoo_mf._conventions.output import BudgetOutput
from pymoo_mf._conventions.termination import BudgetTermination, unadapted
from pymoo_mf._records.logbook import Logbook
from pymoo_mf._records.notes import unread

FORMAT = 3
_DERIVED = ("_settings", "_checked", "_records", "_idle", "_is_reporting")
_AS_DICTS = {"evaluator": FidelityEvaluator, "termination": BudgetTermination}
_NEW_IN_FORMAT_2: dict[str, Any] = dict.fromkeys(
    ("allowed", "sampling", "x0", "_guesses", "_given_termination")
)


def dump(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {name: value for name, value in attributes.items() if name not in _DERIVED}
    state |= {"termination": unadapted(state["termination"]), "_given_termination": None}
    for name, kind in _AS_DICTS.items():
        if type(state[name]) is kind:
            state[name] = vars(state[name])
    if isinstance(state["output"], BudgetOutput):
        state["output"] = None
    if isinstance(getattr(state["display"], "output", None), BudgetOutput):
        state["display"] = copy.copy(state["display"])
        state["display"].output = None
    if "<locals>" in type(state["problem"]).__qualname__:
        state["problem"] = _ByValue(state["problem"])
    return state | {"format": FORMAT, "_logbook": _dumped(state["_logbook"]), "_warn": state["_warn"].given}


def load(state: dict[str, Any]) -> dict[str, Any]:
    check_format("checkpoint", state["format"], FORMAT)
    attributes = _NEW_IN_FORMAT_2 | {name: value for name, value in state.items() if name != "format"}
    for name, kind in _AS_DICTS.items():
        if isinstance(state[name], dict):
            attributes[name] = kind()
            vars(attributes[name]).update(state[name])
    if isinstance(state["output"], BudgetOutput):  # Format 1 stored it, with other attributes.
        attributes["output"] = None
    if isinstance(getattr(state["display"], "output", None), BudgetOutput):
        state["display"].output = None
    if isinstance(state["problem"], _ByValue):  # A shallow copy passes the state on as it is.
        attributes["problem"] = state["problem"].problem
    stored = state["_logbook"]
    runs = [Evaluation(**run) for run in stored["runs"]]
    logbook = Logbook(**stored | {"runs": runs, "inherited": set(stored["asked"])})
    return attributes | {"_logbook": logbook, "_warn": Warner(state["_warn"])}


class _ByValue:
    """A problem whose class is defined in a function, which `pickle` could not find by its name."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.problem, memo)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        try:
            return pickle.loads, (cloudpickle.dumps(self.problem),)
        except Exception:  # The user's own pickler may do better, or else gives the error.
            return operator.getitem, ([self.problem], 0)


def _dumped(logbook: Logbook) -> dict[str, Any]:
    """Pickling an individual ends the watch on it, so those that are watched are stored as copies."""
    individuals = list(logbook.individuals)
    unseen = {key: needs for key in logbook.asked if (needs := unread(individuals[key]))}
    for key in unseen:
        individuals[key] = copy.copy(individuals[key])
        individuals[key].data = dict.copy(individuals[key].data)
    runs = [vars(run) for run in logbook.runs]
    return vars(logbook) | {"runs": runs, "individuals": individuals, "unseen": unseen}
