"""Runs from a spreadsheet, and from another sampler."""

import io

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Integer
from pymoo.optimize import minimize

import optuna_mf
import pymoo_mf
from campaigns import CAMPAIGNS, OptunaCampaign, Recorded, Simulated
from helpers import LEVELS, bowl

OPTIONS = {"fidelities": LEVELS, "budget": 30}


def clean():
    x, levels = np.random.default_rng(0).random((36, 2)), ["coarse"] * 30 + ["fine"] * 6
    return pd.DataFrame(
        {"x0": x[:, 0], "x1": x[:, 1], "fidelity": levels, "value": list(map(bowl, x, levels))}
    )


def untidy():
    table = clean()
    table["fidelity"] = [f" {label.upper()}\u00a0" for label in table["fidelity"]]
    table["x1"] = [f" {x!r} " for x in table["x1"]]
    table["value"] = [repr(value).replace("-", "\N{MINUS SIGN}", value < 0) for value in table["value"]]
    table["notes"] = "checked"
    blank = pd.DataFrame([{"x0": None, "fidelity": " "}, {"notes": "second week"}])
    table = pd.concat([table[:5], blank, table[5:], table[:3]])
    return table.rename(columns={"x0": "\ufeffX0", "value": " Value ", "fidelity": "FIDELITY"}).iloc[:, ::-1]


def continued(host, table):
    simulate = Recorded()
    campaign = CAMPAIGNS[host](simulate, **OPTIONS)
    assert campaign.add(table) == 36
    assert campaign.spending.spent == 0
    assert campaign.best == clean()["value"][30:].min()
    return campaign.run(), simulate


def test_imported_runs_are_free_and_replace_the_start_design(host):
    campaign, simulate = continued(host, clean())
    assert campaign.spending.spent == simulate.cost > 20
    assert np.abs(np.array(simulate.calls[0][:2]) - 0.3).max() < 0.1
    assert campaign.best < 1e-3


def test_an_untidy_table_gives_the_same_run(host):
    assert continued(host, untidy())[1].calls == continued(host, clean())[1].calls


def test_importing_again_adds_nothing_even_through_a_file(host):
    campaign = CAMPAIGNS[host](bowl, **OPTIONS)
    campaign.add(clean())
    assert campaign.add(pd.read_csv(io.StringIO(clean().to_csv(float_format="%.16g")))) == 0


@pytest.mark.parametrize(
    ("column", "cell", "problem"),
    [
        ("value", "0,25", "'0,25' is not a number; read the file with decimal"),
        ("value", "10³", r"'10³' is not a number\. That is row 35 of a spreadsheet"),
        ("value", "1_0", "'1_0' is not a number"),
        ("x0", "about 1", "'about 1' is not a number"),
        ("x1", 1.5, r"1.5 is outside the bounds \[0, 1\]"),
        ("x1", np.inf, "inf is not a finite number"),
        ("x0", None, "the cell is empty"),
        ("fidelity", "medium", r"'medium' is not one of \['coarse', 'fine'\]"),
        ("fidelity", None, "the cell is empty"),
    ],
)
def test_a_wrong_cell_is_named_and_nothing_is_imported(host, column, cell, problem):
    campaign, table = CAMPAIGNS[host](bowl, **OPTIONS), clean().astype(object)
    table.loc[33, column] = cell
    with pytest.raises(ValueError, match=f"Row 33, column '{column}': {problem}"):
        campaign.add(table)
    assert campaign.add(clean()) == 36


def test_a_table_of_the_wrong_shape_is_refused(host):
    campaign = CAMPAIGNS[host](bowl, **OPTIONS)
    with pytest.raises(ValueError, match="no column 'fidelity'"):
        campaign.add(clean().drop(columns="fidelity"))
    with pytest.raises(ValueError, match="2 columns named 'x0'"):
        campaign.add(clean().rename(columns={"x0": "X0"}).assign(**{"x0 ": 0.5}))
    with pytest.raises(ValueError, match="Check sep="):
        campaign.add(pd.read_csv(io.StringIO(clean().to_csv(sep=";"))))
    with pytest.raises(TypeError, match="DataFrame"):
        campaign.add("runs.csv")
    with pytest.raises(ValueError, match="several fidelities"):
        CAMPAIGNS[host](bowl).add(clean())


def test_a_row_without_a_value_is_a_failed_run(host):
    campaign, table = CAMPAIGNS[host](bowl, **OPTIONS), clean()
    table.loc[table["value"][30:].idxmin(), "value"] = None
    assert campaign.add(table) == 36
    assert (campaign.best, campaign.spending.spent) == (table["value"][30:].min(), 0)


def test_several_objectives_constraints_and_kinds_of_variable(host):
    """Only the rows with 2 and 3 plies are feasible, top-level and not dominated."""
    table = pd.read_csv(
        io.StringIO(
            "plies,resin,fidelity,value_0,value_1,constraint_0\n"
            "1,Epoxy,2,0,0,0.5\n2.0,epoxy ,2,1,2,-1\n3,,2,2,1,0\n4,PEEK,2,3,3,-1\n5,peek,1,-1,-1,-1\n,,,,,\n"
        )
    )
    levels, resins = {1: 1, 2: 10}, ["epoxy", "peek", None]
    if host == "optuna":
        study = optuna.create_study(directions=["minimize"] * 2, sampler=optuna_mf.MFSampler(levels))
        space = {"plies": IntDistribution(1, 5), "resin": CategoricalDistribution(resins)}
        optuna_mf.add_evaluations(study, table, space)
        front = [trial.params for trial in study.best_trials]
    else:
        space = {"plies": Integer(bounds=(1, 5)), "resin": Choice(options=resins)}
        algorithm = pymoo_mf.MFAlgorithm(levels).setup(Problem(vars=space, n_obj=2, n_ieq_constr=1))
        pymoo_mf.add_evaluations(algorithm, table)
        front = list(algorithm.result().X)
    assert front == [{"plies": 2, "resin": "epoxy"}, {"plies": 3, "resin": None}]


def test_a_constraint_column_joins_the_objectives_own_spelling():
    campaign = OptunaCampaign(bowl, **OPTIONS)
    campaign.add(clean().assign(**{"Constraint LIFT": lambda table: 0.5 - table["x0"]}))

    def objective(trial):
        value = campaign.objective(trial)
        trial.set_constraint("Lift", 0.5 - trial.params["x0"])
        return value

    campaign.subject.optimize(objective)
    assert list(optuna_mf.recommend(campaign.subject).constraints) == ["Lift"]
    with pytest.raises(ValueError, match="no column 'constraint_Lift'"):
        campaign.add(clean())


def test_conditional_parameters_may_be_empty():
    study = optuna.create_study(sampler=optuna_mf.MFSampler())
    table = pd.DataFrame({"ribs": [False, True], "gap": [None, 0.5], "value": [2, 1]})
    space = {"ribs": CategoricalDistribution([False, True]), "gap": FloatDistribution(0, 1)}
    optuna_mf.add_evaluations(study, table, space, conditional=["gap"])
    assert [trial.params for trial in study.trials] == [{"ribs": False}, {"ribs": True, "gap": 0.5}]
    with pytest.raises(ValueError, match=r"distributions\['gap'\] is .* but the study has"):
        optuna_mf.add_evaluations(study, table, space | {"gap": IntDistribution(0, 1)}, conditional=["gap"])


def test_minimize_takes_an_algorithm_with_imports_and_equalities():
    algorithm, problem = pymoo_mf.MFAlgorithm(**OPTIONS), Simulated(bowl)
    pymoo_mf.add_evaluations(algorithm, clean(), problem)
    result = minimize(problem, algorithm, ("n_eval", 2), seed=0)
    assert (len(result.pop), result.algorithm.evaluator.n_eval) == (38, 2)

    algorithm = pymoo_mf.MFAlgorithm().setup(Problem(n_var=1, n_eq_constr=1, xl=0, xu=1))
    table = pd.DataFrame({"x0": [0.1, 0.2, 0.3], "drag": [1, 2, 3], "balance": [-0.1, 1e-5, 0]})
    pymoo_mf.add_evaluations(algorithm, table, objectives=["drag"], constraints=["balance"])
    result = algorithm.result()
    assert (result.X[0], result.H[0]) == pytest.approx((0.2, 1e-5))


def test_a_study_begun_under_another_sampler_continues():
    simulate = Recorded()
    campaign = OptunaCampaign(simulate, **OPTIONS)
    study, ours = campaign.subject, campaign.subject.sampler
    study.sampler = optuna.samplers.RandomSampler(0)
    earlier = campaign.run(12).best
    study.ask()  # left running for ever
    study.sampler, simulate.calls = ours, []
    assert optuna_mf.recommend(study).value == earlier
    assert campaign.run().spending.spent == simulate.cost > 20
    assert campaign.best < earlier
