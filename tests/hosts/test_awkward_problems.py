"""Ordinary problems that once got a poor search or a wrong figure without a word."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import numpy as np
import optuna
import pytest
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.problem import ElementwiseProblem
from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling
from pymoo.optimize import minimize
from pymoo.parallelization import StarmapParallelization
from scipy import stats

import mfopt
import optuna_mf
from helpers import LEVELS, bowl, design, forrester, run
from mfopt import MFWarning
from mfopt._inference.noise import TWIN, refutes_noise
from mfopt._risk.distributions import Marginal
from mfopt._space.variables import Choice
from optuna_mf._records import workers
from pymoo_mf import MFAlgorithm


def new_study(*levels, storage=None, **options):
    return optuna.create_study(storage=storage, sampler=optuna_mf.MFSampler(*levels, **{"seed": 0} | options))


class Given(ElementwiseProblem):
    def _evaluate(self, x, out, *args, **kwargs):
        out.update(F=bowl(x, kwargs.get("fidelity")), knows=float("algorithm" in kwargs))


@pytest.mark.parametrize("levels", [None, LEVELS])
def test_the_rest_is_chosen_for_the_days_condition(levels):
    def objective(trial):
        return (trial.suggest_float("x", 0, 1) - 0.1 - 0.6 * trial.suggest_float("heat", 0, 1)) ** 2

    study = new_study(levels)
    for heat in [*np.random.default_rng(0).random(12), 0.9, 0.9]:
        study.enqueue_trial({"heat": heat})
        study.optimize(objective, n_trials=1)
    assert np.median([trial.value for trial in study.trials[8:]]) < 1e-3
    assert study.trials[-1].params != study.trials[-2].params


class TestAConstraintThatOnlySaysThatItIsMet:
    def test_zero_under_noise_and_risk(self):
        for options in ({"noisy": True}, {"risk": mfopt.Mean(), "uncertain": {"u": stats.norm()}}):
            done = run("pymoo", lambda x, *_: [bowl(x), 0.0], 1, n_constr=1, budget=9, **options)
            best = done.plugin.recommend(done.subject)
            assert best.feasibility > 0.95 and list(best.constraints.values()) == [0]

    @pytest.mark.parametrize("met", [0.0, -math.inf])
    def test_the_search_reaches_the_edge(self, host, met):
        done = run(host, lambda x, _: [x[0], 0.3 - x[0] if x[0] < 0.3 else met], 1, n_constr=1, budget=12)
        assert 0.3 <= done.best[1][0, 0] < 0.31
        assert done.plugin.recommend(done.subject).constraints == {"0": met}


class TestRipples:
    def test_they_are_told_from_noise(self):
        def rippled(x, fidelity):
            return bowl(x, fidelity) + 0.03 * (1 - np.cos(170 * (x[0] - 0.3)))

        done = run("pymoo", rippled, 1, fidelities=LEVELS, budget=150)
        best = done.plugin.recommend(done.subject)
        assert best.value == pytest.approx(rippled(design(best), "fine"), abs=1e-4) and best.value < 0.005

    def test_true_noise_is_seldom_refuted(self):
        rng, refuted = np.random.default_rng(0), 0
        for _ in range(300):
            x = rng.random((12, 2))
            x[1] = x[0] + TWIN
            refuted += refutes_noise(x, rng.normal(size=12), 1.0) + refutes_noise(
                x, rng.normal(size=12).round(), 1.0
            )
        assert refuted <= 6 and refutes_noise(x, np.sin(200 * x[:, 0]), 1.0)


class TestRanges:
    def test_no_rule_depends_on_where_zero_lies(self):
        def calls(zero):
            options = {"fidelities": mfopt.FidelityRange(2, 20), "n_trials": 9}
            return run(
                "pymoo", lambda x, cells: bowl(x) - 0.08 + zero + 0.01 * (20 / cells - 1), 2, **options
            ).levels

        assert calls(1e-9) == calls(1.0)

    def test_the_top_is_searched_if_nothing_below_it_works(self):
        span = mfopt.FidelityRange(2, 20)
        done = run(
            "pymoo", lambda x, cells: bowl(x) if cells == 20 else np.nan, 1, fidelities=span, budget=220
        )
        assert done.best[1][0, 0] < 1e-3


def test_a_number_of_evaluations_ends_with_an_answer(host):
    done = run(host, bowl, 4, fidelities={"coarse": 1, "fine": 100}, n_trials=18)
    assert done.levels == ["fine", *["coarse"] * 16, "fine"] and done.best[1][0, 0] < 0.05


def test_numbers_as_choices_keep_their_order():
    sizes = Choice("size", (20, 8, 12.5, 100))
    assert sizes.encode([8, 12.5, 20, 100])[:, 0].tolist() == [0.125, 0.375, 0.625, 0.875]
    assert (
        sizes.decode(np.array([[0.0], [0.6], [1.0]])) == [8, 20, 100] and Choice("n", (1, 2, None)).width == 3
    )


def test_a_count_that_is_shifted_by_a_fraction_keeps_its_quantiles():
    shares = np.linspace(0.01, 0.99, 50)
    for load in (stats.poisson(3, loc=0.1), stats.binom(9, 0.4, loc=-0.7)):
        assert Marginal.of(load)(stats.norm.ppf(shares)) == pytest.approx(load.ppf(shares))


class TestOptuna:
    def test_folds_in_any_order_are_paid_by_their_number(self):
        def folds(trial):
            for fold in [9, 0, 3, 1, 2, 4, 5, 6, 7, 8][: 2 if trial.number else 10]:
                trial.report(trial.suggest_float("x", 0, 1), fold)
            if trial.number:
                raise optuna.TrialPruned
            return 0

        study = new_study()
        study.optimize(folds, n_trials=2)
        assert optuna_mf.spending(study).spent == pytest.approx(1.2)

    def test_an_unseeded_sampler_gives_each_study_its_own_trials(self):
        studies = [optuna.create_study(sampler=sampler) for sampler in [optuna_mf.MFSampler()] * 2]
        for study in studies:
            study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
        assert studies[0].trials[1].params != studies[1].trials[1].params

    def test_the_terminator_is_warned_of(self):
        callback = type("TerminatorCallback", (), {"__call__": lambda *_: None})()
        assert hasattr(pytest.importorskip("optuna.terminator"), type(callback).__name__)
        with pytest.warns(MFWarning, match="tolerance="):
            new_study(LEVELS).optimize(lambda t: t.suggest_float("x", 0, 1), n_trials=1, callbacks=[callback])

    def test_a_suggestion_from_another_thread_ends_a_spent_study(self):
        study = new_study(budget=1)
        with ThreadPoolExecutor(1) as pool:
            for _ in range(2):
                study.optimize(lambda trial: pool.submit(trial.suggest_float, "x", 0, 1).result())
        assert [trial.state.name for trial in study.trials] == ["COMPLETE", "PRUNED"]

    def test_an_inner_study_leaves_the_outer_trial_its_pulse(self, tmp_path):
        def outer(trial):
            new_study().optimize(lambda inner: inner.suggest_float("y", 0, 1), n_trials=1)
            return sum(isinstance(one, threading.Event) for one in vars(workers._this_thread).values())

        study = new_study(storage=f"sqlite:///{tmp_path}/s.db")
        study.optimize(outer, n_trials=1)
        assert study.best_value == 1

    def test_a_retry_of_a_design_that_has_been_run_meanwhile_runs_nothing(self):
        study, calls = new_study(), []
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=1)
        first, waiting = study.trials[0], optuna.trial.TrialState.WAITING
        like = {
            "params": first.params,
            "distributions": first.distributions,
            "system_attrs": {"failed_trial": 0},
        }
        study.add_trial(optuna.trial.create_trial(state=waiting, **like))
        study.optimize(lambda trial: calls.append(trial.suggest_float("x", 0, 1)) or 0.0, n_trials=2)
        assert len(calls) == 1 and calls != [first.params["x"]]


class TestPymoo:
    @pytest.mark.parametrize(
        ("sampling", "high"), [(BinaryRandomSampling(), 1), (IntegerRandomSampling(), 2)]
    )
    def test_the_sampling_declares_the_type(self, sampling, high):
        result = minimize(Given(n_var=2, xl=0, xu=high), MFAlgorithm(budget=9, sampling=sampling), seed=0)
        assert list(result.X) == [0, 0]

    def test_a_parallel_runner_passes_on_the_algorithm(self):
        with ThreadPool(2) as pool:
            runner = StarmapParallelization(pool.starmap)
            problem = Given(n_var=1, xl=0, xu=1, requires_kwargs=True, elementwise_runner=runner)
            assert minimize(problem, MFAlgorithm(budget=2, batch_size=2), seed=0).pop.get("knows").all()

    def test_a_wrapper_is_refused_by_name(self):
        with pytest.raises(TypeError, match="AdaptiveEpsilonConstraintHandling cannot wrap"):
            minimize(Given(n_var=1, xl=0, xu=1), AdaptiveEpsilonConstraintHandling(MFAlgorithm(budget=3)))

    def test_a_callback_that_reads_pop_is_warned(self):
        with pytest.warns(MFWarning, match="algorithm.opt"):
            minimize(Given(n_var=1, xl=0, xu=1), MFAlgorithm(LEVELS, budget=10), callback=lambda a: a.pop)


def test_a_convex_front_keeps_its_ends():
    done = run("pymoo", lambda x, _: [x[0] ** 4, (1 - x[0]) ** 4], 1, n_obj=2, budget=17)
    assert done.best[1].max(axis=0).min() > 0.5


def test_a_solved_study_does_not_buy_its_optimum_again():
    done = run("pymoo", lambda x, _: 0.64 + (x[0] - 0.3) ** 2 + (x[1] - 0.2) ** 2, 2, budget=20)
    assert sum(np.abs(x - [0.3, 0.2]).max() < 0.005 for x, _ in done.calls) <= 4


def test_a_new_parameter_that_first_shows_at_a_bound_is_no_conditional_one():
    def objective(trial, z=None):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        z = trial.suggest_float("z", 0, 1) if z is None else z
        return (x - 0.3) ** 2 + (y - 0.2 - 0.6 * z) ** 2 + (z - 0.8) ** 2

    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0))
    study.optimize(lambda trial: objective(trial, 0.0), n_trials=10)
    study.enqueue_trial({"x": 0.35, "y": 0.0, "z": 0.86})
    study.optimize(objective, n_trials=18)
    assert study.best_value < 0.01


def test_the_last_runs_go_to_a_basin_that_the_model_is_sure_of():
    assert run("pymoo", forrester, 1, fidelities=LEVELS, budget=80).best[1][0, 0] < -5.9
