"""Simulators that crash, workers that vanish, and models that cannot be fitted."""

import time
import warnings

import numpy as np
import optuna
import pytest

from campaigns import CAMPAIGNS, OptunaCampaign, PymooCampaign, Recorded
from helpers import LEVELS, bowl, forrester
from mfopt._engine import Options
from mfopt._history.campaign import Campaign
from mfopt._history.evaluation import Evaluation
from mfopt._inference.dataset import Dataset
from mfopt._inference.failures import FailureModel
from mfopt._space.space import Space
from mfopt._space.variables import Number

pytestmark = pytest.mark.filterwarnings("ignore:.*an evaluation raised")


def crash():
    raise FloatingPointError("the solver diverged")


def prune():
    raise optuna.TrialPruned


@pytest.mark.parametrize("fail", [crash, prune, lambda: np.nan, lambda: np.inf, lambda: -np.inf])
def test_failed_runs_are_charged_and_lose_nothing(host, fail):
    good = []

    def unreliable(x, fidelity):
        if len(simulate.calls) % 4 == 1:  # the first, top-level run among them
            return fail()
        good.extend([bowl(x)] if fidelity == "fine" else [])
        return bowl(x, fidelity)

    simulate = Recorded(unreliable)
    campaign = CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=60).run()
    assert 50 < campaign.spending.spent == simulate.cost <= 60
    assert campaign.best == min(good)
    assert len(set(simulate.calls)) == len(simulate.calls)


def test_a_region_that_always_fails_is_avoided(host):
    """The slope leads into the region, and the best design that works lies on its edge: 0.45."""
    simulate = Recorded(lambda x, fidelity: np.nan if x[0] < 0.45 else x[0] + (x[1] - 0.6) ** 2)
    campaign = CAMPAIGNS[host](simulate, budget=36).run()
    assert (simulate.at(None)[20:, 0] < 0.35).sum() <= 3
    assert campaign.best < 0.48


def test_a_region_where_only_the_top_level_fails_is_avoided(host):
    """The cheap level's optimum lies in it. The best design that works has the value 0.01."""
    simulate = Recorded(
        lambda x, fidelity: np.nan if fidelity == "fine" and x[0] < 0.4 else bowl(x, fidelity)
    )
    assert CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=200).run().best < 0.03


def failure_model(points, levels, failed):
    space = Space((Number("a", 0, 1), Number("b", 0, 1)))
    runs = [
        Evaluation({"a": a, "b": b}, level, "failed" if fails else "done", values=() if fails else (0.0,))
        for (a, b), level, fails in zip(points, levels, failed, strict=True)
    ]
    return FailureModel(Dataset(Campaign(Options(fidelities=LEVELS).settings, space, runs, (False,))))


def test_a_region_is_told_from_random_crashes():
    found, condemned = [], []
    for rng in map(np.random.default_rng, range(20)):
        points, probes = rng.random((60, 2)), rng.random((500, 2))
        region = failure_model(points, [0] * 60, points.sum(axis=1) < 0.7)
        found.append(np.mean((region.chance(probes, 0) > 0.5) == (probes.sum(axis=1) < 0.7)))
        crashes = failure_model(points, [0] * 60, rng.random(60) < 0.15)
        condemned.append(np.mean(crashes.chance(probes, 0) > 0.5))
    assert np.mean(found) > 0.9
    assert np.mean(condemned) < 0.04


def test_a_failure_on_a_regions_rim_is_no_crash():
    """Each of the last two failures has a success as its nearest run, but only one has a region beside it."""
    grid = [(a, b) for a in np.linspace(0, 1, 6) for b in np.linspace(0, 1, 6)]
    rim, lone = (0.4, 0.325), (0.4, 0.875)
    model = failure_model([*grid, rim, lone], [0] * 38, [b < 0.3 for _, b in grid] + [True, True])
    assert model.chance(np.array([rim, lone]), 0).round().tolist() == [1, 0]


@pytest.mark.parametrize("fails_too", [True, False])
def test_one_top_level_run_tells_whether_it_shares_the_cheap_levels_region(fails_too):
    cheap = np.random.default_rng(0).random((60, 2))
    failed = [*(cheap[:, 0] < 0.4), False, fails_too]
    model = failure_model([*cheap, (0.8, 0.5), (0.1, 0.1)], [0] * 60 + [1, 1], failed)
    assert model.chance(np.array([[0.1, 0.9], [0.9, 0.9]]), 1).round().tolist() == [fails_too, 0]


def test_a_region_where_only_the_cheap_level_fails_is_left_to_the_top_level(host):
    def fails(x):
        return np.abs(x - 0.3).max(axis=-1) < 0.2

    simulate = Recorded(
        lambda x, fidelity: np.nan if fidelity == "coarse" and fails(x) else bowl(x, fidelity)
    )
    campaign = CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=150).run()
    assert campaign.best < 1e-3
    assert fails(simulate.at("coarse")).sum() <= 8


def test_a_cheap_level_that_never_works_is_given_up(host):
    simulate = Recorded(lambda x, fidelity: np.nan if fidelity == "coarse" else bowl(x))
    assert CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=160).run().best < 1e-2
    assert len(simulate.at("coarse")) <= 25


def test_one_crash_near_the_optimum_does_not_condemn_it(host):
    crashed = []

    def simulate(x, fidelity):
        if fidelity == "fine" and bowl(x) < 0.02 and not crashed:
            crashed.append(x)
            crash()
        return bowl(x, fidelity)

    assert CAMPAIGNS[host](simulate, fidelities=LEVELS, budget=120).run().best < 1e-4
    assert crashed


@pytest.mark.filterwarnings("ignore:.*lost its worker")
def test_a_result_that_never_comes_frees_its_design_and_its_cost(host, monkeypatch):
    campaign, now = CAMPAIGNS[host](bowl, fidelities=LEVELS, budget=10, lost_after=100), time.time()
    abandoned = campaign.ask()
    assert campaign.ask() is None
    monkeypatch.setattr(time, "time", lambda: now + 200)
    again = campaign.ask()
    assert (again[0].tolist(), again[1]) == (abandoned[0].tolist(), "fine")
    campaign.tell(again)
    assert campaign.spending.spent == 10
    campaign.tell(abandoned)  # A late result is still taken, and charged.
    assert campaign.spending.runs["fine"] == 2


@pytest.mark.filterwarnings("ignore:.*lost its worker")
def test_a_design_that_takes_two_workers_with_it_counts_as_failed(host, monkeypatch):
    campaign, now, designs = CAMPAIGNS[host](bowl, budget=10, lost_after=100), time.time(), []
    for attempt in range(3):
        monkeypatch.setattr(time, "time", lambda later=now + 200 * attempt: later)
        designs.append(campaign.ask()[0].tolist())
    assert designs[0] == designs[1] != designs[2]
    assert campaign.spending.spent == 2


class Unfit:
    def fit(self, xs, ys):
        raise np.linalg.LinAlgError("singular")

    def predict(self, x):
        raise AssertionError("it was never fitted")


def test_a_failed_fit_falls_back_with_one_warning(host):
    with pytest.warns(UserWarning, match="singular") as caught:
        campaign = CAMPAIGNS[host](bowl, budget=14, surrogate=Unfit()).run()
    assert len(caught) == 1
    assert campaign.best < 1e-2


def test_hundreds_of_steps_past_convergence_are_quiet():
    simulate = Recorded(forrester)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        campaign = PymooCampaign(simulate, dim=1, fidelities={"coarse": 1, "fine": 2}, budget=440).run()
    assert len(set(simulate.calls)) == len(simulate.calls) >= 220
    assert campaign.best == pytest.approx(-6.02074, abs=1e-5)


def test_a_problem_that_only_raises_is_reported_as_a_bug():
    with pytest.raises(RuntimeError, match=r"(?s)All 10 evaluations.*the solver diverged"):
        PymooCampaign(lambda x, fidelity: crash(), budget=100).run()


def test_a_run_without_any_success_ends_and_says_so():
    campaign = PymooCampaign(lambda x, fidelity: np.nan, fidelities=LEVELS, budget=50).run()
    with pytest.warns(UserWarning, match="every top-level evaluation has failed"):
        assert campaign.subject.result().X is None
    assert OptunaCampaign(lambda x, fidelity: crash(), fidelities=LEVELS, budget=50).run().spending.finished
