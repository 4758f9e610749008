"""Learning curves in Optuna: MFPruner, and what MFSampler makes of stopped trials."""

import pickle

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mf import MFPruner, MFSampler, recommend, spending
from optuna_mf._conventions import pruner as _pruner

STEPS = 27


def training(curve, sign=1, steps=STEPS):
    """An ordinary pruning script. `curve(trial, x, y, step)` is its loss."""

    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        for step in range(steps):
            value = sign * curve(trial, x, y, step + 1)
            trial.report(value, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    return objective


def bowl(trial, x, y, step):
    return (x - 0.2) ** 2 + (y - 0.8) ** 2 + 1 / step


def pruned(study):
    return study.get_trials(deepcopy=False, states=[TrialState.PRUNED])


@pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])
def test_a_few_trainings_worth_of_steps_finds_the_optimum(sign):
    direction = "minimize" if sign == 1 else "maximize"
    study = optuna.create_study(sampler=MFSampler(budget=6, seed=0), pruner=MFPruner(), direction=direction)
    study.optimize(training(bowl, sign))
    taken = sum(len(trial.intermediate_values) for trial in study.trials)
    assert spending(study).spent == pytest.approx(taken / STEPS)
    assert 5 * STEPS < taken <= 6 * STEPS
    assert sign * study.best_value - 1 / STEPS < 0.02  # The centre has 0.18.
    assert recommend(study).params == study.best_params


def test_the_start_design_is_screened_but_a_guess_is_judged_on_its_merits():
    study = optuna.create_study(sampler=MFSampler(seed=0), pruner=MFPruner())
    study.optimize(training(bowl), n_trials=3)
    study.enqueue_trial({"x": 0.2, "y": 0.8})
    study.optimize(training(bowl), n_trials=2)
    assert [len(trial.intermediate_values) for trial in study.trials] == [STEPS, 1, 1, STEPS, 1]


def test_the_slowest_starter_wins_where_it_ends_best():
    def crossing(trial, x, y, step):
        return 0.3 * x + 0.1 * (y - 0.5) ** 2 + np.exp(-(0.15 + x) * step)

    study = optuna.create_study(sampler=MFSampler(budget=10, seed=0), pruner=MFPruner())
    study.optimize(training(crossing))
    assert study.best_value < 0.03  # The best is 0.017, and the fastest starter ends at 0.3.


def test_the_sampler_learns_from_trials_that_another_pruner_stopped():
    pruner = optuna.pruners.ThresholdPruner(upper=1.2)
    study = optuna.create_study(sampler=MFSampler(seed=0), pruner=pruner)
    study.optimize(training(bowl), n_trials=16)
    assert len(pruned(study)) >= 2
    assert sum(trial.number >= 10 for trial in pruned(study)) <= 2
    assert study.best_value - 1 / STEPS < 0.003


def test_it_serves_another_sampler_and_a_database(tmp_path):
    study = optuna.create_study(
        storage=f"sqlite:///{tmp_path}/study.db",
        sampler=optuna.samplers.RandomSampler(0),
        pruner=pickle.loads(pickle.dumps(MFPruner())),
    )
    study.optimize(training(bowl, steps=9), n_trials=15)
    assert len(pruned(study)) >= 8
    assert (
        min(study.trials, key=lambda trial: bowl(trial, **trial.params, step=9)).state == TrialState.COMPLETE
    )


def test_each_level_is_judged_by_its_own_curves():
    def with_levels(trial, x, y, step):
        return bowl(trial, x, y, step) - 5 * (trial.user_attrs["fidelity"] == "small")

    sampler = MFSampler({"small": 1, "large": 5}, budget=35, seed=0)
    study = optuna.create_study(sampler=sampler, pruner=MFPruner())
    study.optimize(training(with_levels), n_trials=30)
    assert pruned(study)
    assert study.best_value - 1 / STEPS < 0.02


def test_a_diverging_region_is_stopped_and_left():
    def diverging(trial, x, y, step):
        return np.nan if y > 0.85 and step > 3 else bowl(trial, x, y - 0.1, step)

    bests = []
    for seed in range(5):
        study = optuna.create_study(sampler=MFSampler(budget=8, seed=seed), pruner=MFPruner())
        study.optimize(training(diverging))
        assert all(len(trial.intermediate_values) <= 5 for trial in study.trials if trial.params["y"] > 0.85)
        bests.append(study.best_value)
    assert np.median(bests) - 1 / STEPS < 0.03


def test_thousands_of_reports_are_looked_at_a_few_times(monkeypatch):
    looks, read = [], _pruner.Curve.of
    monkeypatch.setattr(
        _pruner, "Curve", type("Spy", (), {"of": lambda found: looks.append(1) or read(found)})
    )
    study = optuna.create_study(sampler=MFSampler(seed=0), pruner=MFPruner())
    study.optimize(training(bowl, steps=2000), n_trials=4)
    assert 4 < len(looks) <= 12 + 3 * 4
