"""Workers that share a study: taking turns to plan, and noticing that one has died."""

from __future__ import annotations

import functools
import os
import socket
import threading
import time
from pathlib import Path

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mf import _storage
from optuna_mf._storage import Worker, plan_of, worker_of

_LONGEST_TURN = 600.0  # seconds after which a silent worker on another machine is passed over


def wait_for_turn(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """All trials, once no other worker is planning. The turn ends when `trial` has its plan.

    Each plan then knows of all before it, so no design is duplicated and no budget is spent twice. This
    is Lamport's bakery algorithm, which needs nothing of a storage but reading and writing: a worker
    signs in, and if it sees others, takes a ticket and waits for those with a lower one or none yet.
    """
    earlier = plan_of(trial)
    me = _signature(study, trial, 0 if earlier is None else earlier["round"] + 1)
    _storage.set_system_attr(study, trial, _storage.WORKER, me)
    pause, passed = 0.002, {trial.number}
    while True:
        trials = _storage.all_trials(study)
        rivals = [worker for other in trials if other.number not in passed and (worker := _planning(other))]
        # Only from the next read on: a worker may have stored its plan and ended since this one.
        passed |= {rival["trial"] for rival in rivals if is_dead(rival)}
        ticket = me["ticket"]
        if ticket is not None:
            rivals = [
                rival for rival in rivals if (rival["ticket"] or 0, rival["trial"]) < (ticket, me["trial"])
            ]
        if not rivals:
            return trials
        # Signing again shows that a worker far back in the queue is alive.
        if ticket is None or time.time() - me["time"] > _LONGEST_TURN / 10:
            ticket = ticket or 1 + max(rival["ticket"] or 0 for rival in rivals)
            me = {**me, "ticket": ticket, "time": time.time()}
            _storage.set_system_attr(study, trial, _storage.WORKER, me)
        time.sleep(pause)
        pause = min(1.5 * pause, 0.05 * len(rivals))


def is_this_thread(worker: Worker | None) -> bool:
    here = (_host(), os.getpid(), threading.get_ident())
    return worker is not None and (worker["host"], worker["pid"], worker["thread"]) == here


def is_dead(worker: Worker) -> bool:
    """Known only for a process on this machine. On Windows, signal 0 would end the process."""
    if worker["host"] != _host() or os.name != "posix":
        return False
    try:
        os.kill(worker["pid"], 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    return _birth(worker["pid"]) != worker["born"]


def _planning(trial: FrozenTrial) -> Worker | None:
    """The trial's worker, if that is planning or waiting to."""
    if trial.state != TrialState.RUNNING:
        return None
    worker, plan = worker_of(trial), plan_of(trial)
    if worker is None or (plan is not None and plan["round"] == worker["round"]):
        return None
    gone = is_this_thread(worker) or time.time() - worker["time"] > _LONGEST_TURN
    return None if gone else worker


def _signature(study: Study, trial: FrozenTrial, earlier_plans: int) -> Worker:
    return Worker(
        trial=trial.number,
        round=earlier_plans,
        ticket=None,
        time=time.time(),
        host=_host(),
        pid=os.getpid(),
        born=_birth(os.getpid()),
        thread=threading.get_ident(),
        optimizing=_storage.in_optimize(study),
    )


def _birth(pid: int) -> str | None:
    """When a process started, if the system tells; None for one that has ended but is not reaped yet."""
    try:
        status = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if status[0] == "Z" else status[19]


@functools.cache
def _host() -> str:
    """Containers can share a host name without seeing each other's processes."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
