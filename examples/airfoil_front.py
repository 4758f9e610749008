"""An airfoil's front of drag against thickness, when gusts make the angle of attack uncertain.

The drag is the mean over the worst 10% of angles, and the mean lift must reach a required value.
"""

import argparse

import optuna
from pymoo.core.variable import Real
from pymoo.optimize import minimize
from scipy import stats
from simulators.neural_airfoil import NETWORKS, aerodynamics

import optuna_mf
import pymoo_mf
from mfopt import Mean, RiskLimit, Superquantile

REQUIRED_LIFT = 0.6
BOUNDS = {
    "thickness": (0.1, 0.2),
    "front_camber": (0, 0.15),
    "rear_camber": (0, 0.25),
    "rear_fullness": (0.5, 2),
}
UNCERTAIN = {"angle": stats.norm(2, 0.7)}
RISK = {"drag": Superquantile(0.9), "thickness": Mean()}
LIMITS = [RiskLimit(Mean(), 0, output="missing_lift")]


def outputs(network, design, gust):
    drag, lift = aerodynamics(network, **design, **gust)
    return {"drag": drag, "thickness": design["thickness"], "missing_lift": REQUIRED_LIFT - lift}


def with_optuna(budget, samples, seed):
    def simulate(trial, gust):
        design = {name: trial.suggest_float(name, *bounds) for name, bounds in BOUNDS.items()}
        return outputs(trial.user_attrs["fidelity"], design, gust)

    sampler = optuna_mf.MFSampler(fidelities=NETWORKS, budget=budget, seed=seed)
    study = optuna.create_study(sampler=sampler, directions=["minimize", "maximize"])
    study.optimize(
        optuna_mf.risk_objective(simulate, uncertain=UNCERTAIN, risk=RISK, limits=LIMITS, n_samples=samples)
    )
    show("Optuna", optuna_mf.recommend_front(study), optuna_mf.spending(study).spent)


def with_pymoo(budget, samples, seed):
    def simulate(design, gust, network):
        return {**outputs(network, design, gust), "thickness": -design["thickness"]}  # pymoo only minimises

    variables = {name: Real(bounds=bounds) for name, bounds in BOUNDS.items()}
    problem = pymoo_mf.RiskProblem(
        simulate, vars=variables, uncertain=UNCERTAIN, risk=RISK, limits=LIMITS, n_samples=samples
    )
    result = minimize(problem, pymoo_mf.MFAlgorithm(fidelities=NETWORKS, budget=budget), seed=seed)
    show("pymoo", pymoo_mf.recommend_front(result), pymoo_mf.spending(result).spent)


def show(host, front, spent):
    print(f"{host}: {len(front)} designs, least drag {front[0].values[0]:.1f}, cost spent {spent:g}")
    print("".join(f"{name:>15}" for name in ("drag counts", "its deviation", *BOUNDS)))
    for point in front[:: 1 + len(front) // 10]:
        row = (point.values[0], point.sds[0], *(point.params[name] for name in BOUNDS))
        print("".join(f"{value:15.3f}" for value in row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=400, help="a design on the large network costs 20")
    parser.add_argument("--samples", type=int, default=16, help="simulations a design")
    parser.add_argument("--seed", type=int, default=0)
    options = vars(parser.parse_args())
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with_optuna(**options)
    with_pymoo(**options)
