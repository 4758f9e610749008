"""Names and choices that a table could confuse."""

import io

import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Real

import optuna_mf
import pymoo_mf
from helpers import LEVELS
from mfopt import MFWarning

UNIT = FloatDistribution(0, 1)


def csv(text):
    return pd.read_csv(io.StringIO(text))


def imported(host, table, space, levels=None, **options):
    """The history of a new run that has read the table. `space` has choices, or None for a number."""
    if host == "optuna":
        study = optuna.create_study(sampler=optuna_mf.MFSampler(levels))
        space = {name: CategoricalDistribution(c) if c else UNIT for name, c in space.items()}
        optuna_mf.add_evaluations(study, table, space, **options)
        return optuna_mf.history(study)
    variables = {name: Choice(options=c) if c else Real(bounds=(0, 1)) for name, c in space.items()}
    algorithm = pymoo_mf.MFAlgorithm(levels).setup(ElementwiseProblem(vars=variables))
    pymoo_mf.add_evaluations(algorithm, table, **options)
    return pymoo_mf.history(algorithm)


def test_history_reads_back_whatever_the_names(host):
    names = ["value", "value_", "fidelity", "run", "failed", "Cost", "t", "T"]
    table = pd.DataFrame({name: [k / 10, k / 20] for k, name in enumerate(names)})
    table = table.assign(fidelity_=["coarse", "fine"], drag=[5.0, 7.0])
    first = imported(host, table, dict.fromkeys(names), LEVELS, objectives=["drag"])
    second = imported(host, csv(first.to_csv()), dict.fromkeys(names), LEVELS)
    pd.testing.assert_frame_equal(second, first)
    pd.testing.assert_frame_equal(second[names].reset_index(drop=True), table[names])
    assert (second["value__"].tolist(), second["fidelity_"].tolist()) == ([5, 7], ["coarse", "fine"])


@pytest.mark.parametrize("choices", [(None, "None"), (None, "none", "l2"), ("NA", "EU"), ("", "a"), (1, 2.5)])
def test_history_reads_back_whatever_the_choices(host, choices):
    table = pd.DataFrame({"kind": pd.Series(choices, dtype=object), "value": range(len(choices))})
    first = imported(host, table, {"kind": choices})
    assert first["kind"].nunique() == len(choices)
    for again in (
        first,
        csv(first.to_csv()).replace({"kind": {float("nan"): "None"}} if None in choices else {}),
    ):
        pd.testing.assert_frame_equal(imported(host, again, {"kind": choices}), first)


def test_none_differs_from_a_parameter_that_is_not_in_use():
    table = pd.DataFrame({"x": [0.1, 0.2], "norm": ["None", None], "value": [1, 2]})
    space = {"x": None, "norm": (None, "l2")}
    written = csv(imported("optuna", table, space, conditional=["norm"]).to_csv())
    assert imported("optuna", written, space, conditional=["norm"])["norm"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "space", "message"),
    [
        ("T,value\n.9,1", dict.fromkeys("tT"), "'T' could mean two things.*both as 't'"),
        ("x,value,value\n.9,1,2", {"x": None}, "2 columns named 'value'"),
        (".1,1", {"x": None}, "no column 'x'"),
        ("value\n.9", {"value": None}, "no column 'value_'.*a variable's"),
        ("My runs,\nx,value\n.1,1", {"x": None}, "header=1"),
        ("My runs\nMay,\nx,value\n.1,1", {"x": None}, "header=2"),
        ("n,value\n10³,1", {"n": (103, 1000)}, "'10³' is not one of"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(host, text, space, message):
    with pytest.raises(ValueError, match=message):
        imported(host, csv(text), space)


def test_a_level_that_the_run_does_not_know_is_warned_of():
    with pytest.warns(MFWarning, match="fidelity is 'coarse'"):
        imported("pymoo", csv("x,fidelity,value\n.1,coarse,1"), {"x": None})


def test_a_trial_that_failed_before_it_had_a_design_is_left_out(host):
    assert len(imported(host, csv("x,value,failed\n,,True\n.1,,True\n.2,1,False"), {"x": None})) == 2


@pytest.mark.parametrize("flags", [("True", "False"), ("1", "0"), ("1", ""), ("Yes", "No")])
def test_a_row_that_is_marked_as_failed_is_no_result(host, flags):
    with pytest.warns(MFWarning, match="count as failed"):
        table = imported(host, csv("x,value,failed\n.1,0,{}\n.2,1,{}".format(*flags)), {"x": None})
    assert (table["failed"].tolist(), table["value"].min()) == ([True, False], 1)
