"""Whatever a release has pickled opens whole, and goes on. `stored_objects.everything` made the files."""

import gzip
import io
import pickle
from pathlib import Path

import numpy as np
import optuna
import pytest
from stored_objects import BUDGET, LEVELS, PROBES, RUNS, everything, objective, on_a_range

import mfopt
import optuna_mf
import pymoo_mf

RELEASED = {
    f"{name}, {path.name}": content
    for path in sorted(Path(__file__).parent.glob("pickles_*.pkl.gz"))
    for name, content in pickle.loads(gzip.decompress(path.read_bytes())).items()
}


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
    while "fine" not in algorithm.pop.get("fidelity")[RUNS:]:
        algorithm.next()
    result = algorithm.result()
    np.testing.assert_array_equal(result.pop.get("F")[:RUNS], before)
    assert pymoo_mf.spending(result).spent == sum(LEVELS[level] for level in result.pop.get("fidelity"))
    assert 0 <= result.F[0] < 0.15


def stop_at_the_top_level(study, trial):
    if trial.user_attrs["fidelity"] in ("fine", 4):
        study.stop()


@of_kind("study")
def test_a_study_goes_on(name):
    study = opened(name)
    assert len(study.trials) == RUNS
    spent = optuna_mf.spending(study).spent
    study.optimize(on_a_range if "range" in name else objective, callbacks=[stop_at_the_top_level])
    assert RUNS <= spent <= optuna_mf.spending(study).spent - LEVELS["fine"]
    assert optuna_mf.recommend(study).value < 0.15


@of_kind("unused")
def test_an_unused_sampler_starts_a_study(name):
    study = optuna.create_study(sampler=opened(name))
    study.optimize(objective, n_trials=3)
    assert optuna_mf.spending(study).left == BUDGET - sum(
        LEVELS[t.user_attrs["fidelity"]] for t in study.trials
    )


@of_kind("sampler")
def test_a_sampler_keeps_its_options(name):
    study = optuna.create_study(sampler=opened(name))
    study.optimize(objective)
    choice = optuna_mf.recommend(study)
    assert optuna_mf.spending(study).budget == BUDGET
    assert list(choice.constraints) == ["Std() of objective 0 <= 0.5"]
    assert choice.params == pytest.approx({"x0": 0.3, "x1": 0.6}, abs=0.05)


@of_kind("objective")
def test_an_objective_keeps_its_risk(name):
    trial = optuna.trial.FixedTrial({"x0": 0.3, "x1": 0.6})
    trial.set_user_attr("fidelity", "fine")
    # The worst tenth of a chi-squared variable has the mean 4.393.
    assert opened(name)(trial) == pytest.approx(4.393 * 0.05**2, rel=0.02)


@of_kind("records")
def test_records_keep_their_values(name):
    choice, spending, checked = opened(name)
    assert (checked.predicted, len(checked.runs), spending.budget) == (choice, 10, BUDGET)
    assert "Recommendation(" in repr(checked)


@of_kind("measures")
def test_measures_keep_their_values(name):
    assert opened(name) == (mfopt.Mean(), mfopt.MeanStd(2), mfopt.Quantile(0.9), mfopt.WorstCase())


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
