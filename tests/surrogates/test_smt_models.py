"""SMT's own models as surrogates, against the same models used by themselves."""

import json
import sys
import warnings
from dataclasses import replace

import numpy as np
import optuna
import pandas
import pytest
from scipy import stats
from smt.applications import MFCK, MFK, MFKPLS, MFKPLSK
from smt.design_space import CategoricalVariable, DesignSpace, IntegerVariable

import mfopt
import optuna_mf
from helpers import LEVELS, bowl, design, forrester, run
from mfopt._surrogates.data import LevelData, checked_levels
from mfopt._surrogates.learner import Learner
from mfopt.parts import LatinHypercubeStart, TopLevel

pytestmark = pytest.mark.filterwarnings("error:mfopt")
each_model = pytest.mark.parametrize("kind", [MFK, MFKPLS, MFKPLSK, MFCK], ids=lambda kind: kind.__name__)
SHORT_START = mfopt.Strategy(start=LatinHypercubeStart(counts=(7, 4)), level_rule=TopLevel())
POINTS, PROBES = np.split(np.random.default_rng(0).random((80, 2)), [40])


def level_value(x, level):
    return (1 + level) * np.sin(4 * x[:, 0]) * np.cos(3 * x[:, 1]) + level * np.sin(2 * x[:, 1] + level)


def levels_at(*xs):
    return checked_levels(list(xs), [level_value(x, level) for level, x in enumerate(xs)], None)


@pytest.mark.filterwarnings("ignore:TNC")
@pytest.mark.parametrize(
    "options", [{}, {"corr": "matern32"}, {"corr": "abs_exp", "poly": "linear"}, {"rho_regr": "linear"}]
)
def test_on_nested_data_it_predicts_as_smt_does(options):
    levels = levels_at(POINTS[:20], POINTS[:10])
    stock = MFK(theta0=[0.8], hyper_opt="NoOp", nugget=1e-10, print_global=False, **options)
    fit = Learner(stock)(levels)
    assert not stock.training_points
    stock.set_training_values(levels[0].x, levels[0].y, name=0)
    stock.set_training_values(levels[1].x, levels[1].y)
    stock.train()
    np.testing.assert_allclose(fit.mean(PROBES), stock.predict_values(PROBES)[:, 0], atol=1e-4)
    cheap_variance = stock.predict_variances_all_levels(PROBES)[0][:, 0]
    np.testing.assert_allclose(fit.predict(PROBES, 0)[1] ** 2, cheap_variance, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("model", [MFK(), MFKPLS(n_comp=2), MFKPLSK()], ids=lambda model: model.name)
def test_it_is_certain_of_top_level_values_that_the_other_levels_have_not_seen(model):
    levels = levels_at(POINTS[:20], POINTS[20:32], POINTS[32:])
    fit = Learner(model)(levels)
    mean, deviation = fit.predict(levels[-1].x)
    np.testing.assert_allclose(mean, levels[-1].y, atol=0.01)
    assert deviation.max() < 0.05 * fit.predict(2 * PROBES - 0.5)[1].mean()
    assert np.std(fit.mean(PROBES) - level_value(PROBES, 2)) < 0.2 * np.std(level_value(PROBES, 2))


@pytest.mark.parametrize(
    "top", [POINTS[:1], POINTS[:2], POINTS[[0, 0, 1, 1]], POINTS[[0, 0, 1, 2, 3, 4]]], ids=len
)
@pytest.mark.parametrize("kind", [MFKPLS, MFCK])
def test_few_or_repeated_points(kind, top):
    mean, deviation = Learner(kind())(levels_at(POINTS[:12], top)).predict(np.vstack([top, [2, 2]]))
    np.testing.assert_allclose(mean[:-1], level_value(top, 1), atol=0.01)
    assert deviation[-1] > 10 * deviation[:-1].max()


@pytest.mark.parametrize("kind", [MFK, MFCK])
def test_smts_likelihood_is_searched_again_only_as_the_data_grow(kind, monkeypatch):
    name, calls = "neg_log_likelihood" if kind is MFCK else "_reduced_likelihood_function", []
    own = getattr(kind, name)
    monkeypatch.setattr(kind, name, lambda *args, **named: calls.append(None) or own(*args, **named))
    counts, warm_start = [], None
    for size in (20, 21, 26):
        calls.clear()
        fit = Learner(kind())(levels_at(POINTS[:size], POINTS[:8]), warm_start)
        warm_start = json.loads(json.dumps(fit.warm_start))
        counts.append(len(calls))
    cold, kept, retuned = counts
    assert kept <= 4 and min(cold, retuned) > 20


def test_declared_noise_is_estimated():
    y = level_value(POINTS, 0) + np.random.default_rng(0).normal(0, 0.1, 40)
    noisy = LevelData(POINTS, y, np.zeros(40), noisy=True)
    assert Learner(MFK())([noisy]).noise[0] == pytest.approx(0.1, rel=0.4)


@pytest.mark.filterwarnings("ignore:TNC")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (MFK, {"noise0": [0.1], "hyper_opt": "NoOp"}),
        (MFK, {"noise0": [0.2, 0.01, 0.0], "hyper_opt": "NoOp"}),
        (MFK, {"noise0": [[0.0], [0.1], [0.05]], "hyper_opt": "NoOp"}),
        (MFK, {"noise0": [0.1, 0.02, 0.05], "hyper_opt": "NoOp", "eval_noise": True}),
        (MFKPLS, {"noise0": [0.05], "n_start": 1}),
        (MFKPLSK, {"noise0": [0.1, 0.02, 0.05], "n_start": 1}),
    ],
)
def test_noise0_smooths_as_in_smt(kind, options):
    """Narrow bounds give both searches one answer. Declared noise does not free a fixed `noise0`."""
    levels = levels_at(POINTS[:20], POINTS[:14], POINTS[:9])
    stock = kind(theta0=[0.8], theta_bounds=[0.7999, 0.8001], print_global=False, **options)
    fit = Learner(stock)([replace(levels[0], noisy=True), replace(levels[1], noisy=False), levels[2]])
    for name, level in zip([0, 1, None], levels, strict=True):
        stock.set_training_values(level.x, level.y, name=name)
    stock.train()
    for mean in (fit.mean(PROBES), fit.predict(PROBES)[0]):
        np.testing.assert_allclose(mean, stock.predict_values(PROBES)[:, 0], atol=2e-3)
    cheap_variance = stock.predict_variances_all_levels(PROBES)[0][:, 0]
    assert 0.1 < np.median(fit.predict(PROBES, 0)[1] ** 2 / cheap_variance) < 1.01


def test_noise0_goes_with_its_level():
    model, (_, top) = MFK(noise0=[0.0, 0.1], hyper_opt="NoOp"), levels_at(POINTS[:12], POINTS[:12])
    assert Learner(model)([replace(top, index=1)]).noise[0] > 0 == Learner(model)([top]).noise[0]
    with pytest.raises(ValueError, match="noise0 must have one value, or one for each of 3 levels; got 2"):
        optuna_mf.MFSampler({"a": 1, "b": 2, "c": 3}, surrogate=model)


@pytest.mark.parametrize("eval_noise", [False, True])
def test_mfck_takes_noise0_only_as_a_start(eval_noise, monkeypatch):
    own, tried = MFCK.neg_log_likelihood, []
    monkeypatch.setattr(MFCK, "neg_log_likelihood", lambda self, p: tried.append(p[-2:]) or own(self, p))
    fit = Learner(MFCK(noise0=[0.037], eval_noise=eval_noise))(
        levels_at(POINTS[:12, [0, 0]], POINTS[:6, [0, 0]])
    )
    assert np.isclose(tried, 0.037).all(axis=1).any() == eval_noise
    assert eval_noise or not fit.noise.any()


@pytest.mark.parametrize("kind", [MFK, MFKPLSK, MFCK])
def test_training_is_quiet_and_leaves_other_threads_their_output_and_warnings(kind, monkeypatch, capsys):
    name, seen = "neg_log_likelihood" if kind is MFCK else "_reduced_likelihood_function", []
    own = getattr(kind, name)

    def likelihood(*args, **named):
        seen.append((sys.stdout, list(warnings.filters)))
        return own(*args, **named)

    monkeypatch.setattr(kind, name, likelihood)
    close = 0.5 + np.geomspace(1e-6, 0.5, 14)[:, None]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        before = sys.stdout, list(warnings.filters)
        model = kind(eval_noise=True, theta0=[50.0], noise0=[1e-12])
        Learner(model)(checked_levels([close, close[::2]], [close[:, 0] ** 2, close[::2, 0] ** 3], None))
        assert seen and all(state == before for state in [*seen, (sys.stdout, warnings.filters)])
    assert capsys.readouterr() == ("", "")


@each_model
def test_it_guides_a_search(kind, host):
    done = run(host, bowl, 1, fidelities=LEVELS, surrogate=kind(), strategy=SHORT_START, n_trials=13)
    assert done.best[1].min() < 1e-3


@each_model
def test_it_guides_a_search_under_risk(kind, host):
    def simulate(x, level, u):
        return bowl(x - u["load"], level)

    options = {"uncertain": {"load": stats.norm(0.2, 0.05)}, "risk": mfopt.Mean(), "n_trials": 12}
    done = run(host, simulate, 1, fidelities=LEVELS, surrogate=kind(), strategy=SHORT_START, **options)
    assert design(done.plugin.recommend(done.subject))[0] == pytest.approx(0.5, abs=0.1)


def imported(model, distributions):
    study = optuna.create_study(sampler=optuna_mf.MFSampler(LEVELS, surrogate=model))
    rows = [
        (n, alloy, level, forrester([(n - 10) / 40], level) + 3 * (alloy == "b"))
        for level, step in (("coarse", 4), ("fine", 8))
        for n in range(10, 51, step)
        for alloy in "abc"
    ]
    table = pandas.DataFrame(rows, columns=["n", "alloy", "fidelity", "value"])
    optuna_mf.add_evaluations(study, table, distributions)
    return optuna_mf.surrogate(study)


def test_a_design_space_in_the_users_units_is_honoured_or_warned_of():
    model = MFK(design_space=DesignSpace([IntegerVariable(10, 50), CategoricalVariable(list("abc"))]))
    alloy = {"alloy": optuna.distributions.CategoricalDistribution("abc")}
    fitted = imported(model, alloy | {"n": optuna.distributions.IntDistribution(10, 50)})
    assert fitted.predict({"n": 40, "alloy": "b"})[0] == pytest.approx(forrester([0.75]) + 3, abs=0.5)
    with pytest.warns(mfopt.MFWarning, match="design_space"):
        fitted = imported(model, alloy | {"n": optuna.distributions.FloatDistribution(10, 50)})
        fitted.predict({"n": 40, "alloy": "b"})


def test_an_option_of_smts_variance_is_warned_of():
    with pytest.warns(mfopt.MFWarning, match="propagate_uncertainty=False has no effect"):
        run("optuna", bowl, 1, n_trials=7, surrogate=MFK(propagate_uncertainty=False))
