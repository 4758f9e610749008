"""A stopped run goes on as if it had never stopped."""

import functools
import pickle

import optuna
import pytest
from pymoo.optimize import minimize

import optuna_mf
from campaigns import (
    CAMPAIGNS,
    Logged,
    OptunaCampaign,
    PymooCampaign,
    Recorded,
    Simulated,
    in_processes,
    work,
)
from helpers import LEVELS, bowl

OPTIONS = {"fidelities": LEVELS, "budget": 90}
PLACES = [("optuna", "study.db"), ("optuna", "study.journal"), ("pymoo", "checkpoint.pkl")]


@functools.cache
def unbroken(host):
    simulate = Recorded()
    CAMPAIGNS[host](simulate, **OPTIONS).run()
    return simulate.calls


@pytest.mark.parametrize(("host", "file"), PLACES)
def test_new_processes_give_the_designs_of_an_unbroken_run(host, file, tmp_path):
    simulate, total = Logged(tmp_path), len(unbroken(host))
    for count in (1, 4, total - 7, None):  # after the first run, inside the start design, inside the search
        assert in_processes(1, work, host, simulate, tmp_path / file, count, **OPTIONS) == [0]
    assert simulate.calls == unbroken(host)
    assert CAMPAIGNS[host](simulate, tmp_path / file, **OPTIONS).spending.spent == simulate.cost


@pytest.mark.parametrize(("host", "file"), PLACES[1:])
def test_reopening_after_every_run_changes_nothing(host, file, tmp_path):
    simulate = Logged(tmp_path)
    for _ in unbroken(host):
        work(host, simulate, tmp_path / file, 1, **OPTIONS)
    assert simulate.calls == unbroken(host)


@pytest.mark.filterwarnings("ignore:.*lost its worker")
@pytest.mark.parametrize(("host", "file"), PLACES[1:])
@pytest.mark.parametrize("stop", [0, 3, -2])
def test_a_process_killed_in_a_simulation_loses_only_that(host, file, stop, tmp_path):
    simulate = Logged(tmp_path, fatal_after=stop % len(unbroken(host)))
    assert in_processes(1, work, host, simulate, tmp_path / file, **OPTIONS) == [9]
    campaign = CAMPAIGNS[host](simulate, tmp_path / file, **OPTIONS).run()
    assert simulate.calls == unbroken(host)
    assert campaign.spending.spent == simulate.cost


@pytest.mark.parametrize(
    ("stop", "error"), [(0, KeyboardInterrupt), (-2, KeyboardInterrupt), (3, SystemExit)]
)
@pytest.mark.filterwarnings("ignore:.*lost its worker")
def test_an_interrupt_is_not_held_against_the_design(host, stop, error):
    finished, pending_errors = Recorded(), [error]

    def simulate(x, fidelity):
        if len(finished.calls) == stop % len(unbroken(host)) and pending_errors:
            raise pending_errors.pop()
        return finished(x, fidelity)

    campaign = CAMPAIGNS[host](simulate, **OPTIONS)
    with pytest.raises(error):
        campaign.run()
    assert campaign.run().spending.spent == finished.cost
    assert finished.calls == unbroken(host)


def test_an_interrupted_batch_keeps_its_finished_simulations():
    finished, interrupts = Recorded(), [KeyboardInterrupt]

    def simulate(x, fidelity):
        if len(finished.calls) == 2 and interrupts:
            raise interrupts.pop()
        return finished(x, fidelity)

    campaign = PymooCampaign(simulate, batch_size=4, **OPTIONS)
    with pytest.raises(KeyboardInterrupt):
        campaign.run()
    algorithm = campaign.run(1).subject
    assert (
        len(set(finished.calls))
        == len(finished.calls)
        == len(algorithm.pop)
        == algorithm.evaluator.n_eval
        == 4
    )


@pytest.mark.parametrize(("host", "file"), PLACES[1:])
def test_a_spent_budget_simulates_nothing_and_a_larger_one_goes_on(host, file, tmp_path):
    simulate = Logged(tmp_path)
    work(host, simulate, tmp_path / file, fidelities=LEVELS, budget=25)
    first = simulate.calls
    work(host, simulate, tmp_path / file, fidelities=LEVELS, budget=25)
    assert simulate.calls == first
    work(host, simulate, tmp_path / file, fidelities=LEVELS, budget=50)
    simulate.check(50)


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"coarse": 1, "fine": 20}, "the cost of 'fine' was 10 and is 20"),
        ({"coarse": 1, "medium": 3, "fine": 10}, "'medium' is new"),
        ({"rough": 1, "fine": 10}, "'coarse' is missing; 'rough' is new"),
        (["coarse", "fine"], "was 1 and is learned"),
    ],
)
def test_changed_levels_are_named(host, changed, named, tmp_path):
    simulate = Logged(tmp_path)
    work(host, simulate, tmp_path / "stored", 2, **OPTIONS)
    with pytest.raises(ValueError, match=named):
        work(host, simulate, tmp_path / "stored", fidelities=changed, budget=90)
    assert len(simulate.calls) == 2
    assert CAMPAIGNS[host](simulate, tmp_path / "stored", **OPTIONS).spending.spent == simulate.cost


def test_a_bare_sampler_takes_levels_budget_and_seed_from_the_study(tmp_path):
    simulate, place = Logged(tmp_path), tmp_path / "study.journal"
    OptunaCampaign(simulate, place, **OPTIONS).run(3)
    OptunaCampaign(simulate, place, seed=None).run()
    assert simulate.calls == unbroken("optuna")


def test_a_pickled_or_copied_study_goes_on(tmp_path):
    campaign = OptunaCampaign(Logged(tmp_path), **OPTIONS).run(3)
    campaign = pickle.loads(pickle.dumps(campaign)).run(3)
    copy = optuna.storages.InMemoryStorage()
    optuna.copy_study(from_study_name="campaign", from_storage=campaign.subject._storage, to_storage=copy)
    assert optuna_mf.spending(optuna.load_study(study_name=None, storage=copy)) == campaign.spending
    OptunaCampaign(campaign.simulate, copy, **OPTIONS).run()
    assert campaign.simulate.calls == unbroken("optuna")


def test_minimize_continues_a_checkpoint_that_had_no_seed():
    algorithm = PymooCampaign(Recorded(bowl), seed=None, **OPTIONS).run(3).subject
    resumed = minimize(algorithm.problem, pickle.loads(pickle.dumps(algorithm)))
    assert resumed.problem.simulate.calls == algorithm.run().problem.simulate.calls


def test_a_checkpoint_may_be_given_its_problem_with_wider_bounds():
    algorithm = PymooCampaign(lambda x, fidelity: -x.sum(), budget=8).run(5).subject
    algorithm.problem = Simulated(algorithm.problem.simulate)
    algorithm.problem.xu *= 2
    assert algorithm.run().F[0] < -2
