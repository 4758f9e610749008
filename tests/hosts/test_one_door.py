"""Decisions that the engine makes for both hosts."""

from dataclasses import replace

import numpy as np
import optuna
import pandas
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.repair import Repair
from pymoo.optimize import minimize
from scipy import optimize

import optuna_mf
import pymoo_mf
from engine.driving import box, campaign_of, driven
from helpers import LEVELS, bowl, run
from mfopt import MFWarning, Strategy, parts
from mfopt._engine import ending
from mfopt._engine.ending import Status


class Given(ElementwiseProblem):
    def __init__(self, evaluate, **options):
        super().__init__(**{"xl": 0.0, "xu": 1.0} | options)
        self.outputs = evaluate

    def _evaluate(self, x, out, *args, **kwargs):
        out.update(self.outputs(x))


@pytest.mark.filterwarnings("ignore:mfopt. the study ends")
def test_a_study_with_no_other_end_stops_when_it_stalls(host, monkeypatch):
    monkeypatch.setattr(ending, "_LEAST_PATIENCE", 4)
    monkeypatch.setattr(ending, "_PATIENCE_PER_VARIABLE", 4)
    done = run(host, bowl, 1)
    assert done.best[1][0, 0] < 1e-6 and len(done.calls) < 20
    assert "stopped making progress" in str(done.plugin.summary(done.subject))
    assert len(run(host, bowl, 1, n_trials=len(done.calls) + 2).calls) == len(done.calls) + 2


def test_the_status_names_the_reason():
    session = campaign_of(box("x"), budget=2)
    assert session.status is Status.RUNNING
    assert driven(session, lambda params, _: params["x"]).status is Status.SPENT
    study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=9))
    study.optimize(lambda trial: trial.suggest_int("n", 1, 2))
    assert "every design" in str(optuna_mf.summary(study))


def test_a_batch_trains_the_model_once(monkeypatch):
    from mfopt._surrogates import descent

    def simulate(params, label):
        return bowl(np.array(list(params.values())), label)

    session, searches = driven(campaign_of(box("xy"), fidelities=LEVELS, budget=300), simulate, 14), []
    monkeypatch.setattr(descent, "minimize", lambda *a, **k: searches.append(1) or optimize.minimize(*a, **k))
    batch = session.ask(4, first_key=14)
    assert [one.key for one in batch] == [14, 15, 16, 17] and searches
    searches.clear()
    assert replace(session, evaluations=[*session.evaluations, *batch[:3]]).ask(first_key=17) == batch[3:]
    assert not searches


def test_pymoo_takes_a_constraint_that_is_set_only_when_violated():
    def flagged(x):
        return {"F": (x[0] - 0.2) ** 2} | ({"G": 0.55 - x[0]} if x[0] < 0.55 else {})

    with pytest.warns(MFWarning, match="taken to meet it"):
        result = minimize(Given(flagged, n_var=1, n_ieq_constr=1), pymoo_mf.MFAlgorithm(budget=12), seed=0)
    assert 0.55 <= result.X[0] < 0.6 and result.CV[0] == 0


def test_a_variable_with_one_value_is_a_constant_in_both_hosts():
    problem = Given(
        lambda x: {"F": (x[0] - 0.3) ** 2 + x[1]}, n_var=2, xl=np.array([0, 2]), xu=np.array([1, 2])
    )
    result = minimize(problem, pymoo_mf.MFAlgorithm(budget=6), seed=0)
    study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=6, seed=0))
    study.optimize(lambda t: (t.suggest_float("x0", 0, 1) - 0.3) ** 2 + t.suggest_float("x1", 2, 2))
    assert optuna_mf.recommend(study).params == pytest.approx(pymoo_mf.recommend(result).params)
    for plugin, subject, design in ((optuna_mf, study, {"x0": 0.5, "x1": 3}), (pymoo_mf, result, [0.5, 3])):
        with pytest.raises(ValueError, match="its only value"):
            plugin.assess(subject, design)


def test_both_hosts_take_a_rounded_row_as_needing_no_repair():
    class Shares(Repair):
        def _do(self, problem, X, **kwargs):
            return X / np.maximum(X.sum(axis=1, keepdims=True), 1e-12)

    table = pandas.DataFrame({"x0": [0.3333333, 0.5], "x1": [0.6666666, 0.5], "value": [0, 1]})
    sampler = optuna_mf.MFSampler(repair=lambda p: {name: x / sum(p.values()) for name, x in p.items()})
    study, unit = optuna.create_study(sampler=sampler), optuna.distributions.FloatDistribution(0, 1)
    optuna_mf.add_evaluations(study, table, {"x0": unit, "x1": unit})
    algorithm = pymoo_mf.MFAlgorithm(repair=Shares()).setup(Given(dict, n_var=2))
    pymoo_mf.add_evaluations(algorithm, table)
    assert study.best_value == pymoo_mf.recommend(algorithm).value == 0


def test_a_wrapped_acquisition_loses_nothing():
    wrapped = Strategy(acquisition=parts.Influenced(parts.ExpectedImprovement()))
    own, plain = (
        run("pymoo", bowl, 2, fidelities=LEVELS, budget=50, strategy=one) for one in (wrapped, None)
    )
    assert np.array_equal([x for x, _ in own.calls], [x for x, _ in plain.calls])
