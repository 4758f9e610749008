"""`assess`, `recommend` and `verify` do not pass over what speaks against a design."""

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import FloatDistribution, IntDistribution

from helpers import run
from mfopt import FailureProbability, Mean, MFWarning, RiskLimit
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
        ({}, "1 of 2 checking runs failed"),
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
    with pytest.warns(MFWarning, match="1 of 2 checking runs failed"):
        check = done.plugin.verify(done.subject, *([done.objective] if host == "optuna" else []), 2)
    assert (check.values, check.constraints) == ((1,), {"0": 2})


def test_limits_that_read_alike_are_both_reported():
    limits = [RiskLimit(Mean(), 2_000_006), RiskLimit(Mean(), 2_000_009)]
    study = study_of({"x": X, "value": 2e6 + 10 * X}, risk=Mean(), input_noise={"x": 0.001}, limits=limits)
    with pytest.warns(MFWarning, match="feasibility 0%"):
        assert list(assess(study, {"x": 0.7}).constraints.values()) == pytest.approx([1, -2], abs=0.01)
