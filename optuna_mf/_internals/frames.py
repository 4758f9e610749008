"""What `optimize` knows, and tells no hook: why a trial failed, and when the loop is to end."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Iterator
from typing import Any, NamedTuple


class Loop(NamedTuple):
    """A call of `optimize`.

    Attributes:
        trials_left: How many of its `n_trials` are still to begin; None without that argument.
    """

    n_trials: int | None
    trials_left: int | None
    timeout: float | None
    callbacks: list[Any]


def error_being_told() -> BaseException | None:
    """The exception that ended the trial which is being told. `after_trial` learns only that it failed.

    `optimize` holds it, under whatever name, to raise it again. A user's own loop is still handling it.
    """
    errors = (value for scope in _scopes() for value in scope.values() if isinstance(value, BaseException))
    return next(errors, sys.exc_info()[1])


def is_from_a_distribution(error: BaseException) -> bool:
    """Whether one of Optuna's distributions raised it, as it does for a value that it cannot take."""
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return modules[-1:] == ["optuna.distributions"]


def running_loop() -> Loop | None:
    """This thread's; None outside `optimize`. With `n_jobs`, each trial is a loop of one."""
    for scope in _scopes():
        if scope.keys() >= {"n_trials", "i_trial", "timeout", "callbacks"}:
            count, callbacks = scope["n_trials"], scope["callbacks"]
            left = None if count is None else count - scope["i_trial"]
            listed = callbacks if isinstance(callbacks, list | tuple) else [callbacks]
            return Loop(count, left, scope["timeout"], [] if callbacks is None else list(listed))
    return None


def _scopes() -> Iterator[dict[str, Any]]:
    """The local variables of Optuna's functions that have called this one, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("optuna."):
            yield frame.f_locals
        frame = frame.f_back
