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


def test_an_error_of_a_distribution_is_told_from_the_objectives_own():
    study = optuna.create_study()
    study.enqueue_trial({"mesh": "hex"})
    with pytest.raises(ValueError) as mistyped:
        study.ask().suggest_categorical("mesh", ["tet", "quad"])
    with pytest.raises(ValueError) as own:
        float("hex")
    assert frames.is_from_a_distribution(mistyped.value) and not frames.is_from_a_distribution(own.value)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_retry_is_recognised():
    study = optuna.create_study()
    failed = study.tell(study.ask(), state=TrialState.FAIL)
    optuna.storages.RetryHeartbeatStaleTrialCallback()(study, failed)
    assert [access.is_retry(trial) for trial in study.trials] == [False, True]


def test_a_live_trial_reads_its_record_and_can_be_made_to_ask_again():
    class Counting(optuna.samplers.RandomSampler):
        asked = 0

        def sample_relative(self, *args):
            self.asked += 1
            return {}

    study = optuna.create_study(sampler=Counting())
    study.enqueue_trial({"x": 0.5})
    trial = study.ask()
    access.set_user_attr(study, access.frozen(trial), "mesh", "tet")
    assert trial.user_attrs == study.trials[0].user_attrs == {"mesh": "tet"}
    assert trial.relative_params == {}
    access.forget_proposal(trial)
    assert trial.relative_params == {} and study.sampler.asked == 2


def test_an_enqueued_value_can_be_withheld():
    class Withholding(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            access.set_system_attr(study, trial, "plan", 1)  # The storage in memory now has its own copy.
            access.withhold_enqueued_params(trial)

    study = optuna.create_study(sampler=Withholding(seed=0))
    study.enqueue_trial({"x": 0.5})
    assert line(study.ask()) != 0.5 and access.enqueued_params(study.trials[0]) == {"x": 0.5}


def test_hyperbands_view_leads_back_to_the_study():
    class Keeping(optuna.samplers.RandomSampler):
        def after_trial(self, study, *args):
            self.shown = study

    study = optuna.create_study(sampler=Keeping(), pruner=optuna.pruners.HyperbandPruner())
    study.optimize(line, n_trials=1)
    assert study.sampler.shown is not study and access.whole(study.sampler.shown) is study


def test_a_database_keeps_what_is_added_to_a_finished_trial_and_stays_strict(tmp_path):
    url = f"sqlite:///{tmp_path}/study.db"
    study = optuna.create_study(storage=url)
    study.optimize(line, n_trials=1)
    assert access.amend_finished(study, study.trials[0], {"note": 1})
    assert optuna.load_study(study_name=None, storage=url).trials[0].system_attrs["note"] == 1
    with pytest.raises(optuna.exceptions.UpdateFinishedTrialError):
        access.store_system_attr(study, study.trials[0], "note", 2)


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


def test_the_pruner_is_the_users_own_again_in_a_pickle():
    study = optuna.create_study(sampler=MFSampler(LEVELS, seed=0), pruner=optuna.pruners.NopPruner())
    study.optimize(line, n_trials=1)
    assert type(pickle.loads(pickle.dumps(study)).pruner) is optuna.pruners.NopPruner


def test_the_log_shows_the_level_and_keeps_no_filter(caplog):
    def failing_then_complete_then_pruned(trial):
        if trial.number == 2:
            raise optuna.TrialPruned
        return line(trial) if trial.number else float("nan")

    loggers = [logging.getLogger(name) for name in ("optuna.study.study", "optuna.study._optimize")]
    optuna.logging.enable_propagation()
    try:
        with caplog.at_level(logging.INFO, "optuna"):
            study = optuna.create_study(sampler=MFSampler(LEVELS, seed=0))
            study.optimize(failing_then_complete_then_pruned, n_trials=3)
    finally:
        optuna.logging.disable_propagation()
    assert "Trial 0 ran at fidelity 'fine'" in caplog.text and "Trial 1 ran at fidelity" in caplog.text
    assert "Trial 2 ran at fidelity" in caplog.text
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


def test_tell_is_optunas_own_again_under_another_sampler():
    study = optuna.create_study(sampler=MFSampler(budget=1))
    study.optimize(line)
    with pytest.raises(BudgetSpent):
        line(study.ask())
    study.sampler = optuna.samplers.RandomSampler()
    study.tell(study.ask(), 0.0)
    assert "tell" not in vars(study)
