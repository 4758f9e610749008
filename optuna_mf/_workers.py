"""Workers that share a study: taking turns to propose, and noticing that one has died."""

from __future__ import annotations

import functools
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mf import _storage

_UNSIGNED_SECONDS = 10.0  # between a trial's creation and its worker's signature
_THINKING_SECONDS = 600.0  # between the signature and the proposal


def signature(study: Study) -> dict[str, Any]:
    """This worker. Only inside `optimize` does a trial die with its process: `ask` may be told by another."""
    return {
        "host": _host(),
        "pid": os.getpid(),
        "thread": threading.get_ident(),
        "optimizing": _storage.in_optimize(study),
        "time": time.time(),
    }


def wait_for_turn(study: Study, trial: FrozenTrial, abandoned: set[int]) -> list[FrozenTrial]:
    """All trials, once every earlier one has published its proposal.

    Each proposal then knows of all before it, so no design is duplicated and no budget is spent twice,
    on any storage and without a lock. `abandoned` collects the trials that are no longer waited for.
    """
    since, pause = time.monotonic(), 0.002
    while True:
        trials = _storage.all_trials(study)
        undecided = [
            other
            for other in trials
            if other.state == TrialState.RUNNING
            and other.number < trial.number
            and other.number not in abandoned
            and plan_of(other) is None
        ]
        waited = time.monotonic() - since
        abandoned.update(other.number for other in undecided if not _may_propose(other, waited))
        if abandoned.issuperset(other.number for other in undecided):
            return trials
        time.sleep(pause)
        pause = min(1.5 * pause, 0.05)


def plan_of(trial: FrozenTrial) -> dict[str, Any] | None:
    """A retry inherits the attributes of the trial that failed, whose plan is not its own."""
    plan = trial.system_attrs.get(_storage.PLAN)
    return plan if plan is not None and plan["trial"] == trial.number else None


def is_lost(trial: FrozenTrial, patience: float, current: FrozenTrial | None) -> bool:
    """Whether a running trial's worker has died, or has been silent for `patience` seconds."""
    worker = trial.system_attrs.get(_storage.WORKER)
    if worker is None:
        return False
    if time.time() - worker["time"] > patience:
        return True
    mine = current.system_attrs.get(_storage.WORKER) if current is not None else None
    # A thread runs one trial of `optimize` at a time, so it has been thrown out of any other.
    left_behind = mine is not None and all(worker[key] == mine[key] for key in ("host", "pid", "thread"))
    return worker["optimizing"] and (left_behind or _is_dead(worker))


def _may_propose(trial: FrozenTrial, waited: float) -> bool:
    worker = trial.system_attrs.get(_storage.WORKER)
    if worker is None:
        return not trial.params and waited < _UNSIGNED_SECONDS
    mine = (worker["host"], worker["pid"], worker["thread"]) == (_host(), os.getpid(), threading.get_ident())
    return not mine and not _is_dead(worker) and max(waited, time.time() - worker["time"]) < _THINKING_SECONDS


def _is_dead(worker: dict[str, Any]) -> bool:
    """Known only for a process on this machine. On Windows, signal 0 would end the process."""
    if worker["host"] != _host() or os.name != "posix":
        return False
    try:
        os.kill(worker["pid"], 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    try:
        return Path(f"/proc/{worker['pid']}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return False


@functools.cache
def _host() -> str:
    """Containers can share a host name without seeing each other's processes."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
