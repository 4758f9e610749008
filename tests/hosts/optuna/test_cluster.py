"""Four worker processes on each storage and on Dask, one of which dies in the middle of a simulation."""

import os
import socket
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import numpy as np
import optuna
import pytest
import scipy.stats
from distributed import Client, LocalCluster
from optuna.storages import GrpcStorageProxy, RDBStorage, RetryHeartbeatStaleTrialCallback
from optuna.storages._grpc.server import make_server
from pymoo.optimize import minimize
from pymoo.parallelization import DaskParallelization

from campaigns import PROCESSES, Logged, OptunaCampaign, Simulated, in_processes, work
from helpers import LEVELS, bowl
from mfopt import Mean
from optuna_mf import MFSampler, risk_objective
from optuna_mf._records import workers
from optuna_mf._space.search_space import SearchSpace
from pymoo_mf import MFAlgorithm, RiskProblem

OPTIONS = {"fidelities": LEVELS, "budget": 65}

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*lost its worker", "ignore::optuna.exceptions.ExperimentalWarning"
)


@pytest.fixture(params=["postgres", "mysql", "sqlite", "journal"])
def place(request, tmp_path):
    if request.param in ("postgres", "mysql"):
        variable = f"MFOPT_TEST_{request.param.upper()}"
        return os.environ.get(variable) or pytest.skip(f"set {variable} to a server's URL; .ci/ starts one")
    return tmp_path / ("study.db" if request.param == "sqlite" else "study.journal")


def check_whole(campaign, simulate):
    simulate.check(OPTIONS["budget"])
    assert campaign.spending.spent == simulate.cost
    assert campaign.best == min(bowl(np.array(call[:-1])) for call in simulate.calls if call[-1] == "fine")


def test_four_processes_share_a_seed_and_a_storage(place, tmp_path):
    simulate, options = Logged(tmp_path, seconds=0.05, fatal_after=6), OPTIONS | {"name": uuid.uuid4().hex}
    campaign = OptunaCampaign(simulate, place, **options)
    assert in_processes(4, work, "optuna", simulate, place, **options) == [0, 0, 0, 9]
    check_whole(campaign, simulate)
    workers = {trial.system_attrs["mfopt:worker"]["pid"] for trial in campaign.subject.trials}
    assert len(workers) > 1


@contextmanager
def grpc_server(storage):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ThreadPoolExecutor(4) as pool:
        server = make_server(storage, "127.0.0.1", port, pool)
        server.start()
        try:
            yield port
        finally:
            server.stop(None).wait()


def work_through_grpc(simulate, port):
    storage = GrpcStorageProxy(host="127.0.0.1", port=port)
    work("optuna", simulate, storage, **OPTIONS)


def test_four_processes_behind_the_grpc_proxy(tmp_path):
    simulate, storage = Logged(tmp_path, seconds=0.05, fatal_after=6), optuna.storages.InMemoryStorage()
    campaign = OptunaCampaign(simulate, storage, **OPTIONS)
    with grpc_server(storage) as port:
        assert in_processes(4, work_through_grpc, simulate, port) == [0, 0, 0, 9]
    check_whole(campaign, simulate)


def test_the_order_of_suggestions_survives_the_grpc_proxy():
    """A range can depend only on the parameters before it, and the proxy's maps have no order."""
    names = list("qwertyuiop")
    with grpc_server(optuna.storages.InMemoryStorage()) as port:
        study = optuna.create_study(
            storage=GrpcStorageProxy(host="127.0.0.1", port=port), sampler=MFSampler()
        )
        study.optimize(lambda trial: sum(trial.suggest_float(name, 0, 1) for name in names), n_trials=1)
        assert list(SearchSpace.of(study.trials).designs[0]) == names


def work_on_another_node(simulate, place, heartbeat, **options):
    workers._host = lambda: "another node"
    work("optuna", simulate, RDBStorage(place, heartbeat_interval=heartbeat), **options)


@pytest.mark.parametrize("retry", [None, RetryHeartbeatStaleTrialCallback])
def test_the_heartbeat_frees_the_trial_of_a_worker_on_another_node(retry, tmp_path):
    simulate, url = Logged(tmp_path, fatal_after=3), f"sqlite:///{tmp_path}/study.db"
    options = {"fidelities": LEVELS, "budget": 40}
    assert in_processes(1, work_on_another_node, simulate, url, 1, **options) == [9]
    storage = RDBStorage(
        url, heartbeat_interval=60, grace_period=1, heartbeat_stale_trial_callback=retry and retry()
    )
    campaign = OptunaCampaign(simulate, storage, **options)
    assert campaign.spending.spent == simulate.cost + LEVELS[simulate.fatal[-1]]
    storage.record_heartbeat(
        campaign.subject.trials[3]._trial_id
    )  # The worker may have died before its first.
    while not storage._get_stale_trial_ids(campaign.subject._study_id):
        time.sleep(0.1)
    campaign.run(2)
    assert simulate.calls[3] == simulate.fatal != simulate.calls[4]
    assert campaign.spending.spent == simulate.cost


def test_without_a_heartbeat_a_silent_trial_is_freed_in_the_end(tmp_path, monkeypatch):
    simulate, url = Logged(tmp_path, fatal_after=3), f"sqlite:///{tmp_path}/study.db"
    assert in_processes(1, work_on_another_node, simulate, url, None, **OPTIONS) == [9]
    campaign, now = OptunaCampaign(simulate, url, **OPTIONS), time.time()
    assert campaign.spending.spent > simulate.cost
    monkeypatch.setattr(time, "time", lambda: now + 3601)
    campaign.run(1)
    assert simulate.calls[3] == simulate.fatal


@pytest.fixture(scope="module")
def client():
    in_processes(1, int)  # Starts the fork server with this project's imports, before Dask sets its own.
    config = {
        "distributed.worker.multiprocessing-method": PROCESSES.get_start_method(),
        "distributed.scheduler.allowed-failures": 1,
    }
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None, "silence_logs": 50}
    with (
        dask.config.set(config),
        LocalCluster(
            n_workers=4,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_optuna_workers_on_dask(client, tmp_path):
    simulate, place = Logged(tmp_path, seconds=0.05, fatal_after=6), tmp_path / "study.journal"
    campaign = OptunaCampaign(simulate, place, **OPTIONS)
    client.gather([client.submit(work, "optuna", simulate, place, pure=False, **OPTIONS) for _ in range(4)])
    assert simulate.fatal
    check_whole(campaign, simulate)


def test_pymoo_batches_on_dask(client, tmp_path):
    simulate = Logged(tmp_path, fatal_after=6)
    problem = Simulated(simulate, elementwise_runner=DaskParallelization(client))
    result = minimize(problem, MFAlgorithm(batch_size=4, **OPTIONS), seed=0)
    simulate.check(OPTIONS["budget"])
    assert simulate.fatal in simulate.calls
    assert [one.f for one in result.pop] == [bowl(one.X, one.get("fidelity")) for one in result.pop]


def deadly_at_the_centre(x, fidelity):
    return os._exit(9) if (x == 0.5).all() else bowl(x)


def test_a_design_that_keeps_killing_dask_workers_fails_alone(client):
    problem = Simulated(deadly_at_the_centre, elementwise_runner=DaskParallelization(client))
    client.wait_for_workers(4)
    with pytest.warns(UserWarning, match="KilledWorker"):
        result = minimize(problem, MFAlgorithm(budget=4, batch_size=2), seed=0)
    assert np.isnan(result.pop.get("f")).tolist() == [True, False, False, False]


def shifted(x, u, fidelity=None):
    x = x[0] if isinstance(x, np.ndarray) else x.suggest_float("x", 0, 1)
    return x + u["load"]


def test_risk_samples_on_dask(host, client):
    """The mean of x + N(2, 1) at the first, central design."""
    risk = {"uncertain": {"load": scipy.stats.norm(2, 1)}, "risk": Mean(), "n_samples": 8}
    if host == "optuna":
        study = optuna.create_study(sampler=MFSampler(budget=1))
        study.optimize(risk_objective(shifted, executor=client.get_executor(), **risk))
        value = study.best_value
    else:
        problem = RiskProblem(shifted, n_var=1, xl=0, xu=1, executor=client.get_executor(), **risk)
        value = minimize(problem, MFAlgorithm(budget=1)).F[0]
    assert value == pytest.approx(2.5, abs=1e-2)
