"""The bracket of bracket.py, with both ways of computing its risk and their costs side by side.

Sampled risk runs 20 loads at every design. Risk through the surrogate runs one load a trial, and gets a
fifth of the cost. Brute-force Monte Carlo gives the true 0.95-superquantile of each design.
"""

import argparse

import numpy as np
import optuna
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from scipy import stats
from simulators.steel_bracket import deflection

import optuna_mf
import pymoo_mf
from mfopt import Superquantile

MESHES = {"coarse": 1, "fine": 10}
BOUNDS = {"slope": (10, 35), "taper": (0.1, 1.2), "belly": (-0.2, 0.6)}
LOAD = {"force": stats.lognorm(0.2, scale=10_000), "direction": stats.norm(25, 12)}
RISK = Superquantile(0.95)
SAMPLES = 20


def with_optuna(budget, seed):
    def simulate(trial, load):
        design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
        return deflection(trial.user_attrs["fidelity"], **design, **load)

    study = optuna.create_study(sampler=optuna_mf.MFSampler(MESHES, budget=budget / SAMPLES, seed=seed))
    study.optimize(optuna_mf.risk_objective(simulate, uncertain=LOAD, risk=RISK, n_samples=SAMPLES))
    show("Optuna, sampled", optuna_mf.recommend(study), optuna_mf.spending(study), SAMPLES)

    sampler = optuna_mf.MFSampler(MESHES, budget=budget / 5, risk=RISK, uncertain=LOAD, seed=seed)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: simulate(trial, trial.user_attrs["uncertain"]))
    show("Optuna, surrogate", optuna_mf.recommend(study), optuna_mf.spending(study), 1)


def with_pymoo(budget, seed):
    def simulate(x, load, mesh):
        return deflection(mesh, **dict(zip(BOUNDS, x, strict=True)), **load)

    class Bracket(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = simulate(x, kwargs["uncertain"], kwargs["fidelity"])

    lower, upper = zip(*BOUNDS.values(), strict=True)
    box = {"n_var": len(BOUNDS), "xl": lower, "xu": upper}
    problem = pymoo_mf.RiskProblem(simulate, uncertain=LOAD, risk=RISK, n_samples=SAMPLES, **box)
    result = minimize(problem, pymoo_mf.MFAlgorithm(MESHES, budget=budget / SAMPLES), seed=seed)
    show("pymoo, sampled", pymoo_mf.recommend(result), pymoo_mf.spending(result), SAMPLES)

    algorithm = pymoo_mf.MFAlgorithm(MESHES, budget=budget / 5, risk=RISK, uncertain=LOAD)
    result = minimize(Bracket(**box), algorithm, seed=seed)
    show("pymoo, surrogate", pymoo_mf.recommend(result), pymoo_mf.spending(result), 1)


def show(way, best, spending, samples):
    # The structure is linear, so a million loads take one solve. Few simulators allow such a check.
    rng = np.random.default_rng(0)
    loads = {name: distribution.rvs(1_000_000, random_state=rng) for name, distribution in LOAD.items()}
    design = best.params if best.x is None else dict(zip(BOUNDS, best.x, strict=True))
    true = RISK(deflection("fine", **design, **loads))
    coarse, fine = (samples * count for count in spending.runs.values())
    print(
        f"{way:18} cost spent {samples * spending.spent:<5g} ({coarse:3} coarse and {fine:3} fine solves)  "
        f"estimate {best.value:.3f} +- {best.sd:.3f}, true {true:.3f} mm"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=2000, help="a solve on the fine mesh costs 10")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)
