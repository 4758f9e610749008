"""Residuals, gradients, formulas, load cases, candidates and levels of old data, from both hosts."""

import json
import pickle

import numpy as np
import optuna
import pandas
import pytest
from optuna.distributions import FloatDistribution
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy import optimize, stats

import mfopt
import optuna_mf
import pymoo_mf
from helpers import LEVELS, Run, bowl, design, forrester, run
from mfopt import MFWarning
from mfopt._history import reported

pytestmark = pytest.mark.filterwarnings("error::mfopt.MFWarning")


def informed(host, simulate, dim, n_constr=0, **options):
    """`simulate(x, fidelity)` gives pymoo's `out`."""

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            done.calls.append((x.copy(), kwargs.get("fidelity")))
            out.update(simulate(x, kwargs.get("fidelity")))

    def objective(trial):
        names, out = [f"x{k}" for k in range(dim)], {}
        Problem._evaluate(
            None, np.array([trial.suggest_float(n, 0, 1) for n in names]), out, **trial.user_attrs
        )
        for k, value in enumerate(out.get("G", ())):
            trial.set_constraint(str(k), value)
        optuna_mf.report(
            trial,
            residuals=out.get("residuals"),
            gradient=dict(zip(names, out["dF"], strict=True)) if "dF" in out else None,
            constraint_gradients={
                str(k): dict(zip(names, row, strict=True)) for k, row in enumerate(out.get("dG", ()))
            },
        )
        return out["F"]

    done = Run(optuna_mf if host == "optuna" else pymoo_mf)
    if host == "optuna":
        done.subject = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0, **options))
        done.subject.optimize(objective)
    else:
        problem = Problem(n_var=dim, n_ieq_constr=n_constr, xl=0.0, xu=1.0)
        done.subject = minimize(problem, pymoo_mf.MFAlgorithm(**options), seed=0)
    return done


def misfit(x, fidelity="fine", count=40):
    """No parameters fit exactly, and the coarse level's clock runs slow."""
    t = np.linspace(0, 3, count)
    curve = (1 + x[0]) * np.exp(-(0.3 + x[1]) * t * (0.95 if fidelity == "coarse" else 1)) + x[2]
    return curve - (1.3 * np.exp(-0.9 * t) + 0.2 + 0.02 * np.sin(7 * t))


class TestResiduals:
    @pytest.mark.parametrize(("host", "count"), [("optuna", 30_000), ("pymoo", 40)])
    def test_a_few_runs_reach_the_least_squares_fit(self, host, count):
        def simulate(x, fidelity):
            return {"F": np.sqrt(np.mean((r := misfit(x, fidelity, count)) ** 2)), "residuals": r}

        least = optimize.least_squares(misfit, [0.5] * 3, args=("fine", count)).fun
        done = informed(host, simulate, 3, fidelities=LEVELS, budget=65)
        assert done.best[1][0, 0] < 1.01 * np.sqrt(np.mean(least**2))
        assert done.plugin.assess(done.subject, done.plugin.history(done.subject).iloc[[0]]).sd == 0

    def test_folding_keeps_the_norm_and_nearly_the_distances(self):
        a, b = np.random.default_rng(0).normal(size=(2, 100_000)) + 1
        packed = [reported.residuals(one, "r") for one in (a, b)]
        assert len(json.dumps(packed[0])) < 2**14
        first, second = map(reported.unpacked, packed)
        assert np.linalg.norm(first) == pytest.approx(np.linalg.norm(a), rel=1e-12)
        assert np.linalg.norm(first - second) == pytest.approx(np.linalg.norm(a - b), rel=0.05)

    @pytest.mark.parametrize(
        ("spoil", "message"),
        [
            (lambda x, r: r[: 1 + (x[0] > 0.6)], "residuals, where the top level"),
            (lambda x, r: r * (np.nan if x[0] > 0.6 else 1), "hold NaN"),
            (lambda x, r: x - 0.9, "does not rise"),
        ],
    )
    def test_bad_ones_are_named_and_the_values_kept(self, spoil, message):
        def simulate(x, _):
            return {"F": bowl(x), "residuals": spoil(x, np.array([np.sqrt(bowl(x)), 0]))}

        with pytest.warns(MFWarning, match=message):
            done = informed("pymoo", simulate, 2, budget=12)
        assert pymoo_mf.history(done.subject).value.notna().all() and done.best[1][0, 0] < 0.03

    def test_those_that_are_odd_around_the_optimum_do_not_hide_it(self):
        def simulate(x, fidelity):
            residuals = misfit(np.append(x, 0.2), fidelity)[: 39 + (x[0] > 0.35)]
            return {"F": residuals @ residuals, "residuals": residuals}

        least = optimize.minimize(lambda x: simulate(x, "fine")["F"], [0.3, 0.6]).fun
        with pytest.warns(MFWarning, match="where the top level mostly has"):
            assert informed("pymoo", simulate, 2, fidelities=LEVELS, budget=100).best[1].item() < 1.1 * least

    def test_noisy_ones_give_the_expected_misfit_and_not_the_luckiest(self):
        rng = np.random.default_rng(0)

        def simulate(x, _):
            residuals = np.linspace(0, 1, 50) * (x[0] - 0.3) + x[1] - 0.6 + rng.normal(0, 0.1, 50)
            return {"F": residuals @ residuals, "residuals": residuals}

        best = pymoo_mf.recommend(informed("pymoo", simulate, 2, budget=25, noisy=True).subject)
        assert best.value == pytest.approx(50 * 0.1**2, rel=0.12) and best.sd > 0.01

    @pytest.mark.filterwarnings("error::RuntimeWarning")
    def test_a_perfect_fit_over_a_region_divides_by_nothing(self):
        def simulate(x, _):
            return {"F": max(x[0] - 0.95, 0) ** 2, "residuals": [max(x[0] - 0.95, 0), 0]}

        assert informed("pymoo", simulate, 2, budget=8).best[1].item() == 0


class TestGradients:
    def test_thirty_variables_with_a_limit(self, host):
        weights = np.linspace(1, 4, 30)

        def simulate(x, _):
            return {"F": weights @ x**2, "dF": 2 * weights * x, "G": [9 - x.sum()], "dG": [-np.ones(30)]}

        done = informed(host, simulate, 30, 1, budget=9)
        assert done.best[1][0, 0] == pytest.approx(81 / np.sum(1 / weights), rel=1e-3)

    def test_a_cheap_level_with_them_helps_a_top_level_without(self):
        def simulate(x, fidelity):
            cheap = {"F": bowl(x) - 1, "dF": 2 * (x - 0.3)}
            return cheap if fidelity == "coarse" else {"F": bowl(x)}

        assert informed("pymoo", simulate, 25, fidelities=LEVELS, budget=30).best[1][0, 0] < 1e-2  # From 1.

    def test_log_scales_maximising_and_constants_survive_a_restart(self, tmp_path):
        def objective(trial):
            a, b = trial.suggest_float("a", 1e-3, 1e3, log=True), trial.suggest_float("b", -50, 150)
            slopes = {"a": -2 * (np.log(a) - 2) / a, "b": -(b - 10) / 200, "c": 1.0}
            optuna_mf.report(trial, gradient=slopes)
            return trial.suggest_float("c", 3, 3) - (np.log(a) - 2) ** 2 - (b - 10) ** 2 / 400

        for _ in range(2):
            options = {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s", "load_if_exists": True}
            study = optuna.create_study(direction="maximize", sampler=optuna_mf.MFSampler(seed=0), **options)
            study.optimize(objective, n_trials=3)
        assert study.best_value > 3 - 1e-3

    @pytest.mark.parametrize("factor", [-1, 10, 0, [-1, np.nan]])
    def test_those_that_the_values_contradict_are_set_aside(self, factor):
        with pytest.warns(MFWarning, match="values contradict") as given:
            done = informed("pymoo", lambda x, _: {"F": bowl(x), "dF": 2 * (x - 0.3) * factor}, 2, budget=22)
        assert len(given) == 1 and done.best[1][0, 0] < 1e-3

    def test_a_surrogate_that_cannot_use_them_says_so(self):
        with pytest.warns(MFWarning, match="values alone"):
            informed("pymoo", lambda x, _: {"F": x[0], "dF": [1]}, 1, budget=5, surrogate=mfopt.AdditiveGP())


class TestKnown:
    @staticmethod
    def formula(host, function):
        return function if host == "pymoo" else lambda p: function([p["x0"], p["x1"]])

    def test_no_run_goes_to_a_design_that_they_rule_out(self, host):
        price, gap = lambda x: x[0] + 2 * x[1], lambda x: x[0] - 0.6
        known = {0: self.formula(host, price), "1": self.formula(host, gap)}
        done = run(
            host, lambda x, _: [price(x), 0.25 - x[0] * x[1], gap(x)], 2, n_constr=2, budget=10, known=known
        )
        assert done.best[1][0, 0] == pytest.approx(0.6 + 0.5 / 0.6, rel=2e-3)
        assert all(gap(x) <= 0 and price(x) <= 1.5 for x, _ in done.calls)
        assert done.plugin.surrogate(done.subject).predict({"x0": 0.9, "x1": 0.1}) == pytest.approx((1.1, 0))

    def test_a_constraint_need_not_be_reported(self):
        study = optuna.create_study(
            sampler=optuna_mf.MFSampler(seed=0, known={"gap": lambda p: 0.6 - p["x"]})
        )
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=6)
        assert min(trial.value for trial in study.trials) == study.best_value == pytest.approx(0.6, abs=1e-3)
        assert study.best_trial.constraints["gap"] <= 0

    def test_a_formula_that_differs_is_named_and_set_aside(self):
        with pytest.warns(MFWarning, match="The formula is set aside"):
            done = run("pymoo", bowl, 1, budget=7, known={0: lambda x: -x[0]})
        assert done.best[1][0, 0] < 1e-3

    @pytest.mark.parametrize("known", [{1: sum}, {"gap": sum}, {0: 3}, sum])
    def test_bad_ones_are_refused(self, known):
        with pytest.raises((TypeError, ValueError), match="known"):
            run("pymoo", bowl, 1, budget=3, known=known)


class TestCases:
    CASES = mfopt.Cases({"load": ["gust", "cruise", "climb"], "hours": [1, 97, 2]}, weights="hours")

    @staticmethod
    def loaded(x, fidelity, u):
        return (x[0] - 0.4) ** 2 + {"gust": 100, "cruise": 0, "climb": 5}[u["load"]]

    def test_a_rare_one_counts_with_its_weight_and_verify_runs_each(self, host):
        done = run(host, self.loaded, 1, budget=10, risk=mfopt.Mean(), uncertain=self.CASES)
        assert done.plugin.recommend(done.subject).value == pytest.approx(1.1, abs=0.05)
        with pytest.warns(MFWarning, match="so each is run once"):
            check = done.plugin.verify(done.subject, *[done.objective] * (host == "optuna"), 1)
        assert check.values[0] == pytest.approx(1.1 + (design(check.predicted)[0] - 0.4) ** 2)
        assert check.errors == (0,) and set(done.plugin.history(done.subject).load) == {
            "gust",
            "cruise",
            "climb",
        }

    def test_a_discrete_input_is_summed_beside_samples_and_a_distribution(self):
        rare = stats.rv_discrete(values=([0, 1], [0.998, 0.002]))
        uncertain = {"trip": rare, "load": np.linspace(1, 3, 300), "heat": stats.norm(5, 0.1)}
        done = run(
            "pymoo",
            lambda x, _, u: x[0] + 500 * u["trip"] + u["load"] + u["heat"],
            1,
            budget=14,
            risk=mfopt.Mean(),
            uncertain=uncertain,
        )
        assert pymoo_mf.recommend(done.subject).value == pytest.approx(8, abs=0.1)

    def test_sampled_risk_sums_them_too_and_pickles(self):
        problem = pymoo_mf.RiskProblem(
            gusty, uncertain=self.CASES, risk=mfopt.Superquantile(0.98), n_samples=2, n_var=1, xl=0, xu=1
        )
        assert pickle.loads(pickle.dumps(problem)).evaluate(np.array([0.4]))[0] == pytest.approx(52.5)

    def test_a_column_of_weights_in_a_plain_table_is_named(self):
        with pytest.warns(MFWarning, match="weights='weight'"):
            optuna_mf.MFSampler(risk=mfopt.Mean(), uncertain={"load": [1, 2], "weight": [0.9, 0.1]})

    def test_an_unnamed_column_of_weights_is_named_and_a_series_goes_by_its_index(self):
        table = pandas.DataFrame({"weight": [1, 2]}, index=["a", "b"])
        assert mfopt.Cases(table, pandas.Series({"b": 9, "a": 1})).weights == [0.1, 0.9]
        with pytest.warns(MFWarning, match="weights='weight'"):
            mfopt.Cases(table)

    def test_a_probability_is_searched_across_its_steps(self):
        cases = mfopt.Cases({"at": [0.1, 0.4, 0.5, 0.95], "base": [5, 0, 1, 2]}, [0.02, 0.5, 0.38, 0.1])
        options = {"budget": 20, "risk": mfopt.FailureProbability(2.1), "uncertain": cases}
        done = run("pymoo", lambda x, _, u: (x[0] - u["at"]) ** 2 + u["base"], 1, **options)
        best = pymoo_mf.recommend(done.subject)
        assert best.value == pytest.approx(0.02) and design(best)[0] > 0.95 - 0.1**0.5

    @pytest.mark.parametrize("weights", ["mass", [1], [1, 0], [1, np.nan]])
    def test_bad_weights_are_refused(self, weights):
        with pytest.raises(ValueError, match="weights"):
            mfopt.Cases({"load": [1, 2]}, weights)


def gusty(x, u, fidelity):
    return TestCases.loaded(x, fidelity, u)


class TestCandidates:
    def test_only_rows_are_run_and_the_best_is_named(self, host):
        table = pandas.DataFrame(np.random.default_rng(0).random((5000, 2)), columns=["x0", "x1"]).rename(
            index=str
        )
        done = run(host, bowl, 2, budget=12, candidates=table.assign(maker="any"))
        assert {tuple(x) for x, _ in done.calls} <= set(map(tuple, table.values))
        assert done.plugin.recommend(done.subject).row == ((table - 0.3) ** 2).sum(axis=1).idxmin()

    def test_tiny_numbers_are_told_apart(self):
        table = {"d": [1e-16, 3e-15, 1e-13], "x": [0.5, 0.9, 0.1]}
        study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0, candidates=table))
        study.optimize(lambda t: t.suggest_float("d", 1e-16, 1e-13, log=True) + t.suggest_float("x", 0, 1), 1)
        assert study.best_params == {"d": 3e-15, "x": 0.9}

    def test_the_study_ends_with_the_list(self, host):
        with pytest.warns(MFWarning, match="1 row.s. of candidates"):
            done = run(host, bowl, 1, candidates={"x0": [0.1, 0.35, 0.9, 7.0]})
        assert sorted(x[0] for x, _ in done.calls) == [0.1, 0.35, 0.9]


def test_a_limit_that_is_constant_at_the_top_keeps_what_the_cheap_level_shows():
    table = pandas.DataFrame({"x": np.random.default_rng(0).random(32), "n": [0, 1, 2] * 7 + [1] * 11})
    table = table.assign(
        fidelity=["coarse"] * 21 + ["fine"] * 11,
        value=(table.x - 0.3) ** 2 - table.n,
        constraint_g=table.n - 1.5,
    )
    study = optuna.create_study(sampler=optuna_mf.MFSampler(LEVELS, seed=0))
    space = {"x": FloatDistribution(0, 1), "n": optuna.distributions.IntDistribution(0, 2)}
    optuna_mf.add_evaluations(study, table, space)
    assert optuna_mf.recommend(study, evaluated=False).params["n"] == 1


def test_a_level_of_old_data_helps_and_is_never_asked_for():
    x, levels = np.linspace(0, 1, 15), {"coarse": None, "fine": 1}
    table = pandas.DataFrame({"x0": x, "value": forrester([x], "coarse")})
    study = optuna.create_study(sampler=optuna_mf.MFSampler(levels, budget=7, seed=0))
    optuna_mf.add_evaluations(study, table, {"x0": FloatDistribution(0, 1)}, fidelity="coarse")
    study.optimize(lambda trial: forrester([trial.suggest_float("x0", 0, 1)], trial.user_attrs["fidelity"]))
    assert optuna_mf.spending(study).runs == {"coarse": 0, "fine": 7} and study.best_value < -5.9
    assert set(run("pymoo", bowl, 2, fidelities=levels, budget=6).levels) == {"fine"}
    with pytest.raises(ValueError, match="must be run"):
        optuna_mf.MFSampler({"coarse": 1, "fine": None})
