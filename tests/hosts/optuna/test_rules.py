"""`allowed=`, `repair=`, `constraints_func=`, and trials that lack a constraint."""

import math
import pickle

import pandas as pd
import pytest
from scripts import UNIT, floats, new_study, objective, states

from helpers import LEVELS
from mfopt import MFWarning
from optuna_mf import MFSampler, add_evaluations, assess, recommend, spending, verify


def ordered(params):
    return params["a"] < params["b"] < params["c"] * params["scale"]


def scaled(params):
    return {name: value / (sum(params.values()) or 1) for name, value in params.items()}


def test_no_trial_breaks_the_rule_not_even_the_first():
    def function(trial):
        return trial.suggest_float("scale", 1, 1) * sum((floats(trial, "abc") - [0.6, 0.2, 0.9]) ** 2)

    study = new_study(allowed=ordered)
    study.optimize(function, n_trials=6)
    study = pickle.loads(pickle.dumps(study))
    study.enqueue_trial({"a": 0.6, "b": 0.2, "c": 0.9})
    study.optimize(function, n_trials=4, catch=ValueError)
    assert states(study) == ["COMPLETE"] * 6 + ["FAIL"] + ["COMPLETE"] * 3
    assert all(ordered(trial.params) for trial in study.trials if trial.value is not None)
    assert spending(study).spent == 9


def test_trials_that_were_asked_for_before_the_first_showed_its_parameters_keep_the_rule():
    study = new_study(allowed=lambda params: params["a"] + params["b"] < 0.3)
    sums = [floats(trial).sum() for trial in [study.ask() for _ in range(6)]]
    assert len(set(sums)) == 6
    assert max(sums[1:]) < 0.3


def test_every_trial_is_repaired_and_an_unrepaired_guess_is_no_answer():
    study = new_study(repair=scaled)
    study.optimize(lambda trial: -floats(trial, "abc") @ [1, 2, 3], n_trials=6)
    assert [sum(trial.params.values()) for trial in study.trials] == pytest.approx([1] * 6)
    study.enqueue_trial(dict.fromkeys("abc", 1.0))
    with pytest.warns(MFWarning, match="against allowed=, repair="):
        study.optimize(lambda trial: -floats(trial, "abc") @ [1, 2, 3], n_trials=1)
    assert recommend(study).value == study.best_value >= -3


def test_bad_rules_are_named():
    with pytest.raises(TypeError, match="allowed must be a function"):
        MFSampler(allowed=True)
    with pytest.raises(ValueError, match=r"allowed= reads 'A', but .* \['a', 'b'\]"):
        new_study(allowed=lambda params: params["A"] < 1).optimize(objective, n_trials=1)


def test_constraints_func():
    def function(trial):
        trial.set_user_attr("excess", 0.5 - trial.suggest_float("a", 0, 1))
        return trial.params["a"]

    study = new_study(constraints_func=lambda trial: [trial.user_attrs["excess"]])
    table = pd.DataFrame({"a": [0.1], "value": [0.1]})
    with pytest.warns(MFWarning, match="imported rows lack"):
        assert [add_evaluations(study, table, {"a": UNIT}) for _ in range(2)] == [1, 0]
    with pytest.raises(ValueError, match="nothing to recommend"):
        recommend(study)
    study.optimize(function, n_trials=12)
    assert 0.5 <= study.best_value == recommend(study).value < 0.52
    assert verify(study, function, 1).constraints == pytest.approx(study.best_trial.constraints)


def test_constraints_func_judges_imported_rows_beside_their_own_constraints():
    study = new_study(constraints_func=lambda trial: [0.4 - trial.params["a"]])
    table = pd.DataFrame({"a": [0.1, 0.5, 0.9], "value": [0.0, 2.0, 3.0], "constraint_stress": -1.0})
    assert [add_evaluations(study, table, {"a": UNIT}) for _ in range(2)] == [3, 0]
    assert study.best_value == recommend(study).value == 2


def test_a_design_with_another_value_of_a_constant_is_refused():
    def function(trial):
        return trial.suggest_float("a", 0, 1) * trial.suggest_int("n", 3, 3)

    study = new_study()
    study.optimize(function, n_trials=1)
    assert assess(study, study.best_trial).value == study.best_value
    for ask in (lambda design: assess(study, design), lambda design: verify(study, function, 1, design)):
        with pytest.raises(ValueError, match="n=6; it must be 3"):
            ask({"a": 0.5, "n": 6})


def test_a_trial_whose_constraints_func_raises_is_not_the_best():
    study = new_study(constraints_func=lambda trial: [1 / 0])
    with pytest.raises(ZeroDivisionError):
        study.optimize(objective, n_trials=1)
    assert study.best_trials == []


def told(study, *results):
    """Each result is a value, with its constraint or None."""
    for a, (value, excess) in enumerate(results):
        study.enqueue_trial({"a": a / 10}, {"fidelity": "fine"})
        trial = study.ask({"a": UNIT})
        if excess is not None:
            trial.set_constraint("stress", excess)
        study.tell(trial, value)
    return study.best_value, recommend(study).value


@pytest.mark.filterwarnings("ignore:.*did not set the constraint")
def test_a_trial_that_lacks_a_constraint_is_no_answer():
    assert told(new_study(LEVELS), (3, -1), (1, None), (2, -math.inf), (4, -1)) == (2, 2)


def test_a_constraint_that_is_set_only_when_violated():
    with pytest.warns(MFWarning, match="is taken to meet it"):
        assert told(new_study(LEVELS), (2, None), (0, 1), (3, None)) == (2, 2)
