"""Risk through the surrogate, from both hosts, against closed forms and brute force."""

import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy import stats
from scipy.spatial.distance import pdist

import optuna_mf
import pymoo_mf
from helpers import LEVELS, bowl, design, run
from mfopt import Mean, MeanStd, Quantile, RiskLimit, Std, Superquantile, WorstCase
from mfopt._risk.robustness import Robustness

GRID = np.linspace(0, 1, 501)
SKEWED = stats.beta(2, 5)
TAIL = Superquantile(0.9)


def draws(distribution, n=4000):
    return distribution.ppf((np.arange(n) + 0.5) / n)


def miss(x, fidelity, u):
    """The squared distance from an uncertain target. Each measure has its own best design."""
    value = (x[0] - u["target"]) ** 2 + 1
    return 0.7 * value + 0.1 * x[0] if fidelity == "coarse" else value


def risks(measure, targets, designs=GRID):
    return measure.along((np.reshape(designs, (-1, 1)) - targets) ** 2 + 1)


def assert_solved(best, measure, targets, tolerance=2e-3):
    (true,) = risks(measure, targets, design(best))
    assert true - risks(measure, targets).min() < tolerance
    assert best.value == pytest.approx(true, abs=tolerance + 3 * best.sd)
    assert best.sd < 5 * tolerance


def study_of(objective, n_trials, direction="minimize", **options):
    study = optuna.create_study(direction=direction, sampler=optuna_mf.MFSampler(seed=0, **options))
    study.optimize(objective, n_trials=n_trials)
    return study


def test_two_levels_within_a_budget_and_verified(host):
    done = run(host, miss, 1, fidelities=LEVELS, budget=80, risk=TAIL, uncertain={"target": SKEWED})
    best, spent = done.plugin.recommend(done.subject), done.plugin.spending(done.subject)
    assert_solved(best, TAIL, draws(SKEWED))
    assert list(best.params) == ["x0"]
    assert sum(LEVELS[level] for level in done.levels) == spent.spent <= 80
    assert set(done.levels) == set(LEVELS)
    if host == "pymoo":
        assert pytest.approx(best.x) == done.subject.X
        assert pytest.approx(best.values) == done.subject.F
    else:
        with pytest.raises(ValueError, match="feasible"):
            _ = done.subject.best_trial

    done.calls.clear()
    check = done.plugin.verify(done.subject, *[done.objective] * (host == "optuna"), 50)
    assert done.levels == ["fine"] * 50
    assert check.cost == 500
    targets = np.array([one["uncertain"]["target"] for one in check.runs])
    assert check.values == pytest.approx(risks(TAIL, targets, design(best)))
    assert check.expected == pytest.approx(check.values, abs=5e-3)
    assert abs(check.values[0] - risks(TAIL, draws(SKEWED), design(best))[0]) < check.errors[0] < 0.05
    assert done.plugin.spending(done.subject) == spent


@pytest.mark.parametrize("measure", [Std(), MeanStd(2), Quantile(0.8), Superquantile(0.99)], ids=str)
def test_each_measure(measure):
    done = run("optuna", miss, 1, n_trials=12, risk=measure, uncertain={"target": SKEWED})
    assert_solved(optuna_mf.recommend(done.subject), measure, draws(SKEWED))


def test_a_worst_case_lies_at_the_ends_of_the_support():
    target = stats.triang(0.2, 0.1, 0.6)
    best = pymoo_mf.recommend(
        run("pymoo", miss, 1, n_trials=12, risk=WorstCase(), uncertain={"target": target}).subject
    )
    assert_solved(best, WorstCase(), np.array([0.1, 0.7]))


def test_maximising_mirrors_minimising():
    def objective(trial):
        return -miss([trial.suggest_float("x0", 0, 1)], None, trial.user_attrs["uncertain"])

    best = optuna_mf.recommend(study_of(objective, 12, "maximize", risk=TAIL, uncertain={"target": SKEWED}))
    assert risks(TAIL, draws(SKEWED), design(best)) < risks(TAIL, draws(SKEWED)).min() + 2e-3
    assert best.value == pytest.approx(-risks(TAIL, draws(SKEWED)).min(), abs=4e-3)
    outcomes = -((design(best) - draws(SKEWED)) ** 2) - 1
    assert best.bands[0] == pytest.approx(outcomes.mean() + np.array([-2, 2]) * outcomes.std(), abs=0.01)


def test_a_discrete_input_is_run_at_its_own_values():
    count, seen = stats.binom(6, 0.3), set()

    def simulate(x, fidelity, u):
        seen.add(u["count"])
        return miss(x, fidelity, {"target": u["count"] / 6})

    done = run("optuna", simulate, 1, n_trials=12, risk=TAIL, uncertain={"count": count})
    assert seen <= set(range(7))
    assert_solved(optuna_mf.recommend(done.subject), TAIL, draws(count) / 6)


def test_a_table_is_run_row_by_row():
    table, seen = pd.DataFrame({"a": [0.1, 0.1, 0.2, 0.3, 0.5], "b": [0.0, 0.1, 0.1, 0.0, 0.4]}), set()

    def simulate(x, fidelity, u):
        seen.add((u["a"], u["b"]))
        return miss(x, fidelity, {"target": u["a"] + u["b"]})

    done = run("pymoo", simulate, 1, n_trials=18, risk=Superquantile(0.6), uncertain=table.assign(same=0.1))
    assert seen <= set(zip(table.a, table.b, strict=True))
    assert_solved(done.plugin.recommend(done.subject), Superquantile(0.6), (table.a + table.b).to_numpy())


def test_the_budget_is_spent_though_the_best_design_has_run_in_every_scenario():
    done = run("optuna", lambda x, _, u: x[0] + u["u"], 1, budget=14, risk=Mean(), uncertain={"u": [0, 1]})
    assert len(done.calls) == 14
    assert optuna_mf.recommend(done.subject).value == pytest.approx(0.5, abs=1e-3)


def test_uncertain_inputs_and_tolerances_together():
    def simulate(x, fidelity, u):
        return (x[0] - u["target"]) ** 2

    options = {"uncertain": {"target": stats.norm(0.4, 0.06)}, "input_noise": {"x0": stats.norm(-0.1, 0.08)}}
    done = run("optuna", simulate, 1, n_trials=14, risk=TAIL, **options)
    best = done.plugin.recommend(done.subject)
    assert best.params["x0"] == pytest.approx(0.5, abs=0.01)
    assert best.value == pytest.approx(0.1**2 * TAIL(draws(stats.chi2(1))), rel=0.03)


def test_a_tolerance_stops_at_the_bound(host):
    done = run(host, lambda x, _: x[0], 1, n_trials=8, risk=Mean(), input_noise={"x0": 0.1})
    best = done.plugin.recommend(done.subject)
    assert best.params["x0"] == pytest.approx(0, abs=1e-6)
    assert best.value == pytest.approx(0.1 / np.sqrt(2 * np.pi), abs=1e-3)
    done.plugin.verify(done.subject, *[done.objective] * (host == "optuna"), 10)
    assert all(0 <= x[0] <= 1 for x, _ in done.calls)
    assert sum(x[0] == 0 for x, _ in done.calls[-10:]) == 5


def test_a_tolerance_on_a_log_scale_is_in_the_variables_own_units():
    def objective(trial):
        return np.log(trial.suggest_float("x", 0.1, 100, log=True)) ** 2

    offset = stats.uniform(-0.7, 1.4)
    best = optuna_mf.recommend(study_of(objective, 12, risk=WorstCase(), input_noise={"x": offset}))
    assert best.params["x"] == pytest.approx(np.sqrt(1.49), rel=0.02)  # (x - 0.7) (x + 0.7) = 1
    assert best.value == pytest.approx(np.log(np.sqrt(1.49) + 0.7) ** 2, rel=0.04)


def test_mixed_and_conditional_variables():
    def objective(trial):
        if trial.suggest_categorical("kind", ["tuned", "plain"]) == "plain":
            return 0.1 + 0.1 * trial.suggest_int("n", 0, 2)
        return 10 * (trial.suggest_float("x", 0, 1) - 0.5) ** 2

    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0, risk=Mean(), input_noise={"x": 0.15}))
    study.enqueue_trial({"kind": "tuned"})
    study.optimize(objective, n_trials=16)
    best = optuna_mf.recommend(study)
    assert best.params == {"kind": "plain", "n": 0}  # Tuning reaches 0, but 0.225 on average.
    assert best.value == pytest.approx(0.1, abs=1e-3)


def test_a_front_of_two_measures_of_one_output():
    def simulate(x, fidelity, u):
        return x[0] + (1 - x[0]) * u["u"]

    done = run("pymoo", simulate, 1, n_trials=12, risk=[Mean(), Std()], uncertain={"u": stats.norm()})
    designs, values = done.best
    assert len(designs) >= 10
    assert np.ptp(designs) > 0.95
    assert values == pytest.approx(np.hstack([designs, 1 - designs]), abs=0.02)


def test_a_front_of_two_outputs():
    def simulate(x, fidelity):
        return (x[0] - 0.3) ** 2, (x[0] - 0.7) ** 2

    done = run("optuna", simulate, 1, n_obj=2, n_trials=10, risk=Mean(), input_noise={"x0": 0.05})
    front = done.plugin.recommend_front(done.subject)
    assert [front[k].params["x0"] for k in (0, -1)] == pytest.approx([0.3, 0.7], abs=0.02)
    for point in front:
        assert point.values == pytest.approx(np.add(simulate(design(point), None), 0.05**2), abs=1e-3)


@pytest.mark.parametrize(
    ("host", "limits", "edge"),
    [
        ("optuna", [], 0.3 + 0.1 * 2.0627),  # By default, the mean of the worst 5% must be feasible.
        ("pymoo", [RiskLimit(Quantile(0.8), 0.05, "0")], 0.3 + 0.1 * 0.8416 - 0.05),
    ],
)
def test_a_constraint_holds_by_its_measure(host, limits, edge):
    def simulate(x, fidelity, u):
        return x[0], u["load"] - x[0]

    load = {"load": stats.norm(0.3, 0.1)}
    done = run(host, simulate, 1, n_constr=1, n_trials=12, risk=Mean(), uncertain=load, limits=limits)
    best = done.plugin.recommend(done.subject)
    assert edge - 1e-3 < best.params["x0"] < edge + 0.015
    assert list(best.constraints.values()) == pytest.approx([edge - best.params["x0"]], abs=3e-3)
    assert best.feasibility > 0.7


def test_a_limit_on_the_objectives_spread():
    def simulate(x, fidelity, u):
        return x[0] * (u["u"] - 1)

    limits = [RiskLimit(Std(), 0.2)]
    done = run(
        "optuna", simulate, 1, n_trials=14, risk=Mean(), uncertain={"u": stats.norm(0, 0.5)}, limits=limits
    )
    assert 0.38 < done.plugin.recommend(done.subject).params["x0"] < 0.402


def test_a_limit_that_nothing_meets_is_reported():
    limits = [RiskLimit(Mean(), 0.0)]
    done = run("optuna", miss, 1, n_trials=10, risk=Mean(), uncertain={"target": SKEWED}, limits=limits)
    with pytest.warns(UserWarning, match="no design is feasible"):
        assert optuna_mf.recommend(done.subject).feasibility < 0.05


def test_the_deviation_covers_the_mistake_of_a_young_model():
    def simulate(x, fidelity, u):
        return np.sin(5 * x[0] + 3 * u["u"]) + u["u"] * x[0]

    scores, inputs = [], {"u": stats.uniform()}
    for seed in range(4):
        done = run("pymoo", simulate, 1, n_trials=9, risk=TAIL, uncertain=inputs, seed=seed)
        true = TAIL(simulate(done.subject.X, None, {"u": draws(inputs["u"])}))
        scores.append((done.subject.F[0] - true) / done.subject.opt[0].get("sd")[0])
    assert 0.2 < np.sqrt(np.mean(np.square(scores))) < 2.5


def test_a_batch_spreads_out():
    seen = []

    def simulate(x, fidelity, u):
        seen.append((x[0], u["target"]))
        return miss(x, fidelity, u)

    done = run("pymoo", simulate, 1, budget=12, batch_size=4, risk=TAIL, uncertain={"target": SKEWED})
    assert pdist(seen).min() > 0.01
    assert_solved(pymoo_mf.recommend(done.subject), TAIL, draws(SKEWED))


def test_a_resumed_study_goes_on_as_an_unbroken_one():
    options = {"risk": TAIL, "uncertain": {"target": SKEWED}}
    whole, storage = run("optuna", miss, 1, n_trials=8, **options), optuna.storages.InMemoryStorage()
    for _ in range(2):
        sampler = optuna_mf.MFSampler(seed=0, **options)
        study = optuna.create_study(storage=storage, study_name="a", sampler=sampler, load_if_exists=True)
        study.optimize(whole.objective, n_trials=4)
    assert [(t.params, t.user_attrs) for t in study.trials] == [
        (t.params, t.user_attrs) for t in whole.subject.trials
    ]
    with pytest.raises(ValueError, match="same risk="):
        optuna_mf.recommend(optuna.load_study(study_name="a", storage=storage))


class Miss(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = miss(x, None, kwargs["uncertain"])


def test_a_pickled_algorithm_goes_on_as_an_unbroken_one():
    algorithm = pymoo_mf.MFAlgorithm(budget=8, risk=TAIL, uncertain={"target": SKEWED})
    problem = Miss(n_var=1, xl=0.0, xu=1.0)
    whole = minimize(problem, algorithm, seed=0)
    algorithm.setup(problem, seed=0)
    for _ in range(6):
        algorithm.next()
    assert pytest.approx(whole.X, abs=1e-12) == pickle.loads(pickle.dumps(algorithm)).run().X


def test_a_constant_simulator():
    done = run("pymoo", lambda *_: 3.0, 1, budget=8, risk=TAIL, uncertain={"target": SKEWED})
    assert len(done.calls) == 8
    assert done.plugin.recommend(done.subject).value == pytest.approx(3.0)


def test_designs_that_fail_are_avoided():
    def simulate(x, fidelity, u):
        return np.nan if x[0] > 0.7 else miss(x, fidelity, u)

    done = run("pymoo", simulate, 1, n_trials=20, risk=TAIL, uncertain={"target": SKEWED})
    assert_solved(done.plugin.recommend(done.subject), TAIL, draws(SKEWED))


def test_scenarios_that_fail_are_reported():
    def simulate(x, fidelity, u):
        return np.nan if u["target"] > 0.5 else miss(x, fidelity, u)

    done = run("optuna", simulate, 1, n_trials=22, risk=TAIL, uncertain={"target": SKEWED})
    with pytest.warns(UserWarning, match="likely to fail in"):
        best = optuna_mf.recommend(done.subject)
    with pytest.warns(UserWarning, match=r"[1-9] of 20 checking evaluations failed"):
        assert len(optuna_mf.verify(done.subject, done.objective, 20, best).runs) == 20


@pytest.mark.filterwarnings("ignore:mfopt. every top-level")
def test_a_simulator_that_always_fails_has_no_answer(host):
    done = run(host, lambda *_: np.nan, 1, budget=6, risk=TAIL, uncertain={"target": SKEWED})
    with pytest.raises(ValueError, match="nothing to recommend"):
        done.plugin.recommend(done.subject)


def test_too_few_runs_are_reported():
    done = run("optuna", miss, 1, n_trials=2, risk=TAIL, uncertain={"target": SKEWED})
    with pytest.warns(UserWarning, match="too few evaluations"):
        best = optuna_mf.recommend(done.subject)
    with pytest.warns(UserWarning, match="give n_runs=10 or more"):
        optuna_mf.verify(done.subject, done.objective, 3, best)


def test_a_noisy_front_holds_evaluated_designs_only():
    done = run("pymoo", lambda x, _: (x[0], 1 - x[0]), 1, n_obj=2, n_trials=6, noisy=True)
    assert {point.evaluated for point in pymoo_mf.recommend_front(done.subject)} == {True}


def test_without_risk_an_exact_run_is_recommended_and_a_noisy_one_is_not(host):
    exact = run(host, lambda x, _: bowl(x), 1, n_trials=8)
    best = exact.plugin.recommend(exact.subject)
    assert (best.evaluated, best.sd, best.value) == (True, 0, exact.best[1].item())
    assert (
        exact.plugin.verify(exact.subject, *[exact.objective] * (host == "optuna"), 2).values == best.values
    )

    rng = np.random.default_rng(0)
    noisy = run(host, lambda x, _: bowl(x) + 0.02 * rng.normal(), 1, n_trials=20, noisy=True)
    best = noisy.plugin.recommend(noisy.subject)
    assert abs(best.value - bowl(design(best))) < 3 * best.sd < 0.04
    assert best.value > noisy.best[1].item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": TAIL}, "needs something uncertain"),
        ({"limits": [RiskLimit(Std(), 1)]}, "needs something uncertain"),
        ({"input_noise": {"x0": 0.1}}, "risk must be a measure"),
        ({"risk": Mean, "input_noise": {"x0": 0.1}}, "risk must be a measure"),
        ({"risk": TAIL, "input_noise": {"x0": -0.1}}, "positive standard deviation"),
        ({"risk": TAIL, "input_noise": 0.1}, "must map each variable"),
        ({"risk": TAIL, "input_noise": {"x0": 0.1}, "limits": RiskLimit(Std(), 1)}, "must be a list"),
        ({"risk": TAIL, "input_noise": {"x0": 0.1}, "limits": [RiskLimit(Std(), 1, 2)]}, "names objective 2"),
        ({"risk": [TAIL] * 3, "input_noise": {"x0": 0.1}}, "3 measures for 2"),
        ({"risk": TAIL, "uncertain": {"u": 0.1}}, "frozen scipy.stats distribution"),
    ],
)
def test_bad_options_cost_nothing(host, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(host, lambda *_: pytest.fail("simulated"), 1, n_obj=2, n_trials=2, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_noise": {"y": 0.1}}, "not a continuous variable"),
        ({"uncertain": {"x0": SKEWED}}, "both a design variable"),
        ({"input_noise": {"x0": 0.1}, "limits": [RiskLimit(Std(), 1, "stress")]}, "none of the simulator's"),
    ],
)
def test_wrong_names_cost_at_most_the_trial_that_shows_the_right_ones(host, options, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(host, lambda *_: calls.append(1) or 0.0, 1, n_trials=9, risk=TAIL, **options)
    assert len(calls) <= (host == "optuna")


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (5, [7.0])])
def test_a_bad_check_costs_nothing(arguments):
    done = run("pymoo", lambda x, _: x[0], 1, n_trials=1)
    with pytest.raises((TypeError, ValueError), match=r"must|bound"):
        pymoo_mf.verify(done.subject, *arguments)
    assert len(done.calls) == 1


def test_a_table_and_a_tolerance_are_paired_independently():
    space = Robustness.parse(TAIL, {"u": [1.0, 2.0, 7.0]}, {"x": 1.0}).space
    inputs, offsets = np.hsplit(space.equally_likely(256, 0), 2)
    groups = [offsets[inputs == value] for value in (1, 2, 7)]
    assert [len(group) for group in groups] == [85] * 3
    assert np.ravel([(g.mean(), g.std()) for g in groups]) == pytest.approx([0, 1] * 3, abs=0.08)


def test_assess_and_sensitivity_take_the_users_own_design(host):
    inputs = {"a": stats.norm(), "b": stats.norm()}
    done = run(host, lambda x, _, u: x[0] + 3 * u["a"] + u["b"], 1, n_trials=9, risk=Std(), uncertain=inputs)
    own = {"x0": 0.25} if host == "optuna" else [0.25]
    found = done.plugin.assess(done.subject, own)
    assert (found.params, found.value) == ({"x0": 0.25}, pytest.approx(np.sqrt(10), rel=0.02))
    shares = done.plugin.sensitivity(done.subject, own).total["objective 0"]
    assert shares == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.02)


def test_without_risk_assess_knows_a_run_and_doubts_a_constraint(host):
    done = run(host, lambda x, _: (x[0], 0.4 - x[0]), 1, n_constr=1, n_trials=6)
    best = done.plugin.recommend(done.subject)
    assert done.plugin.assess(done.subject, best).evaluated
    with pytest.warns(UserWarning, match="feasibility 0%"):
        found = done.plugin.assess(done.subject, {"x0": 0.123} if host == "optuna" else [0.123])
    assert (found.evaluated, found.value) == (False, pytest.approx(0.123, abs=0.02))
