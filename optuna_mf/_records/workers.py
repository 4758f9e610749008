"""Workers that share a study: taking turns to plan, and noticing that one has died."""

from __future__ import annotations

import functools
import math
import os
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from optuna.storages import InMemoryStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from mfopt._engine import Settings
from optuna_mf._internals import access
from optuna_mf._records import keys
from optuna_mf._records.keys import Worker, plan_of, worker_of

_LONGEST_TURN = 600.0  # After so many seconds, a silent worker on another machine loses its turn to plan.
_PULSE = 120.0  # A worker in `optimize` shows that it is alive every so many seconds.

# Without `lost_after`, a silent worker is lost after this many times the longest recent trial at its level
# or the top one, and at least this long.
_PATIENCE_FACTOR, _PATIENCE_SECONDS = 10.0, 3600.0

_this_thread = threading.local()


def wait_for_turn(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """All trials, once no other worker is planning. The turn ends when `trial` has its plan.

    Each plan then knows of all before it, so no design is duplicated and no budget is spent twice. This
    is Lamport's bakery algorithm, which needs nothing of a storage but reading and writing: a worker
    signs in, and if it sees others, takes a ticket and waits for those with a lower one or none yet.
    """
    earlier = plan_of(trial)
    me = _signature(study, trial, 0 if earlier is None else earlier["round"] + 1)
    access.set_system_attr(study, trial, keys.WORKER, me)
    pause, passed = 0.002, {trial.number}
    while True:
        trials = access.all_trials(study)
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
            access.set_system_attr(study, trial, keys.WORKER, me)
        time.sleep(pause)
        pause = min(1.5 * pause, 0.05 * len(rivals))


def start_pulse(study: Study, trial: FrozenTrial, lost_after: float | None) -> None:
    """Show workers on other machines that this one is alive, until this thread's trial ends."""
    stop_pulse(study)
    backend = access.storage_of(study)
    if isinstance(backend, InMemoryStorage):
        return
    ended = vars(_this_thread)[_pulse_key(study)] = threading.Event()
    owner, interval = threading.current_thread(), min(_PULSE, (lost_after or math.inf) / 4)

    def pulse() -> None:
        while not ended.wait(interval) and owner.is_alive():
            with suppress(Exception):  # The storage may be back for the next one, and the trial goes on.
                access.store_system_attr(study, trial, keys.PULSE, time.time())
                backend.remove_session()

    threading.Thread(target=pulse, name="mfopt pulse", daemon=True).start()


def stop_pulse(study: Study) -> None:
    if ended := vars(_this_thread).pop(_pulse_key(study), None):
        ended.set()


def _pulse_key(study: Study) -> str:
    """An objective may run an inner study in the same thread."""
    return f"{id(access.storage_of(study))} {study.study_name}"


def is_lost(
    study: Study, trial: FrozenTrial, trials: Sequence[FrozenTrial], settings: Settings, between_trials: bool
) -> bool:
    """Whether a trial will give no result, as far as that can be told without its process being gone."""
    worker, plan = worker_of(trial), plan_of(trial)
    if worker is None or plan is None:
        return False
    if trial.state != TrialState.RUNNING:
        # Optuna's heartbeat fails a dead worker's trial without calling the sampler.
        untold = trial.state == TrialState.FAIL and not trial.system_attrs.get(keys.SECONDS)
        return untold and worker["optimizing"]
    patience = settings.lost_after
    if worker["optimizing"]:
        if is_this_thread(worker):
            return between_trials
        if _is_here(worker):
            threads = {thread.ident for thread in threading.enumerate()}
            thread_ended = worker["pid"] == os.getpid() and worker["thread"] not in threads
            return thread_ended and access.is_running(study, trial)
        if _has_heartbeat(study):
            return False  # Optuna fails the trial when the heartbeat stops.
        patience = patience or _patience(trials, (plan["fidelity"], settings.levels.labels[-1]))
    silence = time.time() - max(plan["time"], trial.system_attrs.get(keys.PULSE, 0.0))
    return patience is not None and silence > patience


def is_this_thread(worker: Worker | None) -> bool:
    here = (_host(), os.getpid(), threading.get_ident())
    return worker is not None and (worker["host"], worker["pid"], worker["thread"]) == here


def is_dead(worker: Worker) -> bool:
    """Known only for a process on this machine."""
    if not _is_here(worker) or os.name != "posix":
        return False
    try:
        os.kill(worker["pid"], 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    return _birth(worker["pid"]) != worker["born"]


def _is_here(worker: Worker) -> bool:
    """Whether this process can see if the worker's is alive. On Windows, signal 0 would end a process."""
    return worker["host"] == _host() and (os.name == "posix" or worker["pid"] == os.getpid())


def _has_heartbeat(study: Study) -> bool:
    interval = getattr(access.storage_of(study), "get_heartbeat_interval", None)
    return interval is not None and interval() is not None


def _patience(trials: Sequence[FrozenTrial], labels: tuple[object, ...]) -> float:
    durations = [
        trial.duration.total_seconds()
        for trial in trials[-500:]
        if trial.state == TrialState.COMPLETE
        and trial.duration is not None
        and (plan := plan_of(trial)) is not None
        and plan["fidelity"] in labels
    ]
    return max(_PATIENCE_FACTOR * max(durations, default=math.inf), _PATIENCE_SECONDS)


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
        thread=threading.current_thread().ident or 0,  # This lists even a thread that Python did not start.
        optimizing=access.in_optimize(study),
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
