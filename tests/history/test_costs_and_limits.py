"""Costs that are declared, reported or timed, and the sizes that are refused."""

import itertools
import time

import numpy as np
import optuna
import pandas as pd
import pytest
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice

from campaigns import CAMPAIGNS, PymooCampaign, Recorded
from helpers import LEVELS, bowl, run
from optuna_mf import MFSampler, report
from pymoo_mf import MFAlgorithm


@pytest.fixture
def timed(monkeypatch):
    """A bowl that takes LEVELS[fidelity] seconds, on a clock that nothing else moves."""
    now = [1e9]
    for name in ("time", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: now[0])

    def simulate(x, fidelity):
        now[0] += LEVELS[fidelity]
        return bowl(x, fidelity) if x[0] < 0.9 else np.nan

    return Recorded(simulate)


def test_costs_are_learned_from_wall_time(host, timed):
    campaign = CAMPAIGNS[host](timed, fidelities=["coarse", "fine"], budget=95).run()
    spending = campaign.spending
    assert spending.costs == pytest.approx(LEVELS)
    assert 85 < spending.spent == timed.cost <= 95
    assert spending.runs["coarse"] > spending.runs["fine"]
    assert campaign.best < 1e-2


def test_an_untimed_top_level_overshoots_by_one_run_at_most(host, timed):
    spending = CAMPAIGNS[host](timed, fidelities=["coarse", "fine"], budget=4).run().spending
    assert (spending.spent, spending.left, spending.finished) == (10, 0, True)


def test_each_worker_overshoots_by_one_run_at_most(host, timed):
    campaign = CAMPAIGNS[host](timed, fidelities=["coarse", "fine"], budget=25)
    while jobs := list(itertools.islice(iter(campaign.ask, None), 3)):
        for job in jobs:
            campaign.tell(job)
    assert campaign.spending.finished
    assert timed.cost <= 25 + 3 * LEVELS["fine"]


@pytest.mark.parametrize("seed", range(2))
def test_reported_costs_replace_declared_ones_and_overshoot_by_the_last_surprise(host, seed):
    rng, costs = np.random.default_rng(seed), []

    def simulate(x, fidelity):
        costs.append(LEVELS[fidelity] * rng.uniform(0.5, 4))
        expected.append(campaign.spending.costs[fidelity])
        return {"value": bowl(x, fidelity), "cost": costs[-1]}

    campaign, expected = CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=100), []
    spending = campaign.run().spending
    assert spending.spent == pytest.approx(sum(costs))
    assert 100 - spending.costs["fine"] < spending.spent <= 100 + max(costs[-1] - expected[-1], 0)


def test_spent_and_left_can_be_asked_at_any_time(host):
    simulate = Recorded()
    campaign = CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=40)
    for _ in range(4):
        spending, counts = campaign.spending, {label: len(simulate.at(label)) for label in LEVELS}
        assert (spending.spent, spending.left, spending.runs) == (simulate.cost, 40 - simulate.cost, counts)
        assert spending.by_level == {label: LEVELS[label] * counts[label] for label in LEVELS}
        campaign.run(1)


def test_decimal_costs_fit_their_sum(host):
    assert CAMPAIGNS[host](bowl, fidelities={"fine": 0.1}, budget=0.3).run().spending.runs == {"fine": 3}


def test_a_cheap_level_that_reports_no_cost_does_no_harm(host):
    def simulate(x, fidelity):
        return {"value": bowl(x, fidelity), "cost": 10 * (fidelity == "fine")}

    assert CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=40).run().spending.runs["fine"] == 4


def test_a_cost_that_is_no_number_is_reported():
    with pytest.raises(ValueError, match="cost must be a finite number"):
        report(optuna.create_study(sampler=MFSampler()).ask(), cost=-1)
    with pytest.warns(UserWarning, match="run_cost") as caught:
        campaign = PymooCampaign(lambda x, fidelity: {"value": bowl(x), "cost": np.nan}, budget=3).run()
    assert (len(caught), campaign.spending.spent) == (1, 3)


def test_a_nearly_free_level_does_not_make_the_run_endless(host):
    simulate = Recorded(lambda x, fidelity: bowl(x, fidelity) + 0.1 * np.sin(40 * x[0]))
    CAMPAIGNS[host](simulate, fidelities={"coarse": 1e-6, "fine": 1}, budget=4.5).run(401)
    assert len(simulate.at("fine")) == 4
    assert len(simulate.calls) <= 400


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"dim": 101}, "at most 100 variables, but got 101"),
        ({"dim": 2, "n_obj": 7}, "at most 6 objectives, but got 7"),
        ({"dim": 2, "fidelities": {k: k + 1 for k in range(11)}}, "at most 10 levels, but got 11"),
    ],
)
def test_too_large_a_problem_is_refused_before_any_simulation(host, sizes, message):
    simulate = Recorded()
    with pytest.raises(ValueError, match=message):
        run(host, simulate, n_trials=3, **sizes)
    assert not simulate.calls


def test_too_many_choices_or_rows_are_refused(host):
    with pytest.raises(ValueError, match="at most 200 choices, but got 201"):
        if host == "optuna":
            optuna.create_study(sampler=MFSampler()).ask().suggest_categorical("part", range(201))
        else:
            MFAlgorithm().setup(Problem(vars={"part": Choice(options=range(201))}))
    table = pd.DataFrame({"x0": np.linspace(0, 1, 50_001), "x1": 0.5, "value": 1.0})
    with pytest.raises(ValueError, match="at most 50,000 evaluations, but got 50,001"):
        CAMPAIGNS[host](bowl).add(table)


def test_the_most_variables_and_levels_run(host):
    levels = {k: 2.0**k for k in range(10)}
    assert set(
        run(host, lambda x, k: bowl(x) + x[0] / (k + 1), 1, fidelities=levels, n_trials=40).levels
    ) == set(levels)
    done = run(host, bowl, 100, budget=9)
    assert len(done.calls) == 9
    assert done.best[1].item() == min(itertools.starmap(bowl, done.calls))
