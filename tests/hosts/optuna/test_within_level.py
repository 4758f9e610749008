"""Pruners, and samplers that take a study over, never compare one level with another."""

import pickle

import optuna
import pytest
from optuna import pruners
from scipy import stats
from scripts import floats, new_study, objective, states

from helpers import LEVELS, bowl
from mfopt import Mean, MFWarning
from optuna_mf import recommend, spending, suggest_fidelity, summary

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

PRUNERS = {
    "median": lambda: pruners.MedianPruner(n_startup_trials=1),
    "halving": pruners.SuccessiveHalvingPruner,
    "hyperband": lambda: pruners.HyperbandPruner(max_resource=2, reduction_factor=3),
    "patient": lambda: pruners.PatientPruner(pruners.MedianPruner(n_startup_trials=1), patience=0),
    "wilcoxon": pruners.WilcoxonPruner,
}


def reporting(trial):
    value = objective(trial)
    for step in range(8):
        trial.report(value + 1e-3 * step, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return value


@pytest.mark.parametrize("name", PRUNERS)
def test_a_trial_is_judged_within_its_level(name):
    """Every coarse value is below every fine one. At each level the second is better, and the last worse."""
    study = new_study(LEVELS, pruner=PRUNERS[name]())
    for a in (0.5, 0.4, 0.3, 1.0):
        for level in LEVELS:
            study.enqueue_trial({"a": a, "b": 0.3}, {"fidelity": level})
    study.optimize(reporting, n_trials=8)
    assert states(study) == ["COMPLETE"] * 6 + ["PRUNED"] * 2


def test_a_pruner_may_ask_the_plugin_about_the_study_that_it_is_given():
    class Asking(pruners.BasePruner):
        def prune(self, study, trial):
            levels = {other.user_attrs["fidelity"] for other in study.trials}
            seen.append((levels, spending(study).spent, bool(str(summary(study)))))
            return False

    seen, study = [], new_study(LEVELS, pruner=Asking())
    study.optimize(lambda trial: objective(trial) + trial.should_prune(), n_trials=2)
    assert seen == [({"fine"}, 10, True), ({"coarse"}, 11, True)]


def test_a_pickle_holds_the_users_own_pruner():
    study = new_study(LEVELS, pruner=pruners.PercentilePruner(25))
    study.optimize(reporting, n_trials=1)
    assert type(pickle.loads(pickle.dumps(study)).pruner) is pruners.PercentilePruner


def test_under_risk_no_scenario_is_pruned():
    pruner = pruners.ThresholdPruner(upper=-1)
    study = new_study(risk=Mean(), uncertain={"load": stats.norm()}, pruner=pruner)
    with pytest.warns(MFWarning, match="no trial is pruned"):
        study.optimize(reporting, n_trials=1)
    assert states(study) == ["COMPLETE"]


class Successor(optuna.samplers.RandomSampler):
    """Reads the trials as `GPSampler` does, which needs PyTorch, and refuses unequal constraints."""

    def sample_relative(self, study, trial, search_space):
        self.seen = study._get_trials(
            deepcopy=False, states=[optuna.trial.TrialState.COMPLETE], use_cache=True
        )
        optuna.samplers._gp.sampler._get_constraint_vals_and_feasibility(self.seen)
        return {}


@pytest.mark.parametrize("reopened", [False, True])
def test_another_sampler_takes_over_from_the_top_level_trials(reopened):
    def declaring(trial):
        level = suggest_fidelity(trial, LEVELS)
        return bowl(floats(trial), level)

    study = new_study(LEVELS)
    study.optimize(objective, n_trials=3)
    study = optuna.load_study(study_name=None, storage=study._storage) if reopened else study
    study.sampler = Successor(0)
    study.optimize(declaring if reopened else objective, n_trials=2)
    assert [trial.number for trial in study.sampler.seen] == [0, 3]
    assert recommend(study).params == study.best_params


def test_a_sampler_that_finds_trials_by_their_numbers_takes_over_too():
    study = new_study(LEVELS, pruner=pruners.HyperbandPruner())
    study.optimize(objective, n_trials=3)
    study.sampler = optuna.samplers.NSGAIISampler(population_size=2, seed=0)
    study.optimize(objective, n_trials=5)
    assert states(study) == ["COMPLETE"] * 8
