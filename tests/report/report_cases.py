"""Runs to report on. Most are imported tables, so that their content does not depend on any strategy."""

import functools

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from pymoo.core.problem import Problem

import optuna_mf
import pymoo_mf
from helpers import LEVELS


def table_of(simulate, counts, dim=1, seed=0):
    """`counts` runs at each level, at points of their own. `simulate(x, fidelity)` gives a value or dict."""
    rng, rows = np.random.default_rng(seed), []
    for fidelity, count in counts.items():
        for x in np.column_stack([(rng.permutation(count) + rng.random(count)) / count for _ in range(dim)]):
            found = simulate(x, fidelity)
            outputs = found if isinstance(found, dict) else {"value": found}
            rows.append({**{f"x{k}": x[k] for k in range(dim)}, "fidelity": fidelity, **outputs})
    return pd.DataFrame(rows)


def imported(host, table, *, maximize=False, fidelities=LEVELS, **options):
    """A study or an algorithm that holds `table`, with its variables x0, x1 and so on in [0, 1]."""
    dim, n_obj, n_constr = (table.columns.str.startswith(name).sum() for name in ("x", "value", "constraint"))
    if host == "pymoo":
        algorithm = pymoo_mf.MFAlgorithm(fidelities, **options)
        problem = _Unsolved(n_var=dim, n_obj=n_obj, n_ieq_constr=n_constr, xl=0.0, xu=1.0)
        pymoo_mf.add_evaluations(algorithm.setup(problem, seed=0), table)
        return algorithm
    sampler = optuna_mf.MFSampler(fidelities, seed=0, **options)
    study = optuna.create_study(directions=["maximize" if maximize else "minimize"] * n_obj, sampler=sampler)
    optuna_mf.add_evaluations(study, table, {f"x{k}": FloatDistribution(0, 1) for k in range(dim)})
    return study


class _Unsolved(Problem):
    def _evaluate(self, x, out, *args, **kwargs):
        raise AssertionError("A report must not simulate anything.")


THREE_LEVELS = {"coarse": 1, "medium": 3, "fine": 10}
MIXED_SPACE = {
    "rate": FloatDistribution(1e-4, 1, log=True),
    "layers": IntDistribution(1, 6),
    "model": CategoricalDistribution(["svm", None, 3]),
    "gamma": FloatDistribution(0, 1),
}


def accuracy(params, fidelity="fine"):
    own = 0.2 * (params["gamma"] - 0.6) ** 2 if params["model"] == "svm" else 0.1
    bias = {"coarse": 0.1, "medium": 0.03, "fine": 0}[fidelity]
    return 1 - 0.03 * (np.log10(params["rate"]) + 2) ** 2 - 0.01 * (params["layers"] - 4) ** 2 - own - bias


@functools.cache
def mixed_study():
    """Three levels, maximised, with a constraint, failures, and log, integer and conditional variables."""

    def objective(trial):
        trial.suggest_float("rate", 1e-4, 1, log=True)
        trial.set_constraint("memory", trial.suggest_int("layers", 1, 6) - 3.5)
        if trial.suggest_categorical("model", ["svm", None, 3]) == "svm":
            trial.suggest_float("gamma", 0, 1)
        if trial.number in (4, 9):
            raise ArithmeticError
        return accuracy(trial.params, trial.user_attrs["fidelity"])

    study, rng = mixed_shell(), np.random.default_rng(0)
    for number, fidelity in enumerate(["fine", "coarse", "coarse", "medium", "coarse"] * 6):
        params = {"rate": 10 ** rng.uniform(-4, 0), "layers": int(rng.integers(1, 7)), "gamma": rng.random()}
        study.enqueue_trial(params | {"model": ["svm", None, "svm", 3][number % 4]}, {"fidelity": fidelity})
    study.optimize(objective, n_trials=30, catch=ArithmeticError)
    return study


def mixed_shell():
    return optuna.create_study(direction="maximize", sampler=optuna_mf.MFSampler(THREE_LEVELS, seed=0))
