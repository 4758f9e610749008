"""Runs under way count in the model and the budget: nothing is run twice, and nothing is overspent."""

import itertools
import pickle
import random
import time
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import optuna
import pytest
from pymoo.optimize import minimize
from pymoo.parallelization import JoblibParallelization, StarmapParallelization
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_info, threadpool_limits

from campaigns import CAMPAIGNS, Logged, OptunaCampaign, PymooCampaign, Simulated
from helpers import LEVELS, bowl, forrester
from mfopt import Strategy
from optuna_mf import MFSampler, spending, suggest_fidelity
from optuna_mf._records import workers
from pymoo_mf import MFAlgorithm, MultiFidelityProblem


@pytest.mark.parametrize("seed", range(2))
def test_answers_out_of_order(host, seed, tmp_path):
    simulate, rng, running = Logged(tmp_path), random.Random(seed), []
    campaign = CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=95, seed=seed)
    while True:
        running += itertools.islice(iter(campaign.ask, None), 5 - len(running))
        if not running:
            break
        assert campaign.spending.spent == simulate.cost + sum(LEVELS[job[1]] for job in running)
        campaign.tell(running.pop(rng.randrange(len(running))))
    simulate.check(95)


def test_pending_runs_keep_later_proposals_away(host):
    campaign = CAMPAIGNS[host](forrester, dim=1, budget=30).run(4)
    assert pdist([campaign.ask()[0] for _ in range(4)]).min() > 1e-3


def test_threads(tmp_path):
    simulate = Logged(tmp_path, seconds=0.01)
    OptunaCampaign(simulate, fidelities=LEVELS, budget=95).run(n_jobs=4)
    simulate.check(95)


@pytest.mark.parametrize("levels_first", [True, False])
@pytest.mark.parametrize("budget", [15, 65])
def test_threads_whose_objective_declares_the_levels(levels_first, budget, tmp_path):
    simulate = Logged(tmp_path, seconds=0.01)

    def objective(trial):
        time.sleep(0.05 * (trial.number < 4))  # All four are planned before any level is known.
        if levels_first:
            suggest_fidelity(trial, LEVELS)
        x = np.array([trial.suggest_float(name, 0, 1) for name in "ab"])
        return simulate(x, suggest_fidelity(trial, LEVELS))

    study = optuna.create_study(sampler=MFSampler(budget=budget, seed=0))
    study.optimize(objective, n_jobs=4)
    simulate.check(budget)
    assert spending(study).spent == simulate.cost
    assert study.best_trial.user_attrs["fidelity"] == "fine"


@pytest.mark.parametrize("seed", range(4))
def test_threads_run_each_design_of_a_small_space_once(seed):
    calls = []

    def objective(trial):
        pause = 0.01 * (trial.number % 3)  # Other workers see the trial with only some of its parameters.
        time.sleep(pause)
        size = trial.suggest_int("size", 1, 3)
        time.sleep(pause)
        calls.append((size, trial.suggest_categorical("kind", "abc")))
        return size + ord(calls[-1][1])

    optuna.create_study(sampler=MFSampler(budget=50, seed=seed)).optimize(objective, n_jobs=4)
    assert sorted(calls) == list(itertools.product((1, 2, 3), "abc"))


def test_plans_never_overlap_even_with_queued_trials():
    planning, overlaps = [], []

    def start(situation):
        planning.append(None)
        overlaps.append(len(planning) > 1)
        time.sleep(0.002)
        planning.pop()
        return [(point, 0) for point in np.random.default_rng(0).random((50, 2))]

    campaign = OptunaCampaign(bowl, budget=40, strategy=Strategy(start=start)).run(1)

    def work(worker):
        for step in range(12):
            if step % 3 == worker:
                campaign.subject.enqueue_trial({"x0": 0.01 * step})
            if (job := campaign.ask()) is not None:
                campaign.tell(job)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert campaign.spending.spent == 40
    assert overlaps and not any(overlaps)


def test_a_worker_that_died_elsewhere_while_planning_is_passed_over(monkeypatch):
    campaign = OptunaCampaign(bowl, budget=3)
    storage = campaign.subject._storage
    trial = storage.get_trial(storage.create_new_trial(campaign.subject._study_id))
    worker = workers._signature(campaign.subject, trial, 0) | {"host": "another node"}
    storage.set_trial_system_attr(trial._trial_id, "mfopt:worker", worker)
    monkeypatch.setattr(workers, "_LONGEST_TURN", 0.2)
    assert campaign.run().spending.spent == 3
    assert campaign.subject.trials[1].system_attrs["mfopt:plan"]["time"] > worker["time"] + 0.2


@pytest.mark.parametrize("batch_size", [3, 50])
def test_batches(batch_size, tmp_path):
    simulate = Logged(tmp_path)
    algorithm = PymooCampaign(simulate, fidelities=LEVELS, budget=95, batch_size=batch_size).run().subject
    simulate.check(95)
    assert algorithm.n_gen - 1 == -(-len(simulate.calls) // batch_size)


class Counting(Simulated):
    def __init__(self, simulate, level=None, **options):
        super().__init__(simulate, **options)
        self.level, self.last = level, None

    def _evaluate(self, x, out, *args, **kwargs):
        self.last = x
        out["F"] = self.simulate(x, self.level or kwargs["fidelity"])


@pytest.mark.parametrize("kind", ["starmap", "joblib", "a problem for each level"])
def test_pymoos_runners(kind, tmp_path):
    simulate = Logged(tmp_path)
    with ThreadPool(2) as pool:
        runner = StarmapParallelization(pool.starmap)
        runner = JoblibParallelization(2, backend="threading") if kind == "joblib" else runner
        problem = top = Counting(simulate, elementwise_runner=runner)
        if kind == "a problem for each level":
            problem = MultiFidelityProblem(
                {k: Counting(simulate, k, elementwise_runner=runner) for k in LEVELS}
            )
            top = problem.problems["fine"]
        result = minimize(problem, MFAlgorithm(LEVELS, budget=60, batch_size=4), seed=0)
    simulate.check(60)
    assert [one.f for one in result.pop] == [bowl(one.X, one.get("fidelity")) for one in result.pop]
    assert top.last is not None
    assert top.elementwise_runner is runner


def test_a_checkpoint_asks_for_its_pool_again():
    with ThreadPool(2) as pool:
        problem = Simulated(bowl, elementwise_runner=StarmapParallelization(pool.starmap))
        result = minimize(problem, MFAlgorithm(budget=2, batch_size=2), seed=0, save_history=True)
        algorithm = pickle.loads(pickle.dumps(result.algorithm))
        algorithm.budget = 4
        with pytest.raises(ValueError, match="lost its pool"):
            algorithm.run()
        algorithm.problem.elementwise_runner = problem.elementwise_runner
        assert len(algorithm.run().pop) == 4


def test_a_runner_that_breaks_fails_only_its_batch():
    batches = []

    def runner(job, calls):
        batches.append(len(calls))
        if len(batches) == 2:
            raise BrokenPipeError("a worker was killed")
        return [job(call) for call in calls]

    with pytest.warns(UserWarning, match="a worker was killed"):
        result = minimize(
            Simulated(bowl, elementwise_runner=runner), MFAlgorithm(budget=9, batch_size=3), seed=0
        )
    assert np.isnan(result.pop.get("f")).tolist() == [False] * 3 + [True] * 3 + [False] * 3


def test_thinking_uses_one_blas_thread_and_leaves_the_simulator_all(host):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    thinking, simulating = [], []

    def acquisition(situation):
        thinking.append(threads())
        return lambda designs: designs.sum(axis=1)

    def simulate(x, fidelity):
        simulating.append(threads())
        return bowl(x)

    with threadpool_limits(2):
        allowed = threads()
        CAMPAIGNS[host](simulate, budget=6, strategy=Strategy(acquisition=acquisition)).run()
    assert thinking and all(found == {1} for found in thinking)
    assert simulating == [allowed] * 6
