"""The default strategy on problems with known answers. The hosts agree, so the long tests use one."""

import moocore
import numpy as np
import pytest

import mfopt
from helpers import LEVELS, bowl, design, forrester, run
from mfopt import parts


def test_finds_forresters_minimum_although_the_cheap_level_has_another():
    done = run("optuna", forrester, 1, fidelities=LEVELS, budget=150)
    x, value = done.best
    assert value.item() == pytest.approx(-6.02074, abs=1e-3)
    choice = done.plugin.recommend(done.subject)
    assert (design(choice), choice.value, choice.sd, choice.evaluated) == (x[0], value.item(), 0, True)


def test_both_hosts_make_the_same_runs():
    calls = [run(host, bowl, 3, fidelities=LEVELS, budget=70).calls for host in ("optuna", "pymoo")]
    assert [(x.tolist(), level) for x, level in calls[0]] == [(x.tolist(), level) for x, level in calls[1]]


@pytest.mark.parametrize("seed", range(5))
def test_budget_is_used_up_but_never_exceeded_and_ends_at_the_top(host, seed):
    rng = np.random.default_rng(seed)
    costs = dict(enumerate(np.cumprod(rng.uniform(1.2, 6, rng.integers(1, 5))).tolist()))
    top = max(costs)
    budget = costs[top] * rng.uniform(1, 6)
    done = run(
        host, lambda x, level: bowl(x) + (top - level) * x[0], 2, fidelities=costs, budget=budget, seed=seed
    )
    assert budget - costs[top] < sum(costs[level] for level in done.levels) <= budget
    assert done.levels[0] == done.levels[-1] == top


def test_converges_tightly_without_noise():
    assert run("pymoo", bowl, 2, fidelities=LEVELS, budget=150).best[1].item() < 1e-6


def test_a_cheap_level_beats_a_single_level_at_equal_cost():
    def wavy(x, fidelity):
        return (
            np.sum((x - 0.7) ** 2 - 0.1 * np.cos(9 * (x - 0.7))) + 0.4 + 0.05 * x[0] * (fidelity == "coarse")
        )

    def error(fidelities):
        runs = [run("pymoo", wavy, 4, fidelities=fidelities, budget=100, seed=seed) for seed in range(3)]
        return np.median([done.best[1] for done in runs])

    assert error(LEVELS) < 0.2 * error({"fine": 10})


def test_recommendation_is_not_fooled_by_noise():
    deviations, luckiest = [], []
    for seed in range(2):
        rng = np.random.default_rng(seed)

        def simulate(x, level, rng=rng):
            return forrester(x, level) + rng.normal(0, 1)

        done = run("optuna", simulate, 1, fidelities=LEVELS, budget=250, seed=seed)
        choice = done.plugin.recommend(done.subject)
        truth = forrester(design(choice))
        assert truth < -5.85 and abs(choice.value - truth) < 3 * choice.sd
        deviations.append(choice.sd)
        luckiest.append(done.best[1].item())
    assert np.median(deviations) < 0.5
    assert np.median(luckiest) < -6.3  # The best value seen lies below the true minimum.


def test_a_wild_low_value_is_not_recommended(host):
    count = iter(range(1000))
    done = run(host, lambda x, _: bowl(x) - 50 * (next(count) == 3), 2, budget=30)
    choice = done.plugin.recommend(done.subject)
    assert done.best[1].item() < -49
    assert choice.value == pytest.approx(0, abs=0.01)


def test_constraint_that_the_cheap_level_gets_wrong(host):
    def simulate(x, fidelity):
        radius = 0.3 if fidelity == "coarse" else 0.2
        return x.sum(), np.sum((x - [0.75, 0.7]) ** 2) - radius**2

    done = run(host, simulate, 2, n_constr=1, fidelities=LEVELS, budget=150)
    x, value = done.best
    assert simulate(x[0], "fine")[1] <= 0
    assert value.item() == pytest.approx(1.45 - 0.2 * 2**0.5, abs=2e-3)
    assert done.plugin.recommend(done.subject).feasibility == 1


@pytest.mark.parametrize(("host", "n_obj"), [("optuna", 2), ("pymoo", 3), ("optuna", 4)])
def test_front_holds_top_level_designs_and_covers_the_true_one(host, n_obj):
    corners = np.array([[0.2, 0.2], [0.8, 0.3], [0.5, 0.9], [0.1, 0.7]])[:n_obj]

    def simulate(x, fidelity="fine"):
        return np.sum((x - corners) ** 2, axis=1) - 0.3 * (fidelity == "coarse")

    done = run(host, simulate, 2, n_obj=n_obj, fidelities=LEVELS, budget=220)
    x, front = done.best
    np.testing.assert_allclose(front, [simulate(row) for row in x])
    ideal = [
        simulate(weights @ corners) for weights in np.random.default_rng(0).dirichlet([0.5] * n_obj, 300)
    ]
    reference = np.full(n_obj, 0.7)
    assert moocore.hypervolume(front, ref=reference) > 0.88 * moocore.hypervolume(ideal, ref=reference)
    assert sorted(choice.values for choice in done.plugin.recommend_front(done.subject)) == sorted(
        map(tuple, front)
    )


def test_a_reference_point_confines_the_search(host):
    def simulate(x, _):
        return x[0], 1 - x[0] + (x[1] - 0.4) ** 2

    done = run(host, simulate, 2, n_obj=2, budget=20, reference_point=[0.3, 1.1])
    assert all(x[0] < 0.3 for x, _ in done.calls[-8:])


def test_an_ignored_level_gets_one_warning(host):
    with pytest.warns(UserWarning, match="ignore its level") as caught:
        run(host, lambda x, _: bowl(x), 2, fidelities=LEVELS, budget=80)
    assert len(caught) == 1


def test_levels_that_agree_at_one_design_get_no_warning(host, recwarn):
    run(host, lambda x, level: bowl(x) + (x[0] - 0.5) * (level == "coarse"), 2, fidelities=LEVELS, budget=80)
    assert not recwarn


def test_a_constant_objective_spreads_its_runs(host, recwarn):
    points = np.array([x for x, _ in run(host, lambda x, _: 3.0, 2, budget=25).calls])
    assert len(np.unique(points.round(3), axis=0)) == 25
    assert not recwarn


class NearestNeighbour:
    """A surrogate with nothing but the two documented methods."""

    def fit(self, xs, ys):
        self.x, self.y = xs[-1], ys[-1]
        return self

    def predict(self, x):
        distance = np.linalg.norm(x[:, None] - self.x, axis=2)
        return self.y[distance.argmin(axis=1)], 0.3 * distance.min(axis=1)


def test_a_strategy_of_the_users_own_parts(host, recwarn):
    def cheap_then_top(situation, design, point):
        return np.array([len(situation.tried(0)) < 7, 0.5])

    strategy = mfopt.Strategy(
        surrogate=NearestNeighbour(),
        level_rule=cheap_then_top,
        start=parts.LatinHypercubeStart(counts=(4, 3)),
    )
    done = run(host, bowl, 1, fidelities=LEVELS, budget=120, strategy=strategy)
    assert done.levels[:8] == ["fine"] * 3 + ["coarse"] * 5
    assert done.levels.count("coarse") == 7
    assert done.best[1].item() < 0.005
    assert not recwarn


@pytest.mark.parametrize("options", [{"surrogate": "kriging"}, {"acquisition": parts.ExpectedImprovement}])
def test_a_wrong_part_is_refused(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        mfopt.Strategy(**options)


def test_the_largest_float_as_a_penalty_does_not_overflow(host):
    def simulate(x, fidelity):
        return np.finfo(float).max if x[0] > 0.6 else bowl(x, fidelity)

    with pytest.warns(UserWarning, match="return NaN") as caught:
        done = run(host, simulate, 2, fidelities=LEVELS, budget=150)
    assert len(caught) == 1
    assert done.best[1].item() < 1e-3


def test_noisy_runs_go_to_the_flanks_and_so_locate_the_optimum():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        done = run("pymoo", lambda x, _, rng=rng: bowl(x) + rng.normal(0, 0.02), 1, n_trials=40, seed=seed)
        offsets = np.abs([x[0] - 0.3 for x, _ in done.calls[10:]])
        assert np.mean(offsets > 0.1) > 0.5
        assert bowl(design(done.plugin.recommend(done.subject))) < 0.02 / 5  # a fifth of the noise
