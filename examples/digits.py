"""Model selection on the digits data: a conditional space, with the share of training data as the level."""

import argparse

import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice, Integer, Real
from pymoo.optimize import minimize
from simulators.digit_classifier import SHARES, error_rate

import optuna_mf
import pymoo_mf


def with_optuna(budget, seed):
    def objective(trial):
        share = optuna_mf.suggest_fidelity(trial, SHARES)
        if trial.suggest_categorical("model", ["svm", "knn"]) == "svm":
            c = trial.suggest_float("c", 0.1, 1000, log=True)
            gamma = trial.suggest_float("gamma", 0.001, 1, log=True)
            return error_rate(share, model="svm", c=c, gamma=gamma)
        neighbours = trial.suggest_int("neighbours", 1, 15)
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        return error_rate(share, model="knn", neighbours=neighbours, weights=weights)

    study = optuna.create_study(sampler=optuna_mf.MFSampler(budget=budget, seed=seed))
    study.optimize(objective)
    best = optuna_mf.recommend(study)
    show("Optuna", best.params, best.value, optuna_mf.spending(study).spent)


def with_pymoo(budget, seed):
    # pymoo has neither conditions nor log scales: every design holds all the variables.
    variables = {
        "model": Choice(options=["svm", "knn"]),
        "log_c": Real(bounds=(-1, 3)),
        "log_gamma": Real(bounds=(-3, 0)),
        "neighbours": Integer(bounds=(1, 15)),
        "weights": Choice(options=["uniform", "distance"]),
    }

    def settings(x):
        if x["model"] == "svm":
            return {"model": "svm", "c": 10 ** x["log_c"], "gamma": 10 ** x["log_gamma"]}
        return {"model": "knn", "neighbours": x["neighbours"], "weights": x["weights"]}

    class Digits(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = error_rate(kwargs["fidelity"], **settings(x))

    result = minimize(
        Digits(vars=variables), pymoo_mf.MFAlgorithm(fidelities=SHARES, budget=budget), seed=seed
    )
    best = pymoo_mf.recommend(result)
    show("pymoo", settings(best.params), best.value, pymoo_mf.spending(result).spent)


def show(host, design, error, spent):
    print(f"{host}: {error:.2f}% of held-out digits misread, cost spent {spent:g}")
    print("  " + ", ".join(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in design.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=100, help="a fit to all the training data costs 4")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)
