"""Studies that end, or are steered, in ways that the search has no say in."""

import numpy as np
import optuna
import pandas
import pytest
from pymoo.core.sampling import Sampling
from pymoo.optimize import minimize
from scipy import stats

import mfopt
import optuna_mf
import pymoo_mf
from campaigns import Simulated
from helpers import LEVELS, bowl, design, run
from mfopt import MFWarning

pytestmark = pytest.mark.filterwarnings("error::mfopt.MFWarning")
FAR_APART = {"coarse": 1, "fine": 100}


@pytest.mark.parametrize("options", [{"budget": 5000}, {"staged": True}])
def test_a_number_of_trials_does_not_end_with_the_centre_as_the_answer(host, options):
    done = run(host, bowl, 3, n_trials=20, fidelities=FAR_APART, **options)
    assert done.levels[-1] == "fine" and done.best[1].item() < bowl(np.full(3, 0.5)) / 2


def test_nor_does_a_callback_that_counts_them():
    study = optuna.create_study(sampler=optuna_mf.MFSampler(FAR_APART, seed=0))
    study.optimize(
        lambda t: bowl(np.array([t.suggest_float(name, 0, 1) for name in "abc"]), t.user_attrs["fidelity"]),
        callbacks=[optuna.study.MaxTrialsCallback(15)],
    )
    assert study.best_value < bowl(np.full(3, 0.5)) / 2


def under_conditions(count, noise=0.0, **options):
    """The regret of each trial."""
    rng, regrets = np.random.default_rng(0), []

    def objective(trial):
        x, ambient = trial.suggest_float("x", 0, 1), trial.suggest_float("ambient", 0, 1)
        regrets.append((x - 0.2 - 0.5 * ambient) ** 2)
        return regrets[-1] + rng.normal(0, noise)

    study = optuna.create_study(sampler=optuna_mf.MFSampler(seed=0, **options))
    for ambient in rng.random(count):
        study.enqueue_trial({"ambient": ambient})
        study.optimize(objective, n_trials=1)
    return regrets


@pytest.mark.parametrize("noisy", [True, None])
def test_a_noisy_study_follows_a_condition(noisy):
    assert np.median(under_conditions(40, 0.003, noisy=noisy)[-15:]) < 1e-3


def test_stages_that_conditions_keep_from_going_on_are_named():
    with pytest.warns(MFWarning, match="has had a turn to go on"):
        under_conditions(14, fidelities=LEVELS, staged=True)


def test_a_clipped_constraint_does_as_well_under_risk_as_its_margin():
    limits = [mfopt.RiskLimit(mfopt.FailureProbability(), 0.01, "0")]
    options = {"risk": mfopt.Mean(), "uncertain": {"u": stats.norm(0, 0.05)}, "limits": limits}
    done = run(
        "optuna",
        lambda x, _, u: (bowl(x), max(0, 0.9 - x.sum() + u["u"])),
        2,
        n_constr=1,
        budget=25,
        **options,
    )
    best = optuna_mf.recommend(done.subject)
    assert best.feasibility > 0.95 and 0.005 < stats.norm.sf(design(best).sum(), 0.9, 0.05) < 0.0101


def test_a_ranges_band_holds_what_lies_far_from_its_runs():
    def truth(x):
        return np.exp(2 * x[0] - x[1]) + 3 * (x[2] - 0.3) ** 2 + 1 / (x[0] + 0.2)

    def simulate(x, fidelity):
        return truth(x) - (10 / fidelity - 1) / 9 * (0.15 * truth(x) - 0.2 * np.sin(3 * x[0] + x[2]))

    done = run("optuna", simulate, 3, fidelities=mfopt.FidelityRange(1, 10), budget=120)
    points = pandas.DataFrame(np.random.default_rng(0).random((300, 3)), columns=["x0", "x1", "x2"])
    mean, deviation = map(np.ravel, optuna_mf.surrogate(done.subject).predict(points))
    assert np.mean(np.abs(truth(points.values.T) - mean) < 1.96 * deviation) > 0.85


def test_a_sampling_of_ones_own_that_draws_bits_is_named():
    class Bits(Sampling):
        def _do(self, problem, n_samples, **kwargs):
            return np.eye(n_samples, problem.n_var, dtype=bool)

    with pytest.warns(MFWarning, match="vtype=bool"):
        minimize(Simulated(bowl), pymoo_mf.MFAlgorithm(budget=6, sampling=Bits()), seed=0)


def test_minus_infinity_meets_a_limit_without_a_warning(host):
    assert run(host, lambda x, _: (bowl(x), -np.inf), 1, n_constr=1, budget=7).best[1].item() < 1e-3


@pytest.mark.parametrize("name", ["budget", "noisy", "reference_point", "limits", "risk", "x0"])
def test_no_error_prints_a_long_array(name):
    options = {"uncertain": {"u": stats.norm()}, "risk": mfopt.Mean()} if name in ("limits", "risk") else {}
    with pytest.raises((TypeError, ValueError)) as error:
        pymoo_mf.MFAlgorithm(**options | {name: np.linspace(1, 2, 900).tolist()}).setup(
            Simulated(bowl)
        ).next()
    assert len(str(error.value)) < 500
