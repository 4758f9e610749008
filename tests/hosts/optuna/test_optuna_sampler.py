"""`MFSampler` in the scripts that Optuna's users write."""

import logging

import numpy as np
import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import FixedTrial, TrialState

from helpers import LEVELS, bowl
from optuna_mf import BudgetSpent, MFSampler, previous_trial, spending, suggest_fidelity

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def design(trial):
    return np.array([trial.suggest_float(name, 0, 1) for name in "ab"])


def objective(trial):
    return bowl(design(trial), trial.user_attrs.get("fidelity"))


def declaring(trial):
    level = suggest_fidelity(trial, LEVELS)
    return bowl(design(trial), level)


def declaring_late(trial):
    return bowl(design(trial), suggest_fidelity(trial, LEVELS))


def optimized(function, sampler, n_trials=None, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(function, n_trials=n_trials)
    return study


def runs(study):
    return [(trial.params, trial.user_attrs.get("fidelity")) for trial in study.trials]


@pytest.fixture(params=["memory", "sqlite", "journal"])
def storage(request, tmp_path):
    if request.param == "journal":
        return JournalStorage(JournalFileBackend(str(tmp_path / "journal")))
    return f"sqlite:///{tmp_path}/study.db" if request.param == "sqlite" else None


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_cheap_value_is_never_the_best(storage, direction, sign):
    def check(study, trial):
        assert study.best_trial.user_attrs["fidelity"] == "fine"
        assert [best.number for best in study.best_trials] == [study.best_trial.number]

    study = optuna.create_study(
        sampler=MFSampler(LEVELS, budget=23, seed=0), storage=storage, direction=direction
    )
    study.optimize(lambda trial: sign * objective(trial), callbacks=[check])
    assert min(sign * trial.value for trial in study.trials) < 0 <= sign * study.best_value


def test_the_log_line_names_a_top_level_trial(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    with caplog.at_level(logging.INFO, "optuna"):
        optimized(objective, MFSampler(LEVELS, seed=0), 3)
    assert "Best is trial 0 " in caplog.messages[-1]
    assert caplog.messages[-1].endswith("Trial 2 ran at fidelity 'coarse'.")


def test_results_may_be_told_by_a_process_without_the_sampler():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(sampler=MFSampler(LEVELS, seed=0), storage=storage)
    other = optuna.load_study(study_name=None, storage=storage)
    for _ in range(2):
        trial = study.ask()
        other.tell(trial.number, objective(trial))
    other.tell(study.ask().number, state=TrialState.FAIL)
    assert (other.best_trial.number, spending(other).spent) == (0, 12)


def test_maximising_is_minimising_the_negative():
    def pair(signs):
        def values(trial):
            x, level = design(trial), trial.user_attrs["fidelity"]
            return (signs * np.array([bowl(x, level), bowl(1 - x, level)][: len(signs)])).tolist()

        directions = ["minimize" if sign > 0 else "maximize" for sign in signs]
        return optimized(values, MFSampler(LEVELS, budget=60, seed=0), directions=directions)

    assert runs(pair([-1])) == runs(pair([1]))
    mixed = pair([1, -1])
    assert runs(mixed) == runs(pair([1, 1]))
    assert {trial.user_attrs["fidelity"] for trial in mixed.best_trials} == {"fine"}


@pytest.mark.parametrize("function", [declaring, declaring_late])
def test_suggest_fidelity_gives_a_bare_sampler_its_levels(function):
    expected = runs(optimized(objective, MFSampler(LEVELS, budget=50, seed=0)))
    assert runs(optimized(function, MFSampler(budget=50, seed=0))) == expected
    assert runs(optimized(function, MFSampler(LEVELS, budget=50, seed=0))) == expected


def test_suggest_fidelity_with_costs_below_one():
    def function(trial):
        level = suggest_fidelity(trial, {"coarse": 0.01, "fine": 0.1})
        return bowl(design(trial), level)

    assert 0.2 < spending(optimized(function, MFSampler(budget=0.3, seed=0))).spent < 0.301


def test_suggest_fidelity_elsewhere():
    assert {level for _, level in runs(optimized(declaring, RandomSampler(0), 3))} == {"fine"}
    assert declaring(FixedTrial({"a": 0.3, "b": 0.3})) == 0
    cheap = optimized(declaring, MFSampler(seed=0), 2).trials[1]
    assert declaring(cheap) == cheap.value < 0


def test_bad_levels_in_the_objective_cost_nothing():
    study = optimized(declaring, MFSampler(seed=0), 2)
    with pytest.raises(ValueError, match="the cost of 'fine' was 10 and is 5"):
        study.optimize(lambda trial: suggest_fidelity(trial, {"coarse": 1, "fine": 5}), n_trials=1)
    assert spending(study).spent == 11
    with pytest.raises(ValueError, match="budget=5 cannot pay"):
        optimized(declaring, MFSampler(budget=5))


def test_log_scales_steps_and_categories():
    def function(trial):
        rate, width = (
            trial.suggest_float("rate", 1e-6, 1, log=True),
            trial.suggest_int("width", 1, 512, log=True),
        )
        gap, plies = trial.suggest_float("gap", 0, 1, step=0.1), trial.suggest_int("plies", 2, 20, step=3)
        resin = trial.suggest_categorical("resin", ["epoxy", None, 3])
        trial.suggest_float("constant", 1, 1)
        smooth = (np.log10(rate) + 4) ** 2 + (np.log2(width) - 3) ** 2 / 4
        return smooth + 10 * (gap - 0.3) ** 2 + (plies - 14) ** 2 / 30 + 2 * (resin is not None)

    study = optimized(function, MFSampler(seed=0), 40)
    assert study.best_value < 0.45  # Random search gets there in one trial of about 800.
    assert {trial.params["plies"] for trial in study.trials} <= set(range(2, 21, 3))
    assert {trial.params["gap"] for trial in study.trials} <= {k / 10 for k in range(11)}


def test_conditional_parameters_are_modelled():
    def function(trial):
        if trial.suggest_categorical("shape", ["plate", "tube", "rod"]) == "tube":
            return (trial.suggest_float("radius", 0, 1) - 0.8) ** 2
        return 0.3 if trial.params["shape"] == "plate" else 0.2 + trial.suggest_float("length", 0, 1)

    study = optimized(function, MFSampler(budget=20, seed=0))
    assert study.best_value < 1e-4
    assert len({str(trial.params) for trial in study.trials}) == 20


def test_a_space_is_not_exhausted_by_the_trial_that_reveals_more_of_it():
    def function(trial):
        return trial.suggest_float("gap", 0, 1) if trial.suggest_categorical("ribs", [False, True]) else 1.0

    assert len(optimized(function, MFSampler(budget=5, seed=0)).trials) == 5


def test_a_small_space_is_run_once_and_the_rest_of_the_budget_kept():
    study = optimized(lambda trial: trial.suggest_int("n", 1, 5), MFSampler(budget=50, seed=0))
    assert sorted(trial.value for trial in study.trials) == [1, 2, 3, 4, 5]


@pytest.mark.filterwarnings("ignore:.*outside today")
def test_the_space_may_change_between_runs():
    study = optimized(objective, MFSampler(seed=0), 6)
    study.optimize(
        lambda t: (t.suggest_float("a", 2, 3) - 2.4) ** 2 + (t.suggest_float("c", 0, 1) - 0.9) ** 2, 24
    )
    assert min(trial.value for trial in study.trials[6:]) < 1e-3
    assert set(study.sampler.infer_relative_search_space(study, study.trials[-1])) == {"a", "c"}


def test_enqueued_trials():
    study = optuna.create_study(sampler=MFSampler(LEVELS, budget=21, seed=0))
    study.enqueue_trial({"a": 0.3, "b": 0.3})
    study.enqueue_trial({"a": 0.1, "b": 0.2}, user_attrs={"fidelity": "coarse"})
    study.enqueue_trial({"a": 0.9})
    study.enqueue_trial({"a": 0.7, "b": 0.7})
    study.optimize(objective)
    assert runs(study)[:2] == [({"a": 0.3, "b": 0.3}, "fine"), ({"a": 0.1, "b": 0.2}, "coarse")]
    assert (study.trials[2].params["a"], spending(study).spent) == (0.9, 21)
    study.optimize(objective)
    assert (study.trials[3].state, spending(study).spent) == (TrialState.PRUNED, 21)


def test_an_enqueued_design_passes_through_the_stages():
    def function(trial):
        before.append(previous_trial(trial))
        return objective(trial)

    study, before = optuna.create_study(sampler=MFSampler(LEVELS, staged=True, seed=0)), []
    study.enqueue_trial({"a": 0.1, "b": 0.2})
    study.optimize(function, n_trials=2)
    assert runs(study) == [({"a": 0.1, "b": 0.2}, level) for level in LEVELS]
    assert (before[0], before[1].number) == (None, 0)


def test_an_enqueued_level_that_does_not_exist_is_refused():
    study = optuna.create_study(sampler=MFSampler(LEVELS, budget=10))
    study.enqueue_trial({"a": 0.1}, user_attrs={"fidelity": "medium"})
    with pytest.raises(ValueError, match="'medium' is not one of the levels"):
        study.optimize(objective)
    study.optimize(objective)
    assert spending(study).runs == {"coarse": 0, "fine": 1}


def test_partial_fixed_sampler(storage):
    sampler = PartialFixedSampler({"b": np.float32(0.5)}, MFSampler(budget=10, seed=0))
    study = optimized(objective, sampler, storage=storage)
    assert {trial.params["b"] for trial in study.trials} == {0.5}
    assert (len(study.trials), study.best_params["a"]) == (10, pytest.approx(0.3, abs=0.01))


def test_hyperbands_brackets_hide_nothing_from_the_budget():
    def function(trial):
        value = objective(trial)
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    pruner = optuna.pruners.HyperbandPruner(max_resource=9)
    study = optimized(function, MFSampler(LEVELS, budget=70, seed=0), pruner=pruner, study_name="brackets")
    steps = sum(LEVELS[t.user_attrs["fidelity"]] * len(t.intermediate_values) for t in study.trials)
    assert 60 < spending(study).spent <= 70
    assert spending(study).spent == pytest.approx(steps / 9)
    assert any(trial.state == TrialState.PRUNED for trial in study.trials)
    assert study.best_trial.user_attrs["fidelity"] == "fine"


def test_ask_with_distributions_raises_once_the_budget_is_spent():
    study = optuna.create_study(sampler=MFSampler(budget=2, seed=0))
    space = {"a": optuna.distributions.FloatDistribution(0, 1)}
    assert study.ask(space).params != study.ask(space).params
    with pytest.raises(BudgetSpent):
        study.ask(space)
