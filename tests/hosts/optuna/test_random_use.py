"""A user who does things in a random order. Set MFOPT_TEST_SEEDS for more than the few that are quick."""

import math
import os
import pickle
import random
from contextlib import suppress

import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.trial import TrialState

from helpers import LEVELS
from optuna_mf import BudgetSpent, MFSampler, add_evaluations, recommend, spending, summary

pytestmark = pytest.mark.filterwarnings("ignore::mfopt.MFWarning", "ignore:Fixed parameter")

RANGES = [(0.0, 1.0), (0.0, 0.5), (0.4, 0.9), (0.45, 0.45), (0.2, 1.5)]
METALS = ["steel", "alu"]


def simulate(params, level):
    """The value, and a constraint. The coarse level reads lower everywhere."""
    value = (params["x"] - 0.7) ** 2 + (params["y"] - 0.2) ** 2 + 0.1 * (params["metal"] == "alu")
    return value if level == "fine" else 0.8 * value - 1, 0.3 - params["y"]


def allowed(params):
    return params["y"] < 0.9


class User:
    def __init__(self, seed):
        self.random, self.budget, self.range = random.Random(seed), 60, RANGES[0]
        self.study = optuna.create_study(sampler=self.sampler())
        self.simulated, self.held, self.guesses, self.shown = {}, [], [], None

    def sampler(self):
        return MFSampler(LEVELS, budget=self.budget, seed=0, allowed=allowed)

    def suggest(self, trial):
        trial.suggest_float("x", *self.range)
        trial.suggest_float("y", 0, 1)
        trial.suggest_categorical("metal", METALS)
        if self.shown is None or self.shown[0] <= trial.number:
            self.shown = trial.number, self.range

    def objective(self, trial, error=None):
        if not trial.params:
            self.suggest(trial)
        if error is KeyboardInterrupt:
            raise error
        value, excess = simulate(trial.params, trial.user_attrs["fidelity"])
        self.simulated[trial.number] = trial.params, trial.user_attrs["fidelity"], None if error else value
        if error:
            raise error
        trial.set_constraint("gap", excess)
        return value

    def design(self):
        x, y = self.random.uniform(*self.range), self.random.uniform(0, 0.89)
        return {"x": x, "y": y, "metal": self.random.choice(METALS)}

    def run(self, error=None):
        self.study.optimize(lambda t: self.objective(t, error), 1, catch=(ArithmeticError, ValueError))

    def fail(self):
        self.run(ArithmeticError)

    def prune(self):
        self.run(optuna.TrialPruned)

    def interrupt(self):
        with suppress(KeyboardInterrupt):
            self.run(KeyboardInterrupt)

    def ask(self):
        trial = self.study.ask()
        try:
            self.suggest(trial)
            self.held.append(trial)
        except BudgetSpent:
            pass
        except ValueError:
            self.study.tell(trial, state=TrialState.FAIL)

    def tell(self):
        if self.held:
            trial = self.held.pop(self.random.randrange(len(self.held)))
            self.study.tell(trial.number, self.objective(trial))

    def enqueue(self):
        self.guesses.append(self.design())
        self.study.enqueue_trial(self.guesses[-1])

    def mistype(self):
        self.study.enqueue_trial(self.design() | self.random.choice([{"metal": "Steel"}, {"y": "half"}]))

    def add_table(self):
        rows = []
        for level in self.random.choices(list(LEVELS), k=2):
            value, excess = simulate(design := self.design(), level)
            excess = self.random.choice([excess, excess, math.nan])
            rows.append(design | {"fidelity": level, "value": value, "constraint_gap": excess})
        space = {"x": FloatDistribution(*self.range), "y": FloatDistribution(0, 1)}
        space["metal"] = CategoricalDistribution(METALS)
        assert add_evaluations(self.study, pd.DataFrame(rows), space) == 2

    def change_range(self):
        self.range = self.random.choice(RANGES)

    def pickle(self):
        self.study, self.held = pickle.loads(pickle.dumps((self.study, self.held)))

    def reopen(self):
        self.budget += self.random.choice([0, 25])
        self.study = optuna.load_study(study_name=None, storage=self.study._storage, sampler=self.sampler())

    def check_books(self):
        """The budget is kept, and no evaluation is lost or repeated."""
        trials, runs = self.study.trials, [(params, level) for params, level, _ in self.simulated.values()]
        runs += [(trial.params, trial.user_attrs["fidelity"]) for trial in self.held]
        assert spending(self.study).spent == sum(LEVELS[level] for _, level in runs) <= self.budget
        assert all(runs.count(run) == 1 and allowed(run[0]) for run in runs)
        for number, (params, _, value) in self.simulated.items():
            assert (trials[number].params, trials[number].value) == (params, value)
        assert {t.number for t in trials if t.state == TrialState.RUNNING} == {t.number for t in self.held}
        waiting = [t.system_attrs["fixed_params"] for t in trials if t.state == TrialState.WAITING]
        assert all(guess in waiting or (guess, "fine") in runs for guess in self.guesses)

    def check_answer(self):
        """It is a feasible top-level design in today's space, and as good as any that was run there."""
        feasible = [
            trial
            for trial in self.study.get_trials(states=[TrialState.COMPLETE])
            if trial.user_attrs["fidelity"] == "fine"
            and trial.constraints["gap"] <= 0
            and trial.params["x"]
            == min(max(trial.params["x"], trial.distributions["x"].low), trial.distributions["x"].high)
        ]
        if feasible:
            assert self.study.best_value == min(trial.value for trial in feasible)
        low, high = self.shown[1] if self.shown else (math.inf, -math.inf)
        if today := [trial.value for trial in feasible if low <= trial.params["x"] <= high]:
            params = recommend(self.study).params
            value, excess = simulate({"x": low} | params, "fine")
            assert low <= params.get("x", low) <= high
            assert excess <= 1e-6 and value <= min(today) + 1e-6


ACTIONS = {
    User.run: 12,
    User.ask: 3,
    User.tell: 3,
    User.fail: 1,
    User.prune: 1,
    User.interrupt: 1,
    User.enqueue: 1,
    User.mistype: 1,
    User.add_table: 1,
    User.change_range: 2,
    User.pickle: 1,
    User.reopen: 1,
}


@pytest.mark.parametrize("seed", range(int(os.environ.get("MFOPT_TEST_SEEDS", 3))))
def test_whatever_the_user_does(seed):
    user = User(seed)
    for step, action in enumerate(user.random.choices(list(ACTIONS), list(ACTIONS.values()), k=36), 1):
        print(action.__name__, end=", ")  # It is shown if the test fails.
        action(user)
        user.check_books()
        if step % 12 == 0:
            user.check_answer()
    assert str(summary(user.study))
