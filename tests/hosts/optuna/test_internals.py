"""What the sampler assumes of Optuna's private parts. If one of these fails, Optuna has changed."""

import logging
import pickle

import optuna
import pytest
from optuna.trial import TrialState

from helpers import LEVELS
from optuna_mf import BudgetSpent, MFSampler
from optuna_mf._internals import access, frames


class Watching(optuna.samplers.RandomSampler):
    def __init__(self, look):
        super().__init__()
        self.look, self.seen = look, []

    def after_trial(self, study, trial, state, values):
        self.seen.append(self.look())


def line(trial):
    return trial.suggest_float("x", 0, 1)


def test_the_error_that_failed_a_trial_is_found():
    sampler, error = Watching(frames.error_being_told), ZeroDivisionError()

    def raising(trial):
        raise error

    optuna.create_study(sampler=sampler).optimize(raising, n_trials=1, catch=ZeroDivisionError)
    assert sampler.seen == [error]


def test_the_end_of_the_loop_is_found():
    sampler, callback = Watching(frames.running_loop), lambda study, trial: None
    study = optuna.create_study(sampler=sampler)
    study.optimize(line, n_trials=2, timeout=60, callbacks=[callback])
    study.tell(study.ask(), 0.0)
    assert sampler.seen == [(2, 1, 60, [callback]), (2, 0, 60, [callback]), None]


def test_the_private_names_mean_what_they_did():
    fixed = optuna.samplers.PartialFixedSampler
    inner = optuna.samplers.RandomSampler()
    with pytest.warns(optuna.exceptions.ExperimentalWarning):
        study = optuna.create_study(sampler=fixed({"y": 1}, inner))
    study.enqueue_trial({"x": 0.5})
    study.optimize(lambda trial: float(access.in_optimize(study)), n_trials=1)
    assert study.best_value == 1 and not access.in_optimize(study)
    assert access.unwrap(study.sampler) == (inner, {"y": 1})
    assert access.enqueued_params(access.all_trials(study)[0]) == {"x": 0.5}


def test_a_sampler_that_takes_over_sees_the_top_level_alone():
    seen = []

    class Reading(optuna.samplers.RandomSampler):
        def sample_independent(self, study, *args):
            seen.extend(t.user_attrs["fidelity"] for t in study.get_trials(states=[TrialState.COMPLETE]))
            return 0.5

    study = optuna.create_study(sampler=MFSampler(LEVELS, seed=0))
    study.optimize(line, n_trials=3)
    study.sampler = Reading()
    study.optimize(line, n_trials=1)
    assert seen == ["fine"]


def test_the_log_shows_the_level_and_keeps_no_filter(caplog):
    loggers = [logging.getLogger(name) for name in ("optuna.study.study", "optuna.study._optimize")]
    optuna.logging.enable_propagation()
    try:
        with caplog.at_level(logging.INFO, "optuna"):
            study = optuna.create_study(sampler=MFSampler(LEVELS, seed=0))
            study.optimize(lambda trial: line(trial) if trial.number else float("nan"), n_trials=2)
    finally:
        optuna.logging.disable_propagation()
    assert "Trial 0 ran at fidelity 'fine'" in caplog.text and "Trial 1 ran at fidelity" in caplog.text
    assert not any(logger.filters for logger in loggers)


def test_a_refused_trial_may_be_told_and_then_tell_is_optunas_own_again():
    study = optuna.create_study(sampler=MFSampler(budget=1))
    study.optimize(line)
    refused = study.ask()
    with pytest.raises(BudgetSpent):
        line(refused)
    assert b"_internals" not in pickle.dumps(study)
    with pytest.raises(ValueError, match="COMPLETE"):
        study.tell(0, 1.0)
    assert study.tell(refused, state=TrialState.PRUNED).state == TrialState.PRUNED
    assert "tell" not in vars(study)
