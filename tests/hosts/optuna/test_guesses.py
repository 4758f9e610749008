"""Enqueued trials, and a budget that is spent."""

import pickle

import optuna
import pytest
from scripts import UNIT, new_study, objective, states

from helpers import LEVELS
from mfopt import MFWarning
from optuna_mf import BudgetSpent, MFSampler, history, recommend, spending

GUESS = {"a": 0.123, "b": 0.456}


def choosing(trial):
    return objective(trial) + (trial.suggest_categorical("metal", ["steel", "alu"]) == "alu")


@pytest.mark.parametrize("before", [0, 2])
def test_a_guess_is_run_at_every_level(before):
    study = new_study({"coarse": 1, "medium": 3, "fine": 10})
    study.optimize(objective, n_trials=before)
    study.enqueue_trial(GUESS)
    study.optimize(objective, n_trials=3)
    runs = [(trial.params, trial.user_attrs["fidelity"]) for trial in study.trials[before:]]
    assert runs == [(GUESS, level) for level in ("fine", "coarse", "medium")]


@pytest.mark.parametrize("before", [0, 2])
@pytest.mark.parametrize(
    "guess", [{"metal": "Steel"}, {"a": "half"}, {"a": "0.5", "b": "0.5"}, {"a": None}, {"a": float("nan")}]
)
def test_a_mistyped_guess_fails_alone_and_costs_nothing(before, guess):
    study = new_study(LEVELS)
    study.optimize(choosing, n_trials=before)
    spent = spending(study).spent
    study.enqueue_trial(guess)
    study.optimize(choosing, n_trials=2, catch=(ValueError, TypeError))
    assert states(study)[before:] == ["FAIL", "COMPLETE"]
    assert spending(study).spent == spent + LEVELS[study.trials[-1].user_attrs["fidelity"]]


def test_a_misspelt_name_is_pointed_out():
    study = new_study()
    study.enqueue_trial({"A": 0.1})
    with pytest.warns(MFWarning, match=r"\['A'\], which the objective did not ask for"):
        study.optimize(objective, n_trials=1)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_guess_beyond_the_bounds_is_no_answer():
    study = new_study()
    study.enqueue_trial({"a": 3.0})
    with pytest.warns(MFWarning, match="beyond the bounds"):
        study.optimize(lambda trial: -trial.suggest_float("a", 0, 1), n_trials=3)
    assert study.best_params["a"] == recommend(study).params["a"] <= 1


@pytest.mark.parametrize("attrs", [{}, {"fidelity": "fine", "note": "Monday's"}])
def test_a_guess_outlives_a_spent_budget_and_ctrl_c(attrs):
    def interrupted(trial):
        raise KeyboardInterrupt

    study = new_study(LEVELS, budget=10)
    study.optimize(objective)
    study.enqueue_trial(GUESS, attrs)
    study.optimize(objective)
    study.sampler = MFSampler(budget=20)
    with pytest.raises(KeyboardInterrupt):
        study.optimize(interrupted)
    study.optimize(objective)
    assert (study.trials[-1].params, study.trials[-1].user_attrs) == (GUESS, {"fidelity": "fine"} | attrs)


def test_ask_on_a_spent_budget_leaves_no_running_trial():
    study = new_study(budget=1)
    study.optimize(objective)
    with pytest.raises(BudgetSpent):
        study.ask({"a": UNIT})
    trial = study.ask()
    with pytest.raises(BudgetSpent):
        objective(trial)
    assert states(study) == ["COMPLETE", "PRUNED", "PRUNED"]
    study.tell(trial, state=optuna.trial.TrialState.PRUNED)  # As a loop does that knows only Optuna.
    assert len(pickle.loads(pickle.dumps(study)).trials) == 3


def test_a_penalty_for_a_refusal_that_was_caught_is_no_result():
    def guarded(trial):
        try:
            return 1 + objective(trial)
        except Exception:
            return 0.0

    study = new_study(LEVELS, budget=10)
    study.optimize(guarded)
    study.optimize(guarded)
    assert (states(study), study.best_trial.number, len(history(study))) == (["COMPLETE"] * 2, 0, 1)
