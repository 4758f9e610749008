"""The recipe "korondi2020", and the problems of its benchmark."""

import pickle

import numpy as np
import pytest

from benchmarks.korondi2020 import problems
from benchmarks.korondi2020.runs import surrogate_error
from helpers import LEVELS, bowl, run
from mfopt import Strategy, Superquantile
from mfopt.parts import ExpectedImprovement, LowerBoundImprovement


def test_one_objective():
    done = run("optuna", bowl, 2, fidelities=LEVELS, budget=130, strategy="korondi2020")
    assert done.best[1][0, 0] < 1e-3
    assert done.plugin.spending(done.subject).spent <= 130


def test_two_objectives():
    def simulate(x, fidelity):
        return np.array([x[0], 1 - x[0]]) + (x[1] - 0.6) ** 2 + 0.2 * (fidelity == "coarse") * x[1]

    designs, values = run(
        "pymoo", simulate, 2, n_obj=2, fidelities=LEVELS, budget=130, strategy="korondi2020"
    ).best
    on_front = values.sum(axis=1) < 1.01
    assert on_front.sum() >= 4
    assert np.ptp(designs[on_front, 0]) > 0.6


@pytest.mark.parametrize(("n_obj", "expected"), [(1, ExpectedImprovement()), (2, LowerBoundImprovement())])
def test_the_acquisition_follows_the_number_of_objectives(n_obj, expected):
    recipe, compared = pickle.loads(pickle.dumps(Strategy.named("korondi2020"))), []

    def acquisition(situation):
        designs = np.linspace(0, 1, 9)[:, None]
        compared.append((recipe.acquisition(situation)(designs), expected(situation)(designs)))
        return expected(situation)

    strategy = Strategy(acquisition=acquisition, start=recipe.start)
    run(
        "optuna", lambda x, _: np.sin(9 * x + np.arange(n_obj)), 1, n_obj=n_obj, n_trials=5, strategy=strategy
    )
    np.testing.assert_array_equal(*compared[0])


def test_a_cheap_level_halves_the_error_as_in_table_2():
    one, two = (
        np.mean([surrogate_error(name, "korondi2020", seed)["score"] for seed in range(2)])
        for name in ("TD0", "TD2")
    )
    assert two < min(one / 2, 1.5 * problems.CASES["TD2"].paper)


@pytest.mark.parametrize("design", [[0.4], [0.83], [0.1, 0.55]])
def test_the_true_risk_matches_monte_carlo(design):
    x = np.array(design)
    u = np.random.default_rng(0).normal(size=(400_000, len(x)))
    slope = np.pi / 10 * (2 - len(x) + np.abs(x - 0.4).sum())
    tail = Superquantile(0.95)(0.5 * np.sinh(slope * u).sum(axis=1))
    np.testing.assert_allclose(problems.true_risk(x[None])[0], problems.nominal(x) + tail, atol=3e-3)


def test_the_least_risk_is_in_the_well_next_to_the_nominal_optimum():
    x = np.linspace(0, 1, 1001)[:, None]
    risks = problems.true_risk(x)[:, 0]
    assert x[problems.rastrigin(x).argmin(), 0] == pytest.approx(0.5)
    assert (x[risks.argmin(), 0], risks.min()) == pytest.approx((0.4, 0.35979), abs=1e-4)
