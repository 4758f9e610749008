"""`assess`, `recommend` and `verify` do not pass over what speaks against a design."""

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import stats

from helpers import run
from mfopt import FailureProbability, Mean, MFWarning, RiskLimit, WorstCase
from optuna_mf import MFSampler, add_evaluations, assess, recommend, verify

UNIT = {"x": FloatDistribution(0, 1)}
X = np.linspace(0, 1, 11)

pytestmark = pytest.mark.filterwarnings("error::mfopt.MFWarning")


def study_of(columns, space=UNIT, **options):
    study = optuna.create_study(sampler=MFSampler(seed=0, **options))
    add_evaluations(study, pd.DataFrame(columns), space)
    return study


def test_a_design_that_has_only_ever_failed_is_not_vouched_for():
    x = np.arange(11)
    values = np.where(x == 3, np.nan, (x - 3.0) ** 2)
    study = study_of({"x": x, "value": values}, {"x": IntDistribution(0, 10)}, noisy=True)
    assert recommend(study).params["x"] in (2, 4)
    with pytest.warns(MFWarning, match="simulator fails there"):
        assert assess(study, {"x": 3}).feasibility == pytest.approx(1 / 3)


def test_a_design_that_the_rule_refuses_is_neither_feasible_nor_simulated(host):
    def allowed(design):
        return design["x0" if host == "optuna" else 0] > 0.4

    done = run(host, lambda x, fidelity: x[0], 1, n_trials=3, allowed=allowed)
    design, objective = ({"x0": 0.1}, [done.objective]) if host == "optuna" else ([0.1], [])
    with pytest.warns(MFWarning, match="is against allowed="):
        assert done.plugin.assess(done.subject, design).feasibility == 0
    with pytest.raises(ValueError, match="so it is not run"):
        done.plugin.verify(done.subject, *objective, 1, design)
    assert len(done.calls) == 3


def test_a_tolerance_that_crosses_the_rule_is_told_of_and_stops_there_in_a_check():
    options = {"risk": Mean(), "input_noise": {"x": 0.05}, "allowed": lambda params: params["x"] > 0.4}
    study = study_of({"x": X, "value": X}, **options)
    with pytest.warns(MFWarning, match="take 16% of the parts"):
        choice = assess(study, {"x": 0.45})
    check = verify(study, lambda trial: trial.suggest_float("x", 0, 1), 10, choice)
    assert 0.4 < min(one["params"]["x"] for one in check.runs) < 0.401


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({}, "1 of 2 checking evaluations failed"),
        ({"stress": -1, "buckled": 1}, r"exceed these constraints.*'buckled'"),
    ],
)
def test_a_checking_run_with_other_constraints_than_the_studys_is_told_of(constraints, message):
    def objective(trial):
        for name, value in (constraints if trial.number % 2 else {"stress": -1}).items():
            trial.set_constraint(name, value)
        return trial.suggest_float("x", 0, 1)

    with pytest.warns(MFWarning, match=message):
        verify(study_of({"x": X, "value": X, "constraint_stress": -1.0}), objective, 2)


def test_a_table_too_short_for_a_limit_is_told_of_beside_a_tolerance_too():
    u = np.resize([0.0, 0.5, 1.0], len(X))
    options = {"risk": Mean(), "uncertain": {"u": u[:3]}, "input_noise": {"x": 0.001}}
    study = study_of(
        {"x": X, "u": u, "value": X + u}, limits=[RiskLimit(FailureProbability(3), 1e-4)], **options
    )
    with pytest.warns(MFWarning, match="A table of 3 scenarios"):
        assess(study, {"x": 0.5})


def test_a_checking_run_that_gives_no_objective_still_counts_for_its_constraint(host):
    outputs = iter([(1, -1), (np.nan, 5), (1, -1)])
    done = run(host, lambda x, fidelity: next(outputs), 1, n_constr=1, n_trials=1)
    with pytest.warns(MFWarning, match="1 of 2 checking evaluations failed"):
        check = done.plugin.verify(done.subject, *([done.objective] if host == "optuna" else []), 2)
    assert (check.values, check.constraints) == ((1,), {"0": 2})


def test_limits_that_read_alike_are_both_reported():
    limits = [RiskLimit(Mean(), 2_000_006), RiskLimit(Mean(), 2_000_009)]
    study = study_of({"x": X, "value": 2e6 + 10 * X}, risk=Mean(), input_noise={"x": 0.001}, limits=limits)
    with pytest.warns(MFWarning, match="feasibility 0%"):
        assert list(assess(study, {"x": 0.7}).constraints.values()) == pytest.approx([1, -2], abs=0.01)


def test_under_risk_a_design_that_has_only_ever_failed_is_not_vouched_for():
    x = np.arange(11)
    columns = {"x": x, "u": 0.37 * x % 1, "value": np.where(x == 3, np.nan, (x - 3.0) ** 2)}
    study = study_of(columns, {"x": IntDistribution(0, 10)}, risk=Mean(), uncertain={"u": stats.uniform()})
    assert recommend(study).params["x"] in (2, 4)
    with pytest.warns(MFWarning, match="simulator fails there"):
        assert assess(study, {"x": 3}).feasibility == pytest.approx(1 / 3)


def test_a_failure_within_a_designs_tolerance_is_its_own():
    study = study_of({"x": X, "value": np.where(X == 0.5, np.nan, X)}, risk=Mean(), input_noise={"x": 0.01})
    assert assess(study, {"x": 0.55}).feasibility == 1
    with pytest.warns(MFWarning, match="simulator fails there"):
        assert assess(study, {"x": 0.51}).feasibility == pytest.approx(1 / 3)


@pytest.mark.parametrize(("n_trials", "n_runs"), [(9, 1), (5, 10)], ids=["good model", "poor model"])
def test_a_check_of_a_worst_case_visits_its_corner(host, n_trials, n_runs):
    options = {"risk": WorstCase(), "uncertain": {"a": stats.uniform(), "b": stats.uniform(-1, 1)}}
    done = run(host, lambda x, fidelity, u: u["a"] - 2 * u["b"], 1, n_trials=n_trials, **options)
    design, objective = ({"x0": 0.5}, [done.objective]) if host == "optuna" else ([0.5], [])
    check = done.plugin.verify(done.subject, *objective, n_runs, design)
    assert check.values == (3,)
    assert len({tuple(one["uncertain"].values()) for one in check.runs}) == n_runs


def test_corners_break_a_worst_case_limit_and_leave_a_mean_alone():
    def objective(trial):
        return sum(trial.user_attrs["uncertain"].values())

    u = pd.DataFrame(np.random.default_rng(0).random((30, 10))).add_prefix("u")
    options = {"uncertain": dict.fromkeys(u, stats.uniform()), "limits": [RiskLimit(WorstCase(), 9.9)]}
    study = study_of(u.assign(x=np.resize(X, 30), value=u.sum(axis=1)), risk=Mean(), **options)
    with pytest.warns(MFWarning, match="exceed these constraints"):
        check = verify(study, objective, 6, {"x": 0.5})
    assert [*check.values, *check.constraints.values()] == pytest.approx([5, 0.1])
    assert list(check.predicted.constraints.values()) == pytest.approx([0.1], abs=0.02)
    with pytest.warns(MFWarning, match="too few to visit each worst case"):
        assert verify(study, objective, 1, check.predicted).values == pytest.approx([5])


def test_the_warning_of_an_infeasible_design_gives_its_figure_once():
    study = study_of({"x": X, "value": X, "constraint_stress": 1 + X})
    with pytest.warns(MFWarning, match="feasibility 0%. The model expects it to break") as caught:
        recommend(study)
    assert str(caught[0].message).count("%") == 1


def test_a_design_that_was_never_evaluated_has_the_constants_that_it_needs():
    def objective(trial):
        value = trial.suggest_float("x", 0, 1) * trial.suggest_int("plies", 2, 2)
        is_ribbed = trial.suggest_categorical("kind", ["plain", "ribbed"]) == "ribbed"
        return value + (trial.suggest_int("ribs", 3, 3) if is_ribbed else 0)

    study = optuna.create_study(sampler=MFSampler(seed=0, risk=Mean(), input_noise={"x": 0.01}))
    study.optimize(objective, n_trials=6)
    assert recommend(study).params == {"x": pytest.approx(0, abs=0.05), "kind": "plain", "plies": 2}
    design = {"x": 0.3, "kind": "ribbed"}
    assert assess(study, design).params == design | {"plies": 2, "ribs": 3}
