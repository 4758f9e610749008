"""A study and a checkpoint of every format open whole, and go on. `make.py` stored them."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from pymoo.optimize import minimize
from stored_problem import BUDGET, COSTS, LEVELS, objective, simulate

import optuna_mf
import pymoo_mf
from mfopt import MFKriging
from optuna_mf._records import keys, storage
from pymoo_mf._conventions import checkpoint

pytestmark = pytest.mark.filterwarnings("error:mfopt")


def stored(name):
    return gzip.decompress((Path(__file__).parent / name).read_bytes())


def open_study(version, folder):
    (folder / "journal").write_bytes(stored(f"study_{version}.journal.gz"))
    storage = JournalStorage(JournalFileBackend(str(folder / "journal")))
    return optuna.load_study(study_name="plate", storage=storage, sampler=optuna_mf.MFSampler())


def check_whole(runs, spending):
    """`runs` has (params, level, value) of the imported row, twenty finished runs and a pending one."""
    assert len(runs) == 22
    values = [simulate(**params, fidelity=level)[0] for params, level, _ in runs[:-1]]
    np.testing.assert_allclose([value for *_, value in runs[:-1]], values)
    assert np.isnan(values).any()
    assert (spending.budget, spending.spent) == (BUDGET, sum(COSTS[level] for _, level, _ in runs[1:]))


@pytest.mark.parametrize("version", range(1, keys.FORMAT + 1))
def test_a_stored_study(version, tmp_path):
    study = open_study(version, tmp_path)
    runs = [
        (t.params, t.user_attrs["fidelity"], np.nan if t.value is None else t.value) for t in study.trials
    ]
    check_whole(runs, optuna_mf.spending(study))
    study.tell(21, objective(optuna.Trial(study, study.trials[21]._trial_id)))
    study.optimize(objective)
    assert BUDGET - LEVELS["fine"] < optuna_mf.spending(study).spent <= BUDGET
    assert len(study.trials) > len(runs)
    assert 0 <= study.best_value < 0.01


@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT + 1))
def test_a_stored_checkpoint(version):
    algorithm = pickle.loads(stored(f"checkpoint_{version}.pkl.gz"))
    runs = [(one.X, one.get("fidelity"), one.F.sum()) for one in [*algorithm.pop, *algorithm.pending]]
    check_whole(runs, pymoo_mf.spending(algorithm))
    result = minimize(algorithm.problem, algorithm)
    assert BUDGET - LEVELS["fine"] < pymoo_mf.spending(result).spent <= BUDGET
    assert [one.X for one in result.pop[:22]] == [params for params, *_ in runs]
    assert 0 <= result.F[0] < 0.01


def test_a_later_format_asks_for_an_upgrade(tmp_path, monkeypatch):
    for module in (storage, checkpoint):
        monkeypatch.setattr(module, "FORMAT", 0)
    with pytest.raises(ValueError, match=r"format 1 by a later mfopt.*Upgrade"):
        open_study(1, tmp_path).ask()
    with pytest.raises(ValueError, match=r"format 1 by a later mfopt.*Upgrade"):
        pickle.loads(stored("checkpoint_1.pkl.gz"))


def test_a_stored_model_predicts_as_when_it_was_fitted():
    """The file holds a pickled `MFKriging`'s fit, which lacks its recipe, and what it predicted."""
    fit, points, (mean, deviation) = pickle.loads(stored("fitted_mfkriging.pkl.gz"))
    model = MFKriging().fit([[0.0, 1.0]] * 2, [[0.0, 1.0]] * 2)
    model._fit = fit
    np.testing.assert_allclose(model.predict(points)[0], mean, atol=1e-6)
    np.testing.assert_allclose(model.predict(points)[1], deviation, rtol=1e-2)
