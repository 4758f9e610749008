"""Step-or-Stop, co-kriging EGO and improvement per cost."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.garland2020.problems import MINIMUM, branin
from benchmarks.garland2020.runs import squared_errors
from helpers import LEVELS, bowl, run
from mfopt import CoKriging, Mean, Strategy
from mfopt.parts import ImprovementPerCost, LatinHypercubeStart, StepOrStop, TopLevel


def wavy(x, fidelity):
    return np.sin(9 * x[0]) + x[0] + 0.3 * (fidelity == "coarse") * np.cos(4 * x[0])


@pytest.fixture(scope="module")
def situation():
    """After three designs through both stages, and two through the first."""
    seen = []

    def start(situation):
        return [(np.array([x]), level) for x, level in zip([0.5, 0.1, 0.9], [1, 1, 1], strict=True)] + [
            (np.array([x]), 0) for x in (0.5, 0.1, 0.9, 0.3, 0.7)
        ]

    def acquisition(situation):
        seen.append(situation)
        return lambda designs: designs[:, 0]

    strategy = Strategy(surrogate=CoKriging(), start=start, acquisition=acquisition, staged=True)
    run("optuna", wavy, 1, fidelities={"coarse": 1, "fine": 3}, n_trials=9, strategy=strategy)
    return seen[0]


def test_a_design_owes_only_the_stages_left(situation):
    np.testing.assert_array_equal(situation.prices(np.array([[0.3], [0.4]])), [[1, 3], [1, 4]])


@pytest.mark.parametrize(("advantage", "winner"), [(1.32, 0.7), (1.35, 0.65)])
def test_a_new_design_must_promise_more_by_the_ratio_of_the_prices(situation, advantage, winner):
    """Eq. 33: a new design pays 4, and an unfinished one 3."""

    def score(designs):
        return -np.log(advantage) * ((designs[:, 0] - 0.65) / 0.05) ** 2

    assert StepOrStop()(situation, score)[0] == pytest.approx(winner, abs=1e-3)


def test_improvement_per_cost_matches_the_closed_form(situation):
    """Eq. 32, with the sign that minimises."""
    part, x = ImprovementPerCost(), np.array([0.56])
    expected = []
    for level, (label, price) in enumerate([("coarse", 1), ("fine", 4)]):
        best = min(wavy(point, label) for point in situation.tried(level))
        mean, deviation = np.ravel(situation.models[0].predict(x[None], level))
        z = (best - mean) / deviation
        expected.append(deviation * (z * stats.norm.cdf(z) + stats.norm.pdf(z)) / price)
    np.testing.assert_allclose(np.exp(part.level_rule(situation, x, x)), expected, rtol=1e-3)
    assert np.exp(part(situation)(x[None])[0]) == pytest.approx(max(expected), rel=1e-3)


def test_step_or_stop_leaves_poor_designs_unfinished(host):
    strategy = pickle.loads(pickle.dumps(Strategy.named("garland2020")))
    done = run(host, wavy, 1, fidelities=LEVELS, budget=70, strategy=strategy)
    assert done.best[1][0, 0] == pytest.approx(wavy([np.linspace(0, 1, 2001)], "fine").min(), abs=0.01)
    assert done.levels.count("coarse") > done.levels.count("fine")


def test_cokriging_ego_runs_every_level_at_each_design(host):
    start = LatinHypercubeStart(counts=(3, 3))
    strategy = Strategy(surrogate=CoKriging(), level_rule=TopLevel(), start=start, nested=True)
    done = run(host, bowl, 1, fidelities=LEVELS, budget=66, strategy=strategy)
    assert done.levels == ["coarse", "fine"] * 6
    np.testing.assert_array_equal(*([x for x, _ in done.calls[k::2]] for k in (0, 1)))
    assert done.best[1][0, 0] < 1e-3


@pytest.mark.parametrize(("host", "n_obj"), [("optuna", 1), ("pymoo", 2)])
def test_improvement_per_cost_optimises_under_a_constraint(host, n_obj):
    def simulate(x, fidelity):
        return [*[bowl(x, fidelity), bowl(x - 0.5, fidelity)][:n_obj], 0.4 - x[0]]

    part = ImprovementPerCost()
    strategy = Strategy(acquisition=part, level_rule=part.level_rule)
    done = run(
        host,
        simulate,
        1,
        n_obj=n_obj,
        n_constr=1,
        fidelities={"coarse": 1, "fine": 3},
        budget=27,
        strategy=strategy,
    )
    designs, last = done.best[0], [0.42, 0.82][n_obj - 1]  # The optimum is 0.4, and the front ends at 0.8.
    assert len(designs) >= 2 * n_obj - 1
    assert 0.4 <= designs.min() <= designs.max() < last


@pytest.mark.parametrize("name", ["StepOrStop", "ImprovementPerCost"])
def test_under_risk_the_parts_say_what_stands_in(name):
    part, strategy = ImprovementPerCost(), replace(Strategy.named("garland2020"), surrogate=None)
    if name == "ImprovementPerCost":
        strategy = Strategy(acquisition=part, level_rule=part.level_rule)
    options = {"risk": Mean(), "uncertain": {"u": stats.norm(0, 0.05)}, "budget": 22, "strategy": strategy}
    with pytest.warns(UserWarning, match=name):
        done = run(
            "optuna", lambda x, k, u: bowl(x + u["u"], k), 1, fidelities={"coarse": 1, "fine": 2}, **options
        )
    assert done.plugin.recommend(done.subject).params["x0"] == pytest.approx(0.3, abs=0.1)


def test_the_modified_branin_has_the_papers_three_minima():
    minima = branin(np.array([[0.5412, 0.1512], [0.1253, 0.8133], [0.9616, 0.15]]))
    np.testing.assert_allclose(minima, [MINIMUM, 0.98269, 1.39294], atol=1e-5)


def test_cheap_points_cut_the_error_a_hundredfold():
    errors = squared_errors(seed=0)
    assert max(errors["markovian"], errors["symmetric"]) < errors["kriging"] / 100
