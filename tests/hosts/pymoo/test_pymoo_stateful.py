"""Whatever a user does, the budget holds, nothing is lost or repeated, and the answer is sound."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from pymoo.core.problem import ElementwiseProblem

from pymoo_mf import MFAlgorithm, add_evaluations, history, recommend, spending

COSTS = {"coarse": 1, "fine": 3}


def truth(x, fidelity="fine"):
    """The objective and the constraint. The coarse level looks better than any top-level design."""
    return np.sum((x - 0.3) ** 2) - (fidelity == "coarse"), 0.35 - x[1]


def rule(x):
    return x[0] + x[1] < 1.7


class Plate(ElementwiseProblem):
    calls: list  # It is the class's, so that it outlives each pickle.
    mishap = None

    def _evaluate(self, x, out, *args, **kwargs):
        assert rule(x)
        if Plate.mishap is KeyboardInterrupt:
            raise KeyboardInterrupt
        Plate.calls.append((*x.tolist(), kwargs["fidelity"]))
        if Plate.mishap == "crash":
            raise ArithmeticError
        out["F"], out["G"] = truth(x, kwargs["fidelity"])
        if Plate.mishap == "partial":
            del out["G"]


class User:
    """Each method whose name begins with `do_` is something that a user does."""

    def __init__(self, seed):
        self.rng, self.jobs, self.rows = np.random.default_rng(seed), [], []
        Plate.calls, Plate.mishap = [], None
        options = {"batch_size": 1 + seed % 3, "staged": seed % 4 == 3, "x0": 0.8 * self.rng.random(2)}
        self.algorithm = MFAlgorithm(COSTS, budget=24, allowed=rule, seed=seed, **options)
        self.algorithm.setup(Plate(n_var=2, n_ieq_constr=1, xl=0.0, xu=1.0))

    def do_ask(self):
        self.jobs.extend(self.checked(self.algorithm.ask()))

    def do_tell(self, mishap=None):
        if self.jobs:
            job, Plate.mishap = self.jobs.pop(self.rng.integers(len(self.jobs))), mishap
            self.algorithm.tell(self.algorithm.evaluator.eval(self.algorithm.problem, job))
            self.algorithm.tell(job)  # Telling twice counts once.

    def do_fail(self):
        self.do_tell(self.rng.choice(["crash", "partial"]))

    def do_step(self, mishap=None):
        while self.jobs:
            self.do_tell()
        before, Plate.mishap = len(Plate.calls), mishap
        self.algorithm.next()
        assert all(self.is_inside(call[:2]) for call in Plate.calls[before:])

    def do_interrupt(self):
        try:
            self.do_step(KeyboardInterrupt)
        except KeyboardInterrupt:
            assert len(self.algorithm.pending)

    def do_import(self):
        x, level = 0.8 * self.rng.random(2), str(self.rng.choice(list(COSTS)))
        value, excess = truth(x, level)
        row = {"x0": x[0], "x1": x[1], "fidelity": level, "value": value, "constraint_0": excess}
        table = pd.DataFrame(
            [row | ({"constraint_0": None, "value": -5.0} if self.rng.random() < 0.3 else {})]
        )
        assert add_evaluations(self.algorithm, table, beyond_bounds=True) == 1
        self.rows.append((*x.tolist(), level))

    def do_read_back(self):
        assert add_evaluations(self.algorithm, history(self.algorithm), beyond_bounds=True) == 0

    def do_change_range(self):
        low, high = np.sort(self.rng.choice([0.0, 0.2, 0.4, 0.7, 1.0], 2))
        self.algorithm.problem.xl[0], self.algorithm.problem.xu[0] = low, high

    def do_reopen(self):
        self.algorithm = pickle.loads(pickle.dumps(self.algorithm))

    def do_raise_budget(self):
        self.algorithm.budget += 3

    def checked(self, asked):
        assert all(self.is_inside(one.X) for one in asked)
        return asked

    def is_inside(self, x):
        problem = self.algorithm.problem
        return bool(np.all(problem.xl <= x) and np.all(x <= problem.xu) and rule(x))

    def check(self):
        table = history(self.algorithm)
        recorded = (
            list(table[["x0", "x1", "fidelity"]].itertuples(index=False, name=None)) if len(table) else []
        )
        assert Counter(recorded) == Counter(Plate.calls + self.rows)
        assert len(set(Plate.calls)) == len(Plate.calls)
        assert sum(COSTS[call[2]] for call in Plate.calls) == table["cost"].sum() <= self.algorithm.budget
        sound = [
            row.value
            for row in table.itertuples()
            if row.fidelity == "fine" and row.constraint_0 <= 0 and self.is_inside([row.x0, row.x1])
        ] if "constraint_0" in table else []  # fmt: skip
        result = self.algorithm.result()
        assert (result.X is None) == (not sound)
        if sound:
            assert result.F[0] == min(sound) == truth(result.X)[0]


ACTIONS = [name for name in vars(User) if name.startswith("do_")] + ["do_ask", "do_tell", "do_step"] * 2


@pytest.mark.filterwarnings("ignore::mfopt.MFWarning")
@pytest.mark.parametrize("seed", range(4))
def test_random_actions(seed):
    user = User(seed)
    for action in user.rng.choice(ACTIONS, 30):
        getattr(user, action)()
        user.check()
    user.do_step()
    result = user.algorithm.run()
    user.check()
    assert 0 <= user.algorithm.budget - spending(result).spent < sum(COSTS.values())
    if result.X is not None:
        assert user.is_inside(recommend(result).x)
