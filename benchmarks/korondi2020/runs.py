"""One seed of one case."""

import time
import warnings
from dataclasses import replace

import moocore
import numpy as np
from pymoo.optimize import minimize
from scipy.stats import qmc
from smt.applications import MFK

import pymoo_mf
from benchmarks.korondi2020.problems import (
    CASES,
    UncertainProblem,
    nominal_front,
    rastrigin,
    risk_front,
    true_risk,
)
from mfopt import MFKriging, Strategy
from mfopt._surrogates.foreign import as_surrogate

# Table 2 also has MFK tuned level by level, with the recipe's bounds and with narrower ones.
STOCK = {
    "level by level": {"theta_bounds": [0.1, 300.0], "noise_bounds": [1e-10, 0.1]},
    "theta at most 50": {"theta_bounds": [0.1, 50.0], "noise_bounds": [1e-10, 0.01]},
}


def surrogate_error(case, strategy, seed):
    """Table 2: the mean absolute error from 30 top-level points, or from 15 and 30 cheap ones."""
    problem, rng = CASES[case], np.random.default_rng(seed)
    counts = (30, 15) if problem.errors else (30,)
    xs = [qmc.LatinHypercube(1, seed=rng).random(count) for count in counts]
    ys = [rastrigin(x) for x in xs]
    errors = problem.error(xs[0], rng)
    ys[0] = ys[0] + errors
    if strategy in STOCK:
        model = as_surrogate(MFK(eval_noise=True, **STOCK[strategy]))
    else:
        model = Strategy.named(strategy).surrogate or MFKriging()
    model.fit(xs, ys)
    x = qmc.LatinHypercube(1, seed=rng).random(2000)
    return {"score": np.abs(model.predict(x)[0] - rastrigin(x)).mean(), "outliers": np.sum(errors >= 10)}


def optimise(case, strategy, seed, budget):
    """Tables 4 and 6: the true risks of the designs that the run returns."""
    problem, start = CASES[case], time.process_time()
    warnings.filterwarnings("ignore", ".*identical values")  # as TMU2's levels do, but for its outliers
    named, searches = Strategy.named(strategy), []

    def search(situation, score):
        searches.append(len(situation.campaign.evaluations))
        return named.search(situation, score)

    algorithm = pymoo_mf.MFAlgorithm(
        problem.fidelities, budget=budget, strategy=replace(named, search=search)
    )
    result = minimize(UncertainProblem(problem, seed), algorithm, seed=seed)
    runs, risks = pymoo_mf.spending(result).runs, true_risk(np.atleast_2d(result.X))
    row = {"high": runs["high"], "low": runs.get("low", 0), "seconds": time.process_time() - start}
    row["low after the start"] = int((result.pop.get("fidelity")[min(searches, default=0) :] == "low").sum())
    if problem.dim == 1:
        return row | {"score": risks[0, 0]}
    return row | {"score": moocore.igd(risks, nominal_front()), "gap": moocore.igd(risks, risk_front())}
