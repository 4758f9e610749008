"""Ranges that are edited, and ranges that depend on other parameters."""

import numpy as np
import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from scripts import floats, new_study

from optuna_mf import recommend
from optuna_mf._space.search_space import SearchSpace

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

HIGHS = {
    "a mixture": (lambda t: 1 - t.params["a"], True),
    "a curve": (lambda t: np.sqrt(1 - t.params["a"] ** 2), True),
    "a threshold": (lambda t: 1 + (t.params["a"] > 0.5), True),
    "a choice": (lambda t: {"steel": 1, "alu": 2}[t.params["metal"]], True),
    "a choice, since an edit": (lambda t: 1 + (t.number > 20 and t.params["metal"] == "alu"), True),
    "one edit": (lambda t: 1 + (t.number < 39), False),
    "edits back and forth": (lambda t: 1 + t.number // 9 % 2, False),
    "three edits in a row": (lambda t: 4 - max(t.number - 36, 0), False),
    "a mixture that was given up": (lambda t: 1 - t.params["a"] * (t.number < 20), False),
}


@pytest.mark.parametrize("name", HIGHS)
def test_an_edit_is_told_from_a_dependence(name):
    def function(trial):
        trial.suggest_categorical("metal", ["steel", "alu"])
        return trial.suggest_float("a", 0, 1) + trial.suggest_float("b", 0, high(trial))

    (high, dependent), study = HIGHS[name], optuna.create_study(sampler=RandomSampler(0))
    study.optimize(function, n_trials=40)
    space = SearchSpace.of(study.trials)
    assert list(space.dependent) == ["b"] * dependent
    assert space.distributions["b"].high == (
        max(map(high, study.trials)) if dependent else high(study.trials[-1])
    )


def test_a_mixture_is_searched_without_repeats():
    def mixture(trial):
        a = trial.suggest_float("a", 0, 1)
        return (a - 0.5) ** 2 + (trial.suggest_float("b", 0, 1 - a) - 0.7) ** 2

    study = new_study(budget=16)
    study.optimize(mixture)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 16
    assert recommend(study).value == study.best_value == pytest.approx(0.02, abs=2e-3)


def coupled(a, b):
    return (a - 0.8) ** 2 + (b - 0.2 - a / 2) ** 2


EDITS = {
    "narrowed": lambda t: coupled(t.suggest_float("a", 0, 0.4), *floats(t, "b")),
    "one value": lambda t: coupled(t.suggest_float("a", 0.4, 0.4), *floats(t, "b")),
    "a constant": lambda t: coupled(0.4, *floats(t, "b")),
    "by a sampler": lambda t: coupled(*floats(t)),
}


@pytest.mark.parametrize("edit", EDITS)
def test_the_answer_lies_in_todays_space(edit):
    study = new_study()
    study.optimize(lambda trial: coupled(*floats(trial)), n_trials=8)
    if edit == "by a sampler":
        study.sampler = PartialFixedSampler({"a": 0.4}, study.sampler)
    with pytest.warns(UserWarning, match="best_trial may be .* outside today's search space"):
        study.optimize(EDITS[edit], n_trials=9)
    assert recommend(study).value == pytest.approx(0.16, abs=2e-3)


def test_a_space_that_is_widened_once_it_was_exhausted():
    def up_to(high):
        return lambda trial: -trial.suggest_int("n", 0, high)

    study = new_study(budget=20)
    study.optimize(up_to(2))
    with pytest.warns(UserWarning, match="enqueue one design"):
        study.optimize(up_to(4))
    study.enqueue_trial({"n": 3})
    study.optimize(up_to(4))
    assert study.best_params == {"n": 4}


def test_a_mixture_is_never_taken_for_an_edit_even_where_nothing_is_left():
    def mixture(trial):
        left = 1.0
        for name in "abc":
            left = max(left - trial.suggest_float(name, 0, left), 0.0)
        return left

    study = optuna.create_study(sampler=RandomSampler(0))
    for a, b in [(0.5, 0.25), (0.5, 0.25), (0.1, 0.1), (0.75, 0.25), (0.4, 0.3), (0.5, 0.5), (1, 0), (0, 1)]:
        study.enqueue_trial({"a": a, "b": b})
    study.optimize(mixture, n_trials=8)
    for count in range(3, 9):
        assert list(SearchSpace.of(study.trials[:count]).dependent) == ["b", "c"]
