import json
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState
from scipy import stats

import optuna_mf
from mfopt import FailureProbability, Mean, RiskLimit, Std, Superquantile
from optuna_mf import MFSampler, risk_objective, suggest_fidelity
from optuna_mf._records.samples import samples_of

TAIL, NORMAL_TAIL = Superquantile(0.95), 2.06271
LEVELS = {"coarse": 1, "fine": 10}


def line(trial, u):
    return trial.suggest_float("x", 0, 1) + u["a"]


def line_with_levels(trial, u):
    return line(trial, u) + {"coarse": 5, "fine": 0}[suggest_fidelity(trial, LEVELS)]


def objective_of(simulate=line, **options):
    return risk_objective(
        simulate, **{"uncertain": {"a": stats.norm()}, "risk": TAIL, "n_samples": 6, **options}
    )


def run(objective, n_trials=1, sampler=None, catch=(), **options):
    study = optuna.create_study(sampler=sampler or optuna.samplers.RandomSampler(0), **options)
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def test_directions_choose_the_tail_but_limits_keep_theirs():
    objective = objective_of(risk=[TAIL, TAIL, Std()], limits=[RiskLimit(TAIL, 2.5)])
    (trial,) = run(objective, directions=["minimize", "maximize", "minimize"]).trials
    x = trial.params["x"]
    assert trial.values == pytest.approx([x + NORMAL_TAIL, x - NORMAL_TAIL, 1], abs=1e-3)
    assert list(trial.constraints.values()) == pytest.approx([x + NORMAL_TAIL - 2.5], abs=1e-3)
    assert trial.user_attrs["risk_error"] == [0, 0, 0]
    samples = json.loads(json.dumps(trial.user_attrs["risk_samples"]))
    assert samples["outputs"]["value"] == [x + a for a in samples["inputs"]["a"]]
    assert pickle.loads(pickle.dumps(objective))(optuna.trial.FixedTrial(trial.params)) == trial.values


@pytest.mark.parametrize("fidelities", [LEVELS, None])
@pytest.mark.parametrize("counts", [{"coarse": 4, "fine": 7}, {"fine": 7, "coarse": 4}])
def test_each_level_gets_its_number_of_samples(fidelities, counts):
    sampler = MFSampler(fidelities=fidelities, seed=0)
    trials = run(objective_of(line_with_levels, n_samples=counts), 4, sampler).trials
    assert {trial.user_attrs["fidelity"] for trial in trials} == set(LEVELS)
    for trial in trials:
        level = trial.user_attrs["fidelity"]
        assert len(trial.user_attrs["risk_samples"]["inputs"]["a"]) == counts[level]
        assert trial.value == pytest.approx(
            trial.params["x"] + NORMAL_TAIL + 5 * (level == "coarse"), abs=1e-3
        )


def test_other_samplers_get_the_last_level():
    (trial,) = run(objective_of(n_samples={"coarse": 4, "fine": 7})).trials
    assert len(trial.user_attrs["risk_samples"]["inputs"]["a"]) == 7


def test_the_safe_design_is_found_rather_than_the_nominal_one():
    def simulate(trial, u):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.8) ** 2 + 0.4 * x * u["a"] + 0.1 * x * (trial.user_attrs["fidelity"] == "coarse")

    study = run(objective_of(simulate), None, MFSampler(fidelities=LEVELS, budget=80, seed=0))
    assert study.best_params["x"] == pytest.approx(0.8 - 0.2 * NORMAL_TAIL, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": [Mean(), TAIL]}, "2 objective.*1 direction"),
        ({"n_samples": {"coarse": 5}}, "n_samples.*fine"),
    ],
)
def test_mismatches_raise_before_any_simulation(options, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(objective_of(lambda trial, u: calls.append(u), **options), sampler=MFSampler(fidelities=LEVELS))
    assert not calls


@pytest.mark.filterwarnings("ignore:The value nan")
@pytest.mark.parametrize("threads", [0, 2])
@pytest.mark.parametrize("fail", [lambda: 1 / 0, lambda: np.inf])
def test_a_failed_trial_keeps_its_samples(fail, threads):
    ran = []

    def simulate(trial, u):
        ran.append(u["a"])
        return fail() if len(ran) == 3 else line(trial, u)

    with ThreadPoolExecutor(1) as pool:
        objective = objective_of(simulate, limits=[RiskLimit(TAIL, 1)], executor=pool if threads else None)
        failed, completed = run(objective, 2, catch=ZeroDivisionError).trials
    assert (failed.state, completed.state) == (TrialState.FAIL, TrialState.COMPLETE)
    samples = failed.user_attrs["risk_samples"]
    assert samples["inputs"]["a"] == ran[:-6]
    assert samples["outputs"]["value"][1:3] == [failed.params["x"] + ran[1], None]


def test_an_interrupt_keeps_the_samples():
    results = [1.0, 2.0]

    def simulate(trial, u):
        if not results:
            raise KeyboardInterrupt
        return results.pop()

    study = optuna.create_study()
    with pytest.raises(KeyboardInterrupt):
        study.optimize(objective_of(simulate), n_trials=1)
    assert study.trials[0].user_attrs["risk_samples"]["outputs"] == {"value": [2.0, 1.0]}


def test_processes_and_dask_see_the_parameters_and_the_level():
    from distributed import Client

    def values(executor):
        objective = objective_of(line_with_levels, executor=executor)
        return [trial.value for trial in run(objective, 3, MFSampler(fidelities=LEVELS, seed=0)).trials]

    expected = values(None)
    assert max(expected) > 5 + NORMAL_TAIL > min(expected)
    with ProcessPoolExecutor(1) as pool:
        assert values(pool) == expected
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        assert values(client.get_executor()) == expected


def _many_outputs(trial, u):
    return (trial.suggest_float("x", 0, 1) + np.arange(1, 21) * u["a"] / 7).tolist()


def test_many_samples_are_split_below_64_kb_and_read_back_whole():
    objective = optuna_mf.risk_objective(
        _many_outputs, uncertain={"a": stats.norm()}, risk=Mean(), n_samples=400
    )
    trial = optuna.trial.FixedTrial({"x": 0.5})
    pickle.loads(pickle.dumps(objective))(trial)
    assert max(len(json.dumps(value)) for value in trial.user_attrs.values()) < 2**16
    record = samples_of(trial.user_attrs)
    assert trial.user_attrs["risk_samples"]["parts"] > 1
    assert sum(record["weights"]) == pytest.approx(1)
    assert record["outputs"]["6"] == pytest.approx(0.5 + np.array(record["inputs"]["a"]))


def test_a_probability_of_failure_is_never_maximised_and_sizes_are_limited():
    options = {"uncertain": {"a": stats.norm()}, "risk": FailureProbability()}
    objective = optuna_mf.risk_objective(lambda *_: pytest.fail("simulated"), **options)
    with pytest.raises(ValueError, match="would maximise"):
        optuna.create_study(direction="maximize").optimize(objective, n_trials=1)
    with pytest.raises(ValueError, match="at most 100,000 samples"):
        optuna_mf.risk_objective(_many_outputs, n_samples=10**8, **options)


def test_an_objective_that_was_made_anew_measures_the_tail_of_the_studys_direction():
    study = run(objective_of(), 3, MFSampler(seed=0), direction="maximize")
    assert study.best_value == pytest.approx(study.best_params["x"] - NORMAL_TAIL, abs=1e-3)
    assert optuna_mf.verify(study, objective_of(), 1).values == pytest.approx(study.best_trial.values)
    assert objective_of()(study.best_trial) == study.best_value
