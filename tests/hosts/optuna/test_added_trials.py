"""Trials from `add_trial`, `add_trials`, tables and retries."""

import io

import optuna
import pandas as pd
import pytest
from optuna.distributions import IntDistribution
from optuna.storages import RetryHeartbeatStaleTrialCallback
from scripts import UNIT, new_study, objective

from helpers import LEVELS
from mfopt import MFWarning
from optuna_mf import add_evaluations, history, recommend, report, spending

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.fixture(scope="module")
def earlier():
    study = new_study(LEVELS)
    study.optimize(objective, n_trials=3)
    return study.trials


@pytest.mark.parametrize("before", [0, 1])
def test_another_studys_trials_are_free_and_keep_their_level(earlier, before):
    """Both studies have the same name, seed and levels."""
    study = new_study(LEVELS)
    study.optimize(objective, n_trials=before)
    study.add_trials(earlier)
    assert list(history(study).fidelity[before:]) == ["fine", "coarse", "coarse"]
    study.optimize(objective, n_trials=1)
    assert spending(study).spent == 10 * before + LEVELS[study.trials[-1].user_attrs["fidelity"]]


@pytest.mark.parametrize("levels", [{"medium": 3, "fine": 10}, None])
def test_an_unknown_level_is_left_out(earlier, levels):
    study = new_study(levels)
    study.add_trials(earlier)
    with pytest.warns(MFWarning, match="'coarse' are left out"):
        assert recommend(study).value == earlier[0].value


def test_a_cheap_trial_that_cannot_be_marked_is_pointed_out():
    study = new_study(LEVELS)
    params, attrs = {"a": 0.3, "b": 0.3}, {"fidelity": "coarse"}
    study.add_trial(
        optuna.create_trial(
            value=-1, params=params, distributions=dict.fromkeys("ab", UNIT), user_attrs=attrs
        )
    )
    with pytest.warns(MFWarning, match="trial 0, although it ran at the fidelity 'coarse'.*add_evaluations"):
        study.optimize(objective, n_trials=1)


def test_so_is_a_row_that_came_before_the_constraint_was_known():
    study = new_study()
    add_evaluations(study, table("a,value\n.1,-1"), {"a": UNIT})
    with pytest.warns(MFWarning, match="trial 0, although it lacks the constraint 'stress'"):
        study.optimize(lambda t: t.set_constraint("stress", -1) or t.suggest_float("a", 0, 1), n_trials=1)


def test_rows_with_gaps_keep_the_rest_and_are_no_answers():
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=new_study().sampler)
    rows = table("a,value_0,value_1,constraint_g\n.1,0,,-1\n.2,,,-2\n.3,0,9,\n.4,1,1,-1")
    assert [add_evaluations(study, rows, {"a": UNIT}) for _ in range(2)] == [4, 0]
    assert [trial.number for trial in study.best_trials] == [3]
    columns = list(rows.columns)
    pd.testing.assert_frame_equal(history(study)[columns].reset_index(drop=True), rows, check_dtype=False)


def test_rows_beyond_the_bounds_are_taken_on_request_and_are_no_answers():
    study, rows = new_study(), table("a,n,value\n.5,2,1\n1.5,2,0\n.5,9,0")
    space = {"a": UNIT, "n": IntDistribution(1, 5)}
    with pytest.raises(ValueError, match="outside the bounds"):
        add_evaluations(study, rows, space)
    assert add_evaluations(study, rows, space, beyond_bounds=True) == 3
    assert study.best_params == recommend(study).params == {"a": 0.5, "n": 2}


def test_a_retry_inherits_no_cost():
    study = new_study(LEVELS)
    trial = study.ask({"a": UNIT, "b": UNIT})
    report(trial, cost=25, variance=4)
    RetryHeartbeatStaleTrialCallback()(study, study.tell(trial, state=optuna.trial.TrialState.FAIL))
    study.optimize(objective, n_trials=1)
    assert study.trials[1].params == trial.params
    assert spending(study).spent == 25 + 10
