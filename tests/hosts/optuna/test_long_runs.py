"""Workers that are slow but alive, MySQL's small attributes, reopening, and Optuna's own changes."""

import inspect
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import optuna
import pytest
from optuna.storages import RDBStorage
from optuna.study import _optimize
from scipy import stats
from scripts import floats, new_study, objective

from campaigns import open_storage
from helpers import LEVELS
from mfopt import Mean, MFWarning, Quantile, RiskLimit
from mfopt._engine import proposing
from optuna_mf import MFSampler, history, risk_objective, spending
from optuna_mf._functions.study import session_of
from optuna_mf._internals import access
from optuna_mf._records import workers

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning", "error:.*lost its")


@contextmanager
def simulating(study):
    """A thread that is in the middle of a trial."""
    began, ended = threading.Event(), threading.Event()

    def slow(trial):
        value = objective(trial)
        began.set()
        ended.wait(60)
        return value

    worker = threading.Thread(target=study.optimize, args=(slow, 1))
    worker.start()
    try:
        began.wait(60)
        yield
    finally:
        ended.set()
        worker.join()


@pytest.mark.parametrize("evidence", ["process", "heartbeat", "pulse"])
def test_a_worker_that_is_alive_is_never_lost(evidence, tmp_path, monkeypatch):
    storage = open_storage(tmp_path / "study.journal")
    if evidence == "heartbeat":
        storage = RDBStorage(f"sqlite:///{tmp_path}/study.db", heartbeat_interval=60)
    if evidence == "pulse":
        monkeypatch.setattr(workers, "_PULSE", 0.01)
    study, later = new_study(storage=storage, lost_after=600), time.time() + 1e6
    with simulating(study):
        monkeypatch.setattr(time, "time", lambda: later)
        if evidence != "process":
            monkeypatch.setattr(workers, "_host", lambda: "another node")
        for _ in range(1000 if evidence == "pulse" else 0):
            if study.trials[0].system_attrs.get("mfopt:pulse") == later:
                break
            time.sleep(0.01)
        assert spending(study).spent == 1


@pytest.fixture(params=["memory", "mysql"])
def small_storage(request):
    if request.param == "mysql" and "MFOPT_TEST_MYSQL" not in os.environ:
        pytest.skip("no MySQL: set MFOPT_TEST_MYSQL to its URL, or use `bash .ci/with-mariadb pytest`")
    return os.environ["MFOPT_TEST_MYSQL"] if request.param == "mysql" else None


def longest_attribute(study):
    attrs = [access.study_attrs(study), *(t.user_attrs | t.system_attrs for t in study.trials)]
    return max(len(json.dumps(value)) for each in attrs for value in each.values())


def test_a_long_warm_start_is_kept_whole(small_storage, monkeypatch):
    memo, propose = (
        {"scales": np.random.default_rng(0).random(9000).tolist(), "text": '"' * 40_000},
        proposing.propose,
    )
    monkeypatch.setattr(proposing, "propose", lambda campaign: replace(propose(campaign), memo=memo))
    study = optuna.create_study(storage=small_storage, sampler=MFSampler(), study_name=uuid.uuid4().hex)
    study.optimize(objective, n_trials=1)
    assert session_of(study).evaluations[0].memo == memo
    assert longest_attribute(study) < 2**16


def test_many_risk_samples_are_kept(small_storage):
    def simulate(trial, u):
        return np.sin(floats(trial, "a") + np.arange(8) + sum(u.values())).tolist()

    inputs = {f"u{k}": stats.norm() for k in range(8)}
    study = optuna.create_study(storage=small_storage, sampler=MFSampler(), study_name=uuid.uuid4().hex)
    study.optimize(risk_objective(simulate, uncertain=inputs, risk=Mean(), n_samples=200), n_trials=1)
    assert not history(study).failed.any()
    assert longest_attribute(study) < 2**16


def test_a_study_remembers_its_limits_even_those_added_later():
    def reopened(*limits):
        study = new_study(storage=storage, risk=Mean(), uncertain={"load": stats.norm()}, limits=limits)
        study.ask()
        return list(session_of(study).settings.robustness.limits)

    storage, limit = optuna.storages.InMemoryStorage(), RiskLimit(Quantile(0.9), 2.0, output=0)
    assert (reopened(), reopened(limit)) == ([], [limit])
    with pytest.warns(MFWarning, match="stay in force"):
        assert reopened() == reopened() == [limit]
    with pytest.warns(MFWarning, match="may be looser"):
        reopened(RiskLimit(Quantile(0.9), 3.0, output=0))


def test_a_rule_is_not_dropped_in_silence():
    storage = optuna.storages.InMemoryStorage()
    new_study(storage=storage, allowed=lambda params: True).ask()
    with pytest.warns(MFWarning, match="run with allowed="):
        new_study(storage=storage).ask()


def test_ctrl_c_is_seen_whatever_optuna_calls_its_variables(monkeypatch):
    def interrupted(trial):
        objective(trial)
        raise KeyboardInterrupt

    source = (
        inspect.getsource(_optimize._run_trial).replace("func_err", "raised").replace("_run_trial", "run")
    )
    scope = dict(vars(_optimize))
    exec("from __future__ import annotations\n" + source, scope)
    monkeypatch.setattr(_optimize, "_run_trial", scope["run"])
    study = new_study(LEVELS)
    with pytest.raises(KeyboardInterrupt):
        study.optimize(interrupted)
    assert spending(study).spent == 0


def test_another_private_name_is_a_loud_failure(monkeypatch):
    def enqueue_trial(study, params):
        study.add_trial(optuna.create_trial(value=0, system_attrs={"enqueued": params}))

    monkeypatch.setattr(optuna.Study, "enqueue_trial", enqueue_trial)
    access.check_optuna.cache_clear()
    with pytest.raises(RuntimeError, match="has changed fixed_params"):
        MFSampler()


def test_no_library_is_imported_while_a_timeout_runs():
    script = """
import sys, optuna, optuna_mf
study = optuna.create_study(sampler=optuna_mf.MFSampler({"coarse": 1, "fine": 10}, seed=0))
before = set(sys.modules)
study.optimize(lambda t: t.suggest_float("x", 0, 1) ** 2 + len(t.user_attrs["fidelity"]), n_trials=8)
print(*sorted(name for name in sys.modules.keys() - before if name.startswith(("scipy", "smt", "sklearn"))))
"""
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split() == []
    )
