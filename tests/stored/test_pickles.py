"""Whatever a release has pickled opens whole, and goes on. `stored_objects.everything` made the file."""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import optuna
import pytest
from pymoo.optimize import minimize
from stored_objects import BUDGET, LEVELS, PROBES, RUNS, everything, objective

import mfopt
import optuna_mf
import pymoo_mf

RELEASED = pickle.loads(gzip.decompress((Path(__file__).parent / "pickles_1.pkl.gz").read_bytes()))


def of_kind(kind):
    return pytest.mark.parametrize("name", [name for name in RELEASED if name.split()[0] == kind])


def opened(name):
    """Through today's format too, which must lose nothing."""
    return pickle.loads(pickle.dumps(pickle.loads(RELEASED[name])))


@of_kind("checkpoint")
def test_a_checkpoint_goes_on(name):
    algorithm = opened(name)
    before = algorithm.pop.get("F")
    assert len(before) == RUNS
    assert pymoo_mf.spending(algorithm).spent == sum(LEVELS[level] for level in algorithm.pop.get("fidelity"))
    result = minimize(algorithm.problem, algorithm)
    np.testing.assert_array_equal(result.pop.get("F")[:RUNS], before)
    assert BUDGET / 2 < pymoo_mf.spending(result).spent <= BUDGET
    assert 0 <= result.F[0] < 0.15


@of_kind("study")
def test_a_study_goes_on(name):
    study = opened(name)
    assert len(study.trials) == RUNS
    study.optimize(objective)
    assert BUDGET / 2 < optuna_mf.spending(study).spent <= BUDGET
    assert optuna_mf.recommend(study).value < 0.15


def test_a_sampler_keeps_its_options():
    study = optuna.create_study(sampler=opened("sampler risk"))
    study.optimize(objective)
    choice = optuna_mf.recommend(study)
    assert optuna_mf.spending(study).budget == BUDGET
    assert list(choice.constraints) == ["Std() of objective 0 <= 0.5"]
    assert choice.params == pytest.approx({"x0": 0.3, "x1": 0.6}, abs=0.05)


def test_an_objective_keeps_its_risk():
    trial = optuna.trial.FixedTrial({"x0": 0.3, "x1": 0.6})
    trial.set_user_attr("fidelity", "fine")
    # The worst tenth of a chi-squared variable has the mean 4.393.
    assert opened("objective sampled")(trial) == pytest.approx(4.393 * 0.05**2, rel=0.02)


def test_records_and_measures_keep_their_values():
    choice, spending, checked = opened("records risk")
    assert (checked.predicted, len(checked.runs), spending.budget) == (choice, 10, BUDGET)
    assert "Recommendation(" in repr(checked)
    assert opened("measures all") == (mfopt.Mean(), mfopt.MeanStd(2), mfopt.Quantile(0.9), mfopt.WorstCase())


@of_kind("model")
def test_a_model_predicts_as_it_did(name):
    model, mean, deviation = opened(name)
    np.testing.assert_allclose(model.predict(PROBES)[0], mean, atol=1e-5)
    np.testing.assert_allclose(model.predict(PROBES)[1], deviation, rtol=0.02, atol=1e-6)


def private_paths(value):
    found = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith(("mfopt", "optuna_mf", "pymoo_mf")) and "._" in f"{module}.{name}":
                found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(value))).load()
    return found


def test_new_pickles_name_public_paths_only():
    assert {name: paths for name, value in everything().items() if (paths := private_paths(value))} == {}
