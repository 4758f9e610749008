"""A bracket under a load of uncertain size and direction, on a coarse and a fine finite-element mesh.

It minimises the 0.95-superquantile of the deflection: the mean over the worst 5% of loads. Brute-force
Monte Carlo then compares the result with the design that is best for the nominal load.
"""

import argparse

import numpy as np
import optuna
from pymoo.optimize import minimize
from scipy import stats
from simulators.steel_bracket import deflection

import optuna_mf
import pymoo_mf
from mfopt import Superquantile

MESHES = {"coarse": 1, "fine": 10}
BOUNDS = {"slope": (10, 35), "taper": (0.1, 1.2), "belly": (-0.2, 0.6)}
LOAD = {"force": stats.lognorm(0.2, scale=10_000), "direction": stats.norm(25, 12)}
NOMINAL_LOAD = {name: distribution.median() for name, distribution in LOAD.items()}
RISK = Superquantile(0.95)


def simulate(trial, load):
    design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
    return deflection(trial.user_attrs["fidelity"], **design, **load)


def with_optuna(budget, samples, seed):
    study = optuna.create_study(sampler=optuna_mf.MFSampler(fidelities=MESHES, budget=budget, seed=seed))
    study.optimize(optuna_mf.risk_objective(simulate, uncertain=LOAD, risk=RISK, n_samples=samples))
    best = optuna_mf.recommend(study)
    show(f"Optuna: superquantile {best.value:.3f} mm", best.params, optuna_mf.spending(study).spent)


def with_pymoo(budget, samples, seed):
    def simulate(x, load, mesh):
        return deflection(mesh, **dict(zip(BOUNDS, x, strict=True)), **load)

    lower, upper = zip(*BOUNDS.values(), strict=True)
    problem = pymoo_mf.RiskProblem(
        simulate, n_var=len(BOUNDS), xl=lower, xu=upper, uncertain=LOAD, risk=RISK, n_samples=samples
    )
    result = minimize(problem, pymoo_mf.MFAlgorithm(fidelities=MESHES, budget=budget), seed=seed)
    best = pymoo_mf.recommend(result)
    design = dict(zip(BOUNDS, best.x, strict=True))
    show(f"pymoo: superquantile {best.value:.3f} mm", design, pymoo_mf.spending(result).spent)


def for_the_nominal_load(budget, samples, seed):
    """The usual approach, for comparison. Each trial is one simulation rather than `samples` of them."""
    study = optuna.create_study(sampler=optuna_mf.MFSampler(fidelities=MESHES, budget=2 * budget, seed=seed))
    study.optimize(lambda trial: simulate(trial, NOMINAL_LOAD))
    best = optuna_mf.recommend(study)
    show(f"Nominal load only: {best.value:.3f} mm", best.params, optuna_mf.spending(study).spent / samples)


def show(headline, design, spent):
    # The structure is linear, so a million loads take one solve. Few simulators allow such a check.
    rng = np.random.default_rng(0)
    loads = {name: distribution.rvs(1_000_000, random_state=rng) for name, distribution in LOAD.items()}
    outcomes = deflection("fine", **design, **loads)
    print(f"{headline}, cost spent {spent:g}")
    print("  " + ", ".join(f"{name} {design[name]:.3f}" for name in BOUNDS))
    print(f"  Monte Carlo: superquantile {RISK(outcomes):.3f} mm, {np.mean(outcomes > 1.5):.2%} over 1.5 mm")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=150, help="a design on the fine mesh costs 10")
    parser.add_argument("--samples", type=int, default=20, help="simulations a design")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)
    for_the_nominal_load(**options)
